"""The signals of a measured record, and what lies between its stretches."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from sps_core.arrays import FloatArray

_WIDEST = 1e140  # and its inverse, beyond which the sums of squares leave the range of a float


class Measured(NamedTuple):
    """Its `spans` may be cut short or left out, and the samples between them then count as lost."""

    y: FloatArray  #: (T,)
    u: FloatArray  #: (T, inputs)
    spans: list[slice]
    lost: FloatArray  #: (T,): the samples before each; NaN if unknown, inf at a new experiment

    @classmethod
    def of(cls, y: FloatArray, u: FloatArray, spans: list[slice], gaps: Sequence[float]) -> Self:
        """`gaps` has what was lost before each span but the first."""
        check_sizes([("the output", y), *(("an input", own) for own in u.T)])
        lost = np.zeros(len(y))
        lost[[span.start for span in spans[1:]]] = gaps
        return cls(y, u, spans, lost)

    @property
    def gaps(self) -> list[float]:
        """Between each span and the next, in the terms of `lost`."""
        each = (
            (self.lost[a.stop : b.start + 1], b.start - a.stop) for a, b in pairwise(self.spans)
        )
        return [math.inf if np.isinf(own).any() else float(own.sum()) + more for own, more in each]

    def experiments(self) -> list[list[slice]]:
        """The spans of each separate one."""
        result: list[list[slice]] = []
        for span, gap in zip(self.spans, [math.inf, *self.gaps], strict=True):
            result += [[]] * (gap == math.inf)
            result[-1].append(span)
        return result


def check_sizes(signals: Iterable[tuple[str, FloatArray]]) -> None:
    for name, signal in signals:
        if (size := np.abs(signal).max(initial=0.0)) > _WIDEST or 0 < size < 1 / _WIDEST:
            raise ValueError(
                f"{name} has values of size {size:.0e}, past the limits of {1 / _WIDEST:.0e} "
                f"and {_WIDEST:.0e}; give it in other units"
            )
