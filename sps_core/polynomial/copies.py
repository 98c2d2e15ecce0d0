"""Copies other than those of SPS in open loop: permuted, resampled, or under a controller."""

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.kernels.polynomial import careful
from sps_core.polynomial.batch import PolynomialBatch
from sps_core.polynomial.data import PolynomialData
from sps_core.polynomial.deviations import closed_loop, open_loop
from sps_core.polynomial.indicator import rank_of_shares
from sps_core.recursions import filtered

_MOST_SAMPLES = 2**18  # of the copies that are fitted at once


def ranks(
    data: PolynomialData,
    theta: FloatArray,
    picks: IntArray,
    permutation: IntArray,
    numerator: FloatArray,
    denominator: FloatArray,
) -> IntArray:
    """Among the copies that `picks`, (m, n), makes of the errors and their negatives."""
    result, structure = np.empty(len(theta), np.int64), data.structure
    for p, point in enumerate(theta):
        (signals,) = data.records.signals(point[None], np.zeros(1, np.int64))
        if numerator.any():
            families = closed_loop(structure, point, numerator, denominator)
        else:
            families = open_loop(structure, point)
        copies = np.concatenate([signals[-1], -signals[-1]])[picks]
        shares = careful.shares(signals, copies, data.records.starts, families, data.intercept)
        result[p] = rank_of_shares(shares, permutation)
    return result


def wald_statistics(data: PolynomialData, noise: FloatArray, robust: bool) -> FloatArray:
    """About θ̂, of the records that θ̂ makes from each row of `noise`, each fitted as the record is.

    They keep the record's input, initial conditions and warm-up. NaN where one is undefined.
    """
    a, _, c, d, _ = data.structure.polynomials(theta := data.estimate)
    size, parts = max(1, _MOST_SAMPLES // len(data.y)), []
    for first in range(0, len(noise), size):
        change = noise[first : first + size] - data.residuals
        y, u = np.tile(data.y, (len(change), 1)), np.tile(data.u, (len(change), 1, 1))
        with np.errstate(all="ignore"):
            for span, own in zip(data.experiments, data.stretches, strict=True):
                moved = filtered(c, np.convolve(a, d), change[:, own])
                y[:, span.stop - moved.shape[1] : span.stop] += moved
            batch = PolynomialBatch(data.structure, y, u, data.warm_up, data.experiments)
        parts.append(batch.ellipsoid_statistics(theta, robust=robust))
    return np.concatenate(parts)
