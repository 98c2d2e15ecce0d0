"""All that a campaign knows of its system and its model. Nothing else asks what kind they are."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sps_core.arrays import BoolArray, FloatArray
from sps_core.methods import Method
from sps_core.models.batch import Batch
from sps_workflow.functions import NamedFunction

#: What decides some runs, as the campaign's keys and tables, without labels and in JSON's types.
Key = dict[str, Any]

NO_PROOFS = "there are proofs only for ARX models"

#: Of the output's norm. Beside a fainter noise, rounding shifts the estimate noticeably.
_LOST = 1e-13


class Simulated(NamedTuple):
    """Some replicates. Their signals are (replicates, samples), with a last axis for vectors."""

    batch: Batch
    output: FloatArray
    noise: FloatArray
    lengths: Sequence[int] = ()  #: each model's n, where the system `has_own_lengths`

    def is_lost(self) -> BoolArray:
        """Whether each record has a noise that is lost in the rounding of its output."""
        signals = (x.swapaxes(1, -1) for x in (self.noise, self.output))
        with np.errstate(all="ignore"):
            noise, output = (np.vecdot(x, x) for x in signals)
        lost = noise < _LOST**2 * self.noise.shape[1] * output
        return np.asarray(lost.reshape(len(lost), -1).any(axis=1))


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
    #: How many names the points of a sweep may have together. Stored chunks rest on it.
    most_names: ClassVar[int] = 128
    outputs: int = 1  #: the length of one prediction error

    inputs: int  #: how many signals it takes of `[input]`, each from a stream of its own
    noises: int = 1  #: the same of a noise
    extra: int = 0  #: the samples that they have beyond n
    has_own_lengths: bool = False  #: a model's n need not be the scenario's
    function: NamedFunction | None = None  #: the user's, if one makes the records

    has_target: bool = False  #: the campaign chose the tested vector, so it need not be true
    has_limit: bool = False  #: that vector is the limit of the estimate
    noise_factor: float = 1.0  #: the model's σ² over the noise's variance; NaN if it is unknown
    is_flat: bool = False  #: the noise spares some direction of the errors
    is_open_loop: bool = True
    #: Whether θ̂ comes from an iteration that may stall. Its regions have far pieces as a rule.
    is_iterative: bool = False
    #: The order of persistent excitation that identifies the model; 0 if it needs no input.
    excitation: int = 0
    idle_samples: int = 0  #: at the start of each record, whose regressors are all zero
    source: str = ""  #: of the theorem on exact coverage, if that is not the paper
    #: The conditions of that theorem, if it is the user who declares them. Empty for never.
    declared: Sequence[str] | None = None

    @abstractmethod
    def theta(self, n: int) -> FloatArray:
        """The vector whose coverage is measured, unless it `has_limit`."""

    @abstractmethod
    def simulate(self, input: FloatArray, noise: FloatArray) -> Simulated:
        """From (replicates, n + extra, inputs or noises). An input that all share has one row."""

    @abstractmethod
    def key(self) -> Key:
        """What decides its records and their models, beside the draws."""

    @abstractmethod
    def check(self, method: Method) -> None:
        """Raise TypeError or ValueError if the method does not suit the model."""

    @abstractmethod
    def unmet(self, max_pole: float, dull: Callable[[int], str]) -> list[str]:
        """Why Theorems 2 and 3 do not apply. `dull(order)` says if the input is not so exciting."""

    @abstractmethod
    def needs(self, n: int, m: int, *, methods: bool, proofs: bool) -> Needs: ...

    @abstractmethod
    def equations(self) -> list[str]:
        """As a reader can check them against a paper."""

    @abstractmethod
    def outline(self) -> Hashable:
        """What its equations have in common with others that differ only in their numbers."""

    def in_order(self, names: Iterable[str]) -> list[str]:
        """The parameters of some systems of this kind. Those of one keep their order."""
        return list(dict.fromkeys(names))

    def largest_pole(self, theta: FloatArray, modulus: float) -> float | None:
        """That of the model θ, if it is known to lie outside the Θ_c of this modulus."""
        return None

    def proof_obstacle(self, max_pole: float) -> str:
        """Why no region of it can get a proof; empty if some may."""
        return NO_PROOFS

    def cautions(self, whitenings: Mapping[str, Sequence[float]]) -> Iterator[str]:
        """What is legal, but hardly meant. `whitenings` are those of the noises, by label."""
        return iter(())

    @abstractmethod
    def idle_keys(self, n: int) -> dict[str, str]:
        """The keys and tables that would change nothing up to this length, each with the reason."""


def as_given(signals: FloatArray) -> FloatArray:
    """One record's, as a copy that a user's function may change. One signal is a vector."""
    return signals[:, 0].copy() if signals.shape[1] == 1 else signals.copy()


def check_finite(output: FloatArray) -> None:
    if not -1e300 < output.min() <= output.max() < 1e300:
        raise OverflowError("the simulated output overflows; is the system unstable?")


def written(terms: Iterable[tuple[float, str]]) -> str:
    """The sum of these coefficients times these signals, for an equation."""
    words = [
        ("−" if value < 0 else "+") + (" " if abs(value) == 1 else f" {abs(value):g} ") + signal
        for value, signal in terms
        if value
    ]
    return " ".join(words).removeprefix("+ ")
