"""What a way of choosing points is given, and what it answers. It knows nothing of campaigns."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from sps_core.arrays import FloatArray


class Scores(NamedTuple):
    """Of some points, each in its worst scenario, and signed so that lower is worse.

    They are NaN at a point that is illegal, or that has no figure.
    """

    value: FloatArray
    low: FloatArray  #: the intervals all hold together, with the chance that was asked for
    high: FloatArray


#: (points of the unit cube, replicates, the risk that any interval fails) runs one round.
Round = Callable[[FloatArray, int, float], Scores]


class Answer(NamedTuple):
    point: FloatArray | None
    remarks: list[str]
    #: For a least value: it lies above the one and not above the other. None leaves that side open.
    bracket: tuple[float | None, float | None] = None, None


class Strategy(ABC):
    rounds: list[tuple[int, int]]  #: the most points of each, and their replicates

    @abstractmethod
    def search(self, measure: Round) -> Answer: ...
