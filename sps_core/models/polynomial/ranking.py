"""Ranks in single precision, in double, and by the careful kernel: each gets what is left open."""

from collections.abc import Callable, Iterator

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.geometry.tolerances import TIE
from sps_core.models.linear.deviations import families
from sps_core.models.polynomial.kernels import careful, copies, sweeps
from sps_core.models.polynomial.kernels.predictor import Records
from sps_core.models.ranking import rank_of_reference
from sps_core.models.record import BatchDraws

_BATCH = 2**17  # floats, so that they stay in the cache
_MOST_COPIED = 2**21  # copies times samples

#: From errors (points, n) to the samples' weights, and to what stands in for the errors.
Weigh = Callable[[FloatArray], tuple[FloatArray, FloatArray]]


class Ranker:
    """For some records, each with its packed signs. Without `weigh` the ranks are those of SPS."""

    def __init__(self, records: Records, draws: BatchDraws, weigh: Weigh | None = None) -> None:
        self._records, self._draws, self._weigh = records, draws, weigh
        self._signs = np.asarray(draws.copies)
        self.careful_count = 0  #: of the ranks so far, those that needed the careful kernel

    def ranks(self, theta: FloatArray, q: int = 0) -> IntArray:
        """(records, points). With q, they need only be on the right side of m - q."""
        count = len(self._signs)
        points, owners = np.tile(theta, (count, 1)), np.repeat(np.arange(count), len(theta))
        result = self._fast_ranks(points, owners, q)
        for p in np.flatnonzero(result == 0).tolist():
            r = int(owners[p])
            result[p] = rank_of_shares(self.shares(r, points[p]), self._draws.order(r))
            self.careful_count += 1
        return result.reshape(count, len(theta))

    def sums(self, theta: FloatArray) -> FloatArray:
        """n ‖S_i‖² in the first record, (points, m), whatever their rounding."""
        batches = self.bounded(theta, np.zeros(len(theta), np.int64), np.float64)
        return np.concatenate([values for _, values, _ in batches])

    def _fast_ranks(self, theta: FloatArray, owners: IntArray, q: int) -> IntArray:
        """0 where the error bounds leave it open. In single precision they allow for no weights."""
        result = np.zeros(len(theta), np.int64)
        for precision in (np.float64,) if self._weigh else (np.float32, np.float64):
            todo, settled = np.flatnonzero(result == 0), 0
            for own, *found in self.bounded(theta[todo], owners[todo], precision):
                result[todo[own]] = part = sweeps.settled_ranks(found[0], found[1], q)
                settled += int(np.count_nonzero(part))
                if precision is np.float32 and 2 * settled + 2 < own.stop:
                    break  # R is too near to singular for it to pay
        return result

    def bounded(
        self, theta: FloatArray, owners: IntArray, precision: type[np.floating]
    ) -> Iterator[tuple[slice, FloatArray, FloatArray]]:
        """One batch after another, with n ‖S_i‖² and bounds on their errors, each (points, m)."""
        if not len(theta):
            return
        records, m, least = self._records, self._draws.m, float(np.finfo(precision).tiny ** 0.7)
        structure, d = records.structure, records.structure.d
        shared = np.array(structure.indices("bf") + [d - 1] * structure.intercept, np.int64)
        with np.errstate(over="ignore"):
            gamma = copies.rounding(structure, theta, records.n, precision)
        size = max(1, _BATCH // ((d + 1) * (records.n + (d + 1) * m)))
        for own in (slice(first, first + size) for first in range(0, len(theta), size)):
            points = np.ascontiguousarray(theta[own])
            signals = self._weighted(records.signals(points, owners[own]))
            given = records.starts, points, self._signs, owners[own], m, precision
            moments = copies.moments(structure, signals, *given)
            values, errors = np.empty((2, len(points), m))
            sweeps.explained(moments, signals, shared, gamma[own], least, values, errors)
            yield own, values, errors

    def _weighted(self, signals: FloatArray) -> FloatArray:
        """As `kernels.copies` takes them."""
        if not self._weigh:
            return signals
        with np.errstate(all="ignore"):
            weights, targets = (own[:, None] for own in self._weigh(signals[:, -1]))
            return np.hstack([signals[:, :-1] * weights, targets, signals[:, -1:], weights])

    def shares(self, r: int, theta: FloatArray) -> FloatArray:
        """By the careful kernel, at one θ in one record."""
        records, m, structure = self._records, self._draws.m, self._records.structure
        (signals,), parts = records.signals(theta[None], np.array([r])), []
        moving, size = families(structure, theta), max(1, _MOST_COPIED // records.n // 8)
        with np.errstate(all="ignore"):
            weighed = self._weigh(signals[-1:]) if self._weigh else None
        for byte in range(0, -(-m // 8), size):
            bits = np.unpackbits(self._signs[r, :, byte : byte + size], axis=1, bitorder="little")
            alpha = np.ascontiguousarray(1.0 - 2.0 * bits.T[: m - 8 * byte])
            weighted = (weighed[0][0], alpha * weighed[1]) if weighed else None
            given = records.starts, moving, structure.intercept, weighted
            parts.append(careful.shares(signals, alpha * signals[-1], *given))
        return np.concatenate(parts)


def rank_of_shares(shares: FloatArray, permutation: IntArray) -> int:
    """A θ that overflows comes last."""
    overflows = np.isnan(shares).any()
    return len(shares) if overflows else int(rank_of_reference(shares[None], permutation, TIE)[0])
