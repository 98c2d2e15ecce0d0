"""A claim has its conditions, the stored figures that it reads, and its rule."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from sps_core.arrays import FloatArray
from sps_workflow.analysis.claims.conditions import broken_assumptions, conditions_of, doubted
from sps_workflow.analysis.points import PlainCube
from sps_workflow.analysis.verdict import Verdict
from sps_workflow.significance import Outcome

#: The share of runs without an ellipsoid, beyond which little is tested.
MOST_DEGENERATE = 0.9


class Standard(NamedTuple):
    """What a claim is judged by, beside its own figures."""

    alpha: float
    tolerance: float | None
    adjusted: FloatArray  #: its `p_values`, after Holm's correction over the whole cube
    earlier: Sequence[Verdict]  #: on the claims of the same point that were judged before it


class Finding(NamedTuple):
    """What a claim's own figures say."""

    outcome: Outcome
    reason: str
    details: dict[str, Any]
    doubts: Sequence[str] = ()  #: what those figures do not show, and what rules out support
    failed: int = 0  #: runs
    pending: int = 0
    measured: bool = True  #: the campaign asked for what the claim is about


@dataclass
class Claim(ABC):
    """It is about one noise of one point. Without an n or an m, it spans them all."""

    theorem: ClassVar[int | None]  #: None for a claim of the user's own

    cube: PlainCube
    noise: str
    n: int | None
    m: int | None
    method: str | None  #: None for the theorem itself

    @classmethod
    @abstractmethod
    def made_of(cls, cube: PlainCube) -> Iterator["Claim"]:
        """All the claims of this kind that the cube's campaign makes."""

    @property
    def label(self) -> str | None:
        """That of the user's own claim."""
        return None

    def unmet(self) -> list[str]:
        """Which of its conditions the campaign breaks. It then gets no verdict but that."""
        return broken_assumptions(self.cube.design, self.noise, self.theorem or 1)

    def doubted(self) -> list[str]:
        """Which of them the noise declares, although its draws speak against that."""
        return doubted(
            self.cube.tree, self.noise, conditions_of(self.cube.design, self.theorem or 1)
        )

    def p_values(self) -> Sequence[float]:
        """Of the tests that can contradict it. A claim about a limit has none."""
        return ()

    @abstractmethod
    def judge(self, standard: Standard) -> Finding: ...
