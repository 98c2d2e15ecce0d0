"""SPS by the share of the squared errors that a new fit removes, Z_i = 1 - min V_i / V(θ).

It is exact if the record and each copy get the same fit, which may know θ but not the record's θ̂.
That fit need not find the least V, but the better it is, the fewer far pieces the region keeps.
A polynomial model gets that of `models.polynomial.refitting`, and any other its own `estimate`.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sps_core.arrays import BoolArray, FloatArray, IntArray
from sps_core.geometry.tolerances import TIE
from sps_core.methods.method import Method
from sps_core.methods.signed import Sps
from sps_core.models import signs
from sps_core.models.batch import Batch
from sps_core.models.families import filter_records
from sps_core.models.indicator import Indicator, flipped
from sps_core.models.linear.data import LinearData
from sps_core.models.model import Model
from sps_core.models.polynomial.data import PolynomialData
from sps_core.models.polynomial.ranking import Ranker
from sps_core.models.polynomial.refitting import Refits, plain_costs
from sps_core.models.ranking import rank_of_reference
from sps_core.models.record import BatchDraws, Draws, Record
from sps_core.models.regression import Regression
from sps_core.regions import Hints

_MOST_AT_ONCE = 2**18  # points times samples
_LEADING = 3  # times q: the copies that a search always fits
_LEAST_POINTS = 6  # times those that a search gives one parameter
_THRIFTY_WORK = 60_000  # n times m times d


@dataclass(frozen=True)
class RefittedSps(Method):
    """SPS that ranks the share of the squared errors that a new fit removes from each copy.

    Beyond ARX, the regions of `Sps` have far pieces around every stationary point of the squared
    errors. These have few, and are about as small as the asymptotic ellipsoid. A point costs m
    fits. Where the errors are linear in θ, it is `Sps` itself, with the same p-values.

    It is exact for symmetric noise in open loop, and has no parameters. It takes any `Model`, and
    one of your own must define `rebuild`.

    Examples
    --------
    This is an output-error system with (b1, f1) = (1, -0.7).

    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_core import PolynomialData, methods
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> y = lfilter([0, 1], [1, -0.7], u) + 0.2 * noise
    >>> data = PolynomialData(y, u, nb=1, nf=1, from_rest=True)
    >>> print(methods.RefittedSps()(data, [[1.0, -0.7], [1.0, -0.5]], rng=0) > 0.05)
    [ True False]
    """

    kind = "refitted_sps"
    title = "SPS by what a new fit removes of each copy's squared errors"
    exact_when = Sps.exact_when
    takes = Model

    def draw(self, rng: np.random.Generator, n: int, m: int) -> Draws:
        """Draw packed signs and the permutation, as `SPS` does. See `Method.draw`."""
        return Draws(signs.draw(rng, n, m), rng.permutation(m))

    def bind(self, record: Record, draws: Draws, q: int, effort: float = 1.0) -> Indicator:
        """Give a test with a margin for each copy, which speeds the search. See `Method.bind`."""
        if _is_linear(record.data):
            return Sps().bind(record, draws, q, effort)
        kind = _Compiled if filter_records(record.data) else _Refitted
        return kind(record.data, *draws, q, effort)

    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        return draws.p_values(self.bind(record, draws, 1).at_points(theta))

    def batch_p_values(self, batch: Batch, theta: FloatArray, draws: BatchDraws) -> FloatArray:
        """Fit the copies of all the records at once. See `Method.batch_p_values`."""
        if _is_linear(batch.record(0).data):
            return Sps().batch_p_values(batch, theta, draws)
        if not (records := filter_records(batch)):
            return super().batch_p_values(batch, theta, draws)
        fits, packed = Refits(records), np.asarray(draws.copies)
        each = (fits.costs(np.tile(point, (len(batch), 1)), packed, draws.m) for point in theta)
        shares = np.stack([_shares(*own) for own in each], axis=1)
        ranks = [rank_of_reference(own, draws.order(r), TIE) for r, own in enumerate(shares)]
        return np.asarray((draws.m + 1 - np.array(ranks)) / draws.m)

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        if _is_linear(data := record.data):
            return Sps().oracle(record, theta, draws)
        if not isinstance(data, LinearData):
            return self.p_values(record, theta, draws)
        errors = np.array([flipped(data, x, draws.copies, len(draws.order)) for x in theta])
        with np.errstate(all="ignore"):  # a step may go far beyond the wall
            least = np.array([plain_costs(data, *own) for own in zip(theta, errors, strict=True)])
        shares = _shares(least, np.sum(errors[:, 0] ** 2, axis=1))
        return draws.p_values(rank_of_reference(shares, draws.order, TIE))


def _is_linear(data: Model) -> bool:
    """In θ. One step of Gauss and Newton then finds the least V, and Z is the paper's statistic."""
    return data.structure.is_arx if isinstance(data, LinearData) else isinstance(data, Regression)


def _shares(least: FloatArray, costs: FloatArray) -> FloatArray:
    """Z, from each copy's least V, (points, m), and V(θ). A θ that overflows comes last."""
    with np.errstate(all="ignore"):
        shares = np.fmax(1 - least / costs[:, None], 0.0)
    shares[~np.isfinite(costs)] = np.eye(1, shares.shape[1])
    return np.asarray(shares)


class _Refitted(Indicator):
    """For any model, by its own `rebuild` and `estimate`."""

    def _statistics(self, theta: FloatArray, q: int) -> tuple[FloatArray, FloatArray]:
        """Z, (points, m), and V(θ). With q, those that decide no membership may be rough."""
        least, costs = np.full((len(theta), self.m), np.inf), np.empty(len(theta))
        for p, point in enumerate(theta):
            errors = flipped(self.model, point, self.signs, self.m)
            with np.errstate(all="ignore"):
                costs[p] = np.sum(errors[0] ** 2)
                for i, own in enumerate(errors if costs[p] < np.inf else ()):
                    with contextlib.suppress(np.linalg.LinAlgError):  # then it has removed nothing
                        least[p, i] = np.sum(self.model.rebuild(point, own).residuals ** 2)
        return _shares(least, costs), costs

    def _batches(self, theta: FloatArray, q: int) -> Iterator[tuple[FloatArray, FloatArray]]:
        size = max(1, _MOST_AT_ONCE // self.model.n)
        return (self._statistics(theta[i : i + size], q) for i in range(0, len(theta), size))

    def at_points(self, theta: FloatArray, q: int = 0) -> IntArray:
        each = (rank_of_reference(z, self.permutation, TIE) for z, _ in self._batches(theta, q))
        return np.concatenate([np.empty(0, np.int64), *each])

    def _sums(self, theta: FloatArray) -> FloatArray:
        """V(θ) - min V_i."""
        with np.errstate(all="ignore"):
            return np.concatenate([z * v[:, None] for z, v in self._batches(theta, 0)])

    def hints(self) -> Hints:
        return super().hints()._replace(far_pieces=False, thrift=0.3)


class _Compiled(_Refitted):
    model: PolynomialData

    @cached_property
    def _fits(self) -> Refits:
        return Refits(self.model.records)

    def _statistics(self, theta: FloatArray, q: int) -> tuple[FloatArray, FloatArray]:
        shares, is_open = np.empty((len(theta), self.m)), np.ones(len(theta), np.bool_)
        costs = np.empty(len(theta))
        if 0 < 2 * _LEADING * q < self.m:
            shares, costs, is_open = self._by_the_leading(theta, q)
        least, costs[is_open] = self._fits.costs(theta[is_open], self.signs[None], self.m)
        shares[is_open] = _shares(least, costs[is_open])
        return shares, costs * self._fits.unit

    def _by_the_leading(
        self, theta: FloatArray, q: int
    ) -> tuple[FloatArray, FloatArray, BoolArray]:
        """Fit the record, and those copies alone in which the paper's statistic is largest.

        That statistic is what a fit's first step promises, and stands in for the other copies' Z.
        Members are certain. A point is left open if one of the others might make it one, were it
        off by twice the most that was seen.
        """
        draws = BatchDraws.listed([Draws(self.signs, self.permutation)])
        each = np.arange(len(theta))[:, None]
        with np.errstate(all="ignore"):
            sums = Ranker(self.model.records, draws).sums(theta) / self._fits.unit
            sums[:, 0] = np.inf
            chosen, others = np.split(np.argsort(-sums, axis=1), [_LEADING * q + 1], axis=1)
            bits = np.unpackbits(self.signs, axis=1, bitorder="little").T[chosen].mT
            packed = np.ascontiguousarray(np.packbits(bits, axis=2, bitorder="little"))
            least, costs = self._fits.costs(theta, packed, chosen.shape[1])
            shares, fitted = sums / costs[:, None], _shares(least, costs)
            error = np.abs(fitted - shares[each, chosen])[:, 1:].max(axis=1)
            shares[each, chosen] = fitted
            is_member = np.sort(fitted[:, 1:])[:, -q] > fitted[:, 0] + TIE
            is_outside = shares[each, others].max(axis=1) + 2 * error < fitted[:, 0] - TIE
            return np.nan_to_num(shares), costs, ~(is_member | is_outside)

    def hints(self) -> Hints:
        data = self.model
        least = _LEAST_POINTS / min(data.d, 8) ** 2  # which makes the budget the same for any d
        thrift = min(max(_THRIFTY_WORK / (data.n * self.m * data.d), least), 2.0)
        is_doubtful = data.nearly_singular or data.nearly_exact
        return super().hints()._replace(thrift=thrift, is_doubtful=is_doubtful)
