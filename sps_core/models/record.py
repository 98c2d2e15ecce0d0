"""What a method is given: a record, and the random draws that define its copies."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sps_core.arrays import FloatArray, IntArray
from sps_core.geometry.structure import OPEN_LOOP, Law


class Record(NamedTuple):
    """Data, with what is known of their input: u = reference - (numerator / denominator) y."""

    data: Any  #: a model of the class that the method `takes`
    reference: FloatArray = np.empty((0, 0))  #: (T, inputs)
    numerator: FloatArray = OPEN_LOOP.numerator
    denominator: FloatArray = OPEN_LOOP.denominator

    @property
    def law(self) -> Law:
        return Law(self.numerator, self.denominator)


class Draws(NamedTuple):
    copies: NDArray[Any]  #: what defines the m - 1 copies
    order: IntArray  #: the permutation that breaks ties

    def p_values(self, ranks: IntArray) -> FloatArray:
        m = len(self.order)
        return (m + 1 - ranks) / m


class BatchDraws(NamedTuple):
    """The `Draws` of each record of a batch. An order is seldom needed, and may be drawn late."""

    m: int
    copies: Sequence[NDArray[Any]] | NDArray[Any]
    order: Callable[[int], IntArray]

    @classmethod
    def listed(cls, each: Sequence[Draws]) -> Self:
        return cls(len(each[0].order), [own.copies for own in each], lambda r: each[r].order)

    def of(self, record: int) -> Draws:
        return Draws(self.copies[record], self.order(record))
