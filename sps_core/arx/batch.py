"""Many records at once, as `sps_core.batches` describes."""

from collections.abc import Callable

import numpy as np

from sps_core.arrays import BoolArray, ByteArray, FloatArray, IntArray
from sps_core.arx.data import is_regular
from sps_core.kernels.design import Design, prepare
from sps_core.kernels.tiers import careful, points
from sps_core.kernels.tiers.tables import UNSETTLED
from sps_core.structure import Structure


class ArxBatch:
    def __init__(self, structure: Structure, y: FloatArray, u: FloatArray) -> None:
        self._design = prepare(structure, y, u)

    def ranks(
        self, signs: ByteArray, m: int, theta: FloatArray, permutation: Callable[[int], IntArray]
    ) -> IntArray:
        return ranks(self._design, signs, m, theta, permutation)

    def ellipsoid_statistics(self, theta: FloatArray) -> FloatArray:
        design = self._design
        deviation = np.where(is_regular(design) & (design.deviation > 0), design.deviation, np.nan)
        offset = (design.factor[:, :-1, :-1] * theta).sum(axis=2) - design.factor[:, :-1, -1]
        return np.asarray(((offset / deviation[:, None]) ** 2).sum(axis=1))

    def converged(self) -> BoolArray:
        return np.ones(len(self._design.scale), np.bool_)


def ranks(
    design: Design,
    signs: ByteArray,
    m: int,
    theta: FloatArray,
    permutation: Callable[[int], IntArray],
) -> IntArray:
    """The rank of `theta` in each record. `permutation(record)` is asked only where ties may be."""
    result = points.ranks(design, signs, m, 0, np.tile(theta, (len(signs), 1)))
    for r in np.flatnonzero(result == UNSETTLED).tolist():
        result[r] = careful.rank(design.select(slice(r, r + 1)), signs[r], permutation(r), theta)
    return result
