"""Ranks in single precision, in double, and by the careful kernel: each gets what is left open."""

from collections.abc import Callable, Iterator

import numpy as np

from sps_core.arrays import ByteArray, FloatArray, IntArray
from sps_core.ellipsoid import Ellipsoid
from sps_core.indicator import Indicator, SpsTest
from sps_core.kernels.polynomial import careful, copies, sweeps
from sps_core.kernels.polynomial.predictor import Records
from sps_core.kernels.tiers.careful import rank_of_reference
from sps_core.polynomial.data import PolynomialData
from sps_core.polynomial.deviations import open_loop
from sps_core.tolerances import TIE

_BATCH = 2**17  # floats, so that they stay in the cache
_MOST_COPIED = 2**21  # copies times samples
_CAREFUL_PRICE = 25.0  # in points of the fast kernel
_THRIFTY_WORK = 200_000  # n times m times d
_HEAVY_WORK = 2e6  # n times m times d², from which on a large model takes fewer points


class PolynomialIndicator(Indicator):
    model: PolynomialData
    careful_count = 0  #: of the points so far that have needed the careful kernel

    def statistics(self, theta: FloatArray) -> FloatArray:
        found = _shares(self.model.records, 0, self.signs, self.m, theta)
        if np.isnan(found).any():
            return np.append(np.inf, np.zeros(self.m - 1))
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(found > 0, found * np.mean(self.model.errors(theta) ** 2), 0.0)

    def at_points(self, theta: FloatArray, q: int = 0) -> IntArray:
        def permutation(_: int) -> IntArray:
            self.careful_count += 1
            return self.permutation

        owners = np.zeros(len(theta), np.int64)
        return ranks(self.model.records, self.signs[None], self.m, q, theta, owners, permutation)

    def test(self, q: int, ellipsoid: Ellipsoid, effort: float) -> "PolynomialTest":
        return PolynomialTest(self, q, ellipsoid)


class PolynomialTest(SpsTest):
    _indicator: PolynomialIndicator

    def __init__(self, indicator: PolynomialIndicator, q: int, ellipsoid: Ellipsoid) -> None:
        super().__init__(indicator, q, ellipsoid)
        data = indicator.model
        self._doubtful = data.nearly_singular or data.nearly_exact
        work = _THRIFTY_WORK / (data.n * indicator.m * data.d)
        self.thrift = 0.25 if self._doubtful else min(max(work, 1.0), 8.0)
        if (excess := data.n * indicator.m * data.d**2 / _HEAVY_WORK) > 1:
            self.thrift *= min(1.0, max(1 / excess, 12 / min(data.d, 8) ** 2))

    def extra_work(self) -> float:
        return _CAREFUL_PRICE * self._indicator.careful_count

    def is_doubtful(self) -> bool:
        return self._doubtful

    def _sums(self, theta: FloatArray) -> FloatArray:
        indicator, owners = self._indicator, np.zeros(len(theta), np.int64)
        given = indicator.model.records, indicator.signs[None], indicator.m, theta, owners
        return np.concatenate([values for _, values, _ in _bounded(*given, np.float64)])


def ranks(
    records: Records,
    signs: ByteArray,
    m: int,
    q: int,
    theta: FloatArray,
    owners: IntArray,
    permutation: Callable[[int], IntArray],
) -> IntArray:
    """Of each point in the record `owners`. `permutation(record)` is asked only for ties."""
    result = np.zeros(len(theta), np.int64)
    for precision in (np.float32, np.float64):
        todo, settled = np.flatnonzero(result == 0), 0
        for own, *found in _bounded(records, signs, m, theta[todo], owners[todo], precision):
            result[todo[own]] = part = sweeps.settled_ranks(found[0], found[1], q)
            settled += int(np.count_nonzero(part))
            if precision is np.float32 and 2 * settled + 2 < own.stop:
                break  # R is too near to singular for it to pay
    for p in np.flatnonzero(result == 0).tolist():
        r = int(owners[p])
        result[p] = rank_of_shares(_shares(records, r, signs[r], m, theta[p]), permutation(r))
    return result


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
    families, size, parts = open_loop(structure, theta), max(1, _MOST_COPIED // records.n // 8), []
    for byte in range(0, -(-m // 8), size):
        bits = np.unpackbits(signs[:, byte : byte + size], axis=1, bitorder="little").T
        flipped = np.ascontiguousarray(np.where(bits[: m - 8 * byte], -signals[-1], signals[-1]))
        parts.append(
            careful.shares(signals, flipped, records.starts, families, structure.intercept)
        )
    return np.concatenate(parts)
