"""All that a campaign knows of its system and its model. Nothing else asks what family they are."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sps_core.arrays import BoolArray, FloatArray
from sps_core.methods import Method
from sps_core.models.batch import Batch

#: What decides some runs, as the campaign's keys and tables, without labels and in JSON's types.
Key = dict[str, Any]

#: Of the output's norm. Beside a fainter noise, rounding shifts the estimate noticeably.
_LOST = 1e-13


class Simulated(NamedTuple):
    """Some replicates, with their signals as (replicates, samples)."""

    batch: Batch
    output: FloatArray
    noise: FloatArray

    def is_lost(self) -> BoolArray:
        """Whether each record's noise is lost in the rounding of its output."""
        with np.errstate(over="ignore"):
            noise, output = (np.einsum("rt,rt->r", x, x) for x in (self.noise, self.output))
        return np.asarray(noise < _LOST**2 * self.noise.shape[1] * output)


class Needs(NamedTuple):
    """What its runs take of a worker."""

    form: Hashable  #: systems of one form take the same time
    samples_at_once: int  #: the size of a good batch
    lead: int  #: samples before each record
    bytes: float  #: beyond those that any model takes
    late_kernels: list[str]  #: the modules that a campaign reaches last, as `compiled_ahead` takes


class System(ABC):
    """How draws become records with their models, and what is true of those."""

    parameter_names: list[str]  #: of the model
    #: The vector whose coverage is measured, or None if that is the limit of the estimate.
    theta: FloatArray | None
    has_target: bool  #: the campaign chose that vector, so it need not be a true parameter
    is_open_loop: bool
    #: Whether θ̂ comes from an iteration that may stall. Its regions have far pieces as a rule.
    is_iterative: bool
    #: The order of persistent excitation that identifies the model; 0 if it has no input.
    excitation: int
    idle_samples: int  #: at the start of each record, whose regressors are all zero
    source: str = ""  #: of the theorem on exact coverage, if that is not the paper

    @abstractmethod
    def simulate(self, input: FloatArray | None, noise: FloatArray) -> Simulated:
        """From (replicates, n) each. An input that all share has one row."""

    @abstractmethod
    def key(self) -> Key:
        """What decides its records and their models, beside the draws."""

    @abstractmethod
    def check(self, method: Method) -> None:
        """Raise ValueError if the method does not suit the model."""

    @abstractmethod
    def unmet(self, max_pole: float, dull: Callable[[int], str]) -> list[str]:
        """Why Theorems 2 and 3 do not apply. `dull(order)` says if the input is not so exciting."""

    @abstractmethod
    def largest_pole(self, theta: FloatArray, modulus: float) -> float | None:
        """That of the model θ, if it lies outside the Θ_c of this modulus."""

    @abstractmethod
    def proof_obstacle(self, max_pole: float) -> str:
        """Why no region of it can get a proof; empty if some may."""

    @abstractmethod
    def cautions(self, whitenings: Mapping[str, Sequence[float]]) -> Iterator[str]:
        """What is legal, but hardly meant. `whitenings` are those of the noises, by label."""

    @abstractmethod
    def idle_keys(self, n: int) -> dict[str, str]:
        """The keys and tables that would change nothing up to this length, each with the reason."""

    @abstractmethod
    def needs(self, n: int, m: int, *, methods: bool, proofs: bool) -> Needs: ...

    @abstractmethod
    def equations(self) -> list[str]:
        """As a reader can check them against a paper."""

    @abstractmethod
    def outline(self) -> Hashable:
        """What its equations have in common with others that differ only in their numbers."""


def in_order(parameter_names: Iterable[str]) -> list[str]:
    """The intercept comes last."""
    return sorted(set(parameter_names), key=lambda name: (name == "c", name[0], int(name[1:] or 0)))
