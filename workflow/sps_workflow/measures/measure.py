"""The contract of a measure, and the one declaration of a cube variable."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sps_workflow.campaign import Design, Scenario
from sps_workflow.functions import NamedFunction
from sps_workflow.simulation import Paths
from sps_workflow.systems.system import Key

PENDING, DONE, FAILED = 0, 1, 2

#: By variable name, with replicates along the first axis.
Values = dict[str, NDArray[Any]]


class Trials(NamedTuple):
    """The runs of which a figure is a share, by the names of their counts."""

    total: str
    left_out: str | None = None  #: those among them that say nothing


@dataclass(frozen=True)
class Variable:
    name: str
    long_name: str
    dtype: str = "float64"
    fill: float = math.nan  #: stands where nothing is computed
    masked: bool = False  #: an integer whose fill value xarray should read as NaN
    along: tuple[str, ...] = ()  #: further dimensions, beside the scenario's and a run's replicate
    since: int = 1  #: the first cube format that has it
    tolerance: float = 1e-6  #: how far a float may move between kinds of processor, as a share …
    scale: str | None = None  #: … of itself, or of this variable, whose error it inherits
    only: Callable[[Design], bool] | None = None  #: the points that have it, if not all
    of: Trials | None = None  #: if it is a share of runs


def present(variables: Iterable[Variable], designs: Sequence[Design]) -> list[Variable]:
    """Those that some of these points have. At the other points, nothing of them is stored."""
    return [v for v in variables if v.only is None or any(map(v.only, designs))]


def is_iterative(design: Design) -> bool:
    return design.system.is_iterative


def count(name: str, long_name: str, along: tuple[str, ...] = ()) -> Variable:
    return Variable(name, long_name, "int64", 0, along=along)


STATUS = Variable("status", "0 pending, 1 done, 2 failed", "uint8", PENDING)


class Dimension(NamedTuple):
    """One that a measure adds. An extension may add values, so chunks have room for all."""

    variable: Variable
    #: Those that these points have, in the order in which they are computed and shown.
    values: Callable[[Sequence[Design]], list[Any]]
    #: In a chunk, for a point of a campaign that has sweeps or has none.
    room: Callable[[Design, bool], int] = lambda design, is_swept: 1


class Measure(ABC):
    """It knows nothing of sweeps: its design is that of the scenario's point."""

    name: ClassVar[str]  #: of its group in the cube
    table: ClassVar[str] = ""  #: of the campaign file that asks for it
    counted_by: ClassVar[str] = "replicates"  #: the key of that table which says how many
    unchanged_since: ClassVar[int] = 1  #: the first cube format whose runs equal today's
    variables: ClassVar[tuple[Variable, ...]]  #: stored for each run, beside `status`
    summary: ClassVar[tuple[Variable, ...]]  #: stored for each scenario, at the root
    dimensions: ClassVar[tuple[Dimension, ...]] = ()
    split: ClassVar[str | None] = None  #: a dimension, each of whose values has blocks of its own
    status: ClassVar[Variable] = STATUS
    standing: ClassVar[bool] = False  #: every cube has its group, even one without such runs

    def of(self, part: str | None) -> Self:
        """The measure at one value of `split`."""
        return self

    def replicates_key(self) -> str:
        return f"{self.table}.{self.counted_by}".removeprefix(".")

    def key(self, design: Design, noise: str) -> Key:
        """What decides its runs, beside the records and m.

        Runs of one key may share a cube or be compared, and they take the same time. By default it
        is the confidence, which a run's SPS has, and what its table says other than how many.
        """
        key: Key = {"confidence": design.confidence}
        if table := design.tables.get(self.table):
            key[self.table] = table.model_dump(exclude={"replicates"})
        return key

    def function(self, design: Design) -> NamedFunction | None:
        """The user's function that gives its values, if one does."""
        return None

    def functions(self, design: Design, scenario: Scenario) -> list[NamedFunction]:
        """All of the user's that a run calls: those that make the record, and then its own."""
        tables = (
            design.system.function,
            design.input,
            design.noise[scenario.noise],
            self.function(design),
        )
        return [table for table in tables if isinstance(table, NamedFunction)]

    def replicates(self, design: Design) -> int:
        """How many runs of each scenario are measured; the most, if its parts differ."""
        return design.counts.get(self.replicates_key(), 0)

    def batch_size(self, design: Design, scenario: Scenario) -> int:
        """How many runs `compute` should be given at once."""
        return 1

    @abstractmethod
    def compute(self, paths: Paths, replicates: Sequence[int]) -> Values:
        """Every variable for these runs; NaN where a figure is undefined."""

    @abstractmethod
    def summarise(
        self, design: Design, scenario: Scenario, blocks: Iterable[Values]
    ) -> dict[str, Any]:
        """The summary's variables from a scenario's finished runs; what is left out is NaN."""

    def summarise_parts(
        self, design: Design, scenario: Scenario, parts: Iterable[Iterable[Values]]
    ) -> Iterator[dict[str, Any]]:
        """The same for each value of `split`. Each block also has its runs' `replicate`."""
        return (self.summarise(design, scenario, blocks) for blocks in parts)

    def shown(self, run: Values) -> dict[str, Any]:
        """One run, as `replay` gives it. With a `split`, each entry goes into a dict by part."""
        return dict(run)

    def lacking(self, values: Mapping[str, Any]) -> dict[int, NDArray[np.bool_]]:
        """For each format that added variables, which finished runs were stored without them."""
        return {}

    def stored_variables(self, run: Mapping[str, Any]) -> list[Variable]:
        """Those that one finished run has, in the format in which it was stored."""
        lacking = self.lacking(run)
        return [v for v in self.variables if v.name in run and not lacking.get(v.since, False)]

    def allowances(self, fresh: Values, stored: Values) -> dict[str, Any]:
        """How far each variable may be off, if the stored run shows that another search made it."""
        return {}

    def differences(self, fresh: Values, stored: Values) -> list[str]:
        """The variables in which a stored run disagrees with the same run computed again."""
        names, allowed = [], self.allowances(fresh, stored)
        for v in (v for v in self.stored_variables(stored) if v.name in fresh):
            size = np.nan_to_num(np.abs(1.0 * fresh[v.scale or v.name]).max())
            slack = np.fmax(v.tolerance * size * (v.dtype == "float64"), allowed.get(v.name, 0))
            same = np.isclose(fresh[v.name], stored[v.name], rtol=0, atol=0, equal_nan=True)
            with np.errstate(invalid="ignore"):
                if not np.all(same | (np.abs(1.0 * fresh[v.name] - stored[v.name]) <= slack)):
                    names.append(v.name)
        return names
