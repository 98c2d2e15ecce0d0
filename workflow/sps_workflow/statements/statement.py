"""A `[claim]` table: what it reads, how that is weighed, and how it is drawn."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from sps_core.arrays import BoolArray, FloatArray, IntArray
from sps_core.methods.method import Condition
from sps_workflow.settings import Section, listed
from sps_workflow.significance import Outcome

#: Standard errors: for a 95 % interval to fall on one side, nine times in ten.
SETTLING = 1.96 + 1.28
#: The same for a test to reject, at about what Holm's correction leaves of the usual level.
REJECTING = 4.0 + 1.28


class Sample(NamedTuple):
    """The values of some scenarios that differ only in n, each (n, replicates)."""

    n: IntArray  #: ascending
    values: Mapping[str, FloatArray]  #: by name; NaN where it is undefined, or its run is not done
    is_over: BoolArray  #: false while a run is pending

    def rows(self, own: slice) -> "Sample":
        values = {name: value[own] for name, value in self.values.items()}
        return Sample(self.n[own], values, self.is_over[own])


class Ruling(NamedTuple):
    outcome: Outcome
    reason: str
    details: dict[str, Any]
    needed: float | None = None  #: the replicates that would probably settle it, if more would


class Evidence(ABC):
    """The few figures that a claim needs of a sample."""

    #: Of the test that can contradict it, or NaN. It holds whatever the undefined values may be.
    p_value: float = np.nan
    share: tuple[int, int] = 0, 0  #: the runs in which it holds, and all, if its claim `has_share`

    @abstractmethod
    def rule(self, adjusted: float, alpha: float, tolerance: float | None) -> Ruling:
        """`adjusted` is the `p_value` after Holm's correction."""


class Curve(NamedTuple):
    label: str
    x: Any
    y: Any
    interval: Any = None  #: (2, points), around y
    is_claimed: bool = False  #: it is what the claim says, and no figure of the runs


class Sketch(NamedTuple):
    """One panel of a figure."""

    curves: list[Curve]
    y_label: str
    x_label: str = "n"
    is_logarithmic: bool = False  #: along y, if the values allow


class Statement(Section):
    is_signed: ClassVar[bool] = False  #: a negative value is nothing to remark on
    has_share: ClassVar[bool] = False  #: each run either keeps to it or does not
    performance: ClassVar[str]  #: how it is measured, as an item in the description of a study

    value: str = Field(
        description="What it is about: the label of a statistic, or else a region's `radius`, "
        "`volume` or `extent`."
    )
    when: Annotated[list[Condition], Field(min_length=1), BeforeValidator(listed)] = Field(
        default=["always"], description="The conditions under which it is claimed."
    )

    def reads(self) -> dict[str, str]:
        """The values that it names, by its keys."""
        return {"value": self.value}

    @property
    def spans_n(self) -> bool:
        """Whether it has one verdict for all n together."""
        return False

    def check(self, n: Sequence[int]) -> None:
        """Raise ValueError, which starts with its key, if these lengths cannot test it."""

    @abstractmethod
    def words(self) -> str:
        """What it says."""

    @abstractmethod
    def weigh(self, sample: Sample) -> Evidence:
        """The sample has one n, unless it `spans_n`."""

    @abstractmethod
    def sketch(self, sample: Sample) -> Sketch:
        """The sample has every n."""

    @abstractmethod
    def caption(self) -> str:
        """Of that figure."""


def defined(values: FloatArray) -> FloatArray:
    """A copy, which may be reordered."""
    return np.asarray(values[~np.isnan(values)])


def quantiles(values: FloatArray, shares: Sequence[float]) -> FloatArray:
    """Of the defined ones, or NaN. Beside an infinite value they are not interpolated."""
    if not len(values := defined(values)):
        return np.full(len(shares), np.nan)
    method: Any = "linear" if np.isfinite(values).all() else "inverted_cdf"
    return np.asarray(np.quantile(values, shares, method=method, overwrite_input=True))
