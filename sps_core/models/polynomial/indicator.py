"""Ranks in single precision, in double, and by the careful kernel: each gets what is left open."""

from collections.abc import Iterator

import numpy as np

from sps_core.arrays import ByteArray, FloatArray, IntArray
from sps_core.geometry.tolerances import TIE
from sps_core.models.linear.deviations import families
from sps_core.models.linear.indicator import LinearIndicator
from sps_core.models.polynomial.data import PolynomialData
from sps_core.models.polynomial.kernels import careful, copies, sweeps
from sps_core.models.polynomial.kernels.predictor import Records
from sps_core.models.ranking import rank_of_reference

_BATCH = 2**17  # floats, so that they stay in the cache
_MOST_COPIED = 2**21  # copies times samples
_THRIFTY_WORK = 200_000  # n times m times d
_HEAVY_WORK = 2e6  # n times m times d², from which on a large model takes fewer points


class PolynomialIndicator(LinearIndicator):
    model: PolynomialData
    careful_price = 25.0

    def statistics(self, theta: FloatArray) -> FloatArray:
        found = _shares(self.model.records, 0, self.signs, self.m, theta)
        if np.isnan(found).any():
            return np.append(np.inf, np.zeros(self.m - 1))
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(found > 0, found * np.mean(self.model.errors(theta) ** 2), 0.0)

    def at_points(self, theta: FloatArray, q: int = 0) -> IntArray:
        records, owners = self.model.records, np.zeros(len(theta), np.int64)
        ranks = fast_ranks(records, self.signs[None], self.m, q, theta, owners)
        for p in np.flatnonzero(ranks == 0).tolist():
            ranks[p] = careful_rank(records, 0, self.signs, self.permutation, theta[p])
            self.extra_work += self.careful_price
        return ranks

    def _sums(self, theta: FloatArray) -> FloatArray:
        given = self.model.records, self.signs[None], self.m, theta, np.zeros(len(theta), np.int64)
        return np.concatenate([values for _, values, _ in _bounded(*given, np.float64)])

    def _thrift(self) -> float:
        n, d = self.model.n, self.model.d
        thrift = min(max(_THRIFTY_WORK / (n * self.m * d), 1.0), 8.0)
        excess = n * self.m * d**2 / _HEAVY_WORK
        return thrift * min(1.0, max(1 / excess, 12 / min(d, 8) ** 2))


def fast_ranks(
    records: Records, signs: ByteArray, m: int, q: int, theta: FloatArray, owners: IntArray
) -> IntArray:
    """Of each point in the record `owners`; 0 where the error bounds leave it open."""
    result = np.zeros(len(theta), np.int64)
    for precision in (np.float32, np.float64):
        todo, settled = np.flatnonzero(result == 0), 0
        for own, *found in _bounded(records, signs, m, theta[todo], owners[todo], precision):
            result[todo[own]] = part = sweeps.settled_ranks(found[0], found[1], q)
            settled += int(np.count_nonzero(part))
            if precision is np.float32 and 2 * settled + 2 < own.stop:
                break  # R is too near to singular for it to pay
    return result


def careful_rank(
    records: Records, r: int, signs: ByteArray, permutation: IntArray, theta: FloatArray
) -> int:
    return rank_of_shares(_shares(records, r, signs, len(permutation), theta), permutation)


def rank_of_shares(shares: FloatArray, permutation: IntArray) -> int:
    """A θ that overflows comes last."""
    overflows = np.isnan(shares).any()
    return len(shares) if overflows else int(rank_of_reference(shares[None], permutation, TIE)[0])


def _bounded(
    records: Records,
    signs: ByteArray,
    m: int,
    theta: FloatArray,
    owners: IntArray,
    precision: type[np.floating],
) -> Iterator[tuple[slice, FloatArray, FloatArray]]:
    """One batch after another, with n ‖S_i‖² and bounds on their errors, each (points, m)."""
    if not len(theta):
        return
    structure, d, least = records.structure, records.structure.d, np.finfo(precision).tiny ** 0.7
    shared = np.array(structure.indices("bf") + [d - 1] * structure.intercept, np.int64)
    with np.errstate(over="ignore"):
        gamma = copies.rounding(structure, theta, records.n, precision)
    size = max(1, _BATCH // ((d + 1) * (records.n + (d + 1) * m)))
    for own in (slice(first, first + size) for first in range(0, len(theta), size)):
        points = np.ascontiguousarray(theta[own])
        signals, (values, errors) = (
            records.signals(points, owners[own]),
            np.empty((2, len(points), m)),
        )
        moments = copies.moments(
            structure, signals, records.starts, points, signs, owners[own], m, precision
        )
        sweeps.explained(moments, signals, shared, gamma[own], float(least), values, errors)
        yield own, values, errors


def _shares(records: Records, r: int, signs: ByteArray, m: int, theta: FloatArray) -> FloatArray:
    (signals,), structure = records.signals(theta[None], np.array([r])), records.structure
    moving, size, parts = families(structure, theta), max(1, _MOST_COPIED // records.n // 8), []
    for byte in range(0, -(-m // 8), size):
        bits = np.unpackbits(signs[:, byte : byte + size], axis=1, bitorder="little").T
        flipped = np.ascontiguousarray(np.where(bits[: m - 8 * byte], -signals[-1], signals[-1]))
        parts.append(careful.shares(signals, flipped, records.starts, moving, structure.intercept))
    return np.concatenate(parts)
