"""Many records at once, each at one parameter vector: what a coverage study needs."""

from collections.abc import Callable

import numpy as np

from sps_core.arrays import ByteArray, FloatArray, IntArray
from sps_core.arx.data import is_regular
from sps_core.kernels.design import Design
from sps_core.kernels.tiers import careful, points
from sps_core.kernels.tiers.tables import UNSETTLED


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


def ellipsoid_statistics(design: Design, theta: FloatArray) -> FloatArray:
    """n (θ - θ̂)' R_n (θ - θ̂) / σ̂² in each record; NaN unless R_n is regular and σ̂ > 0."""
    deviation = np.where(is_regular(design) & (design.deviation > 0), design.deviation, np.nan)
    offset = (design.factor[:, :-1, :-1] * theta).sum(axis=2) - design.factor[:, :-1, -1]
    return np.asarray(((offset / deviation[:, None]) ** 2).sum(axis=1))
