"""All that the steps of a grid's search are given: a test of rows, and a plan in plain numbers.

The steps are written so that a kernel can take them whole, where the test is compiled too.
"""

import functools
from typing import NamedTuple, Protocol

import numpy as np

from sps_core.arrays import BoolArray, FloatArray
from sps_core.compiler.jit import Floats3, Floats4
from sps_core.geometry.lattice import lattice
from sps_core.regions.seams import Care, Hints

_SURVEY = {1: 256, 2: 32, 3: 16}
_ROUNDS = 60  # of a climb


class Rows(Protocol):
    def inside(self, rows: FloatArray, columns: FloatArray, care: Care) -> BoolArray:
        """As `RowFrame.inside`."""


class Plan(NamedTuple):
    row_size: int
    size: int  #: points per axis while measuring the region
    survey: int  #: the same while looking for it
    usual_reach: float  #: as `Hints.usual_reach`
    #: What a climber tries in each round, in [-1, 1]: (rounds, rows, row_size), and the rows'
    #: points, (rounds, rows, the other coordinates, points).
    row_patterns: Floats3
    column_patterns: Floats4


def plan_for(d: int, row_size: int, hints: Hints, size: int) -> Plan:
    survey = _SURVEY[d] * (3 if hints.thin_pieces and d > 1 else 1)
    return Plan(row_size, size, survey, hints.usual_reach, *_patterns(row_size, d - row_size))


@functools.cache
def _patterns(row_size: int, k: int) -> tuple[FloatArray, FloatArray]:
    row_count = (1, 5, 7)[row_size]
    point_count = (1, 16, 96, 192)[k] * (4 if row_size == 0 and k > 1 else 1)
    rows = np.array([_spread(row_size, row_count, turn) for turn in range(_ROUNDS)])
    rows[:, 0] = 0.0
    columns = [_spread(k, point_count, row).T for row in range(_ROUNDS * row_count)]
    return rows, np.ascontiguousarray(columns).reshape(_ROUNDS, row_count, k, point_count)


def _spread(dimensions: int, count: int, batch: int) -> FloatArray:
    """Evenly spread points, others in each batch."""
    if dimensions == 1:
        line = np.linspace(-1, 1, count)  # from the middle outwards, so that a tie stays central
        return line[np.argsort(np.abs(line), kind="stable"), None]
    return 2 * lattice(count, dimensions, first=batch * count + 1) - 1
