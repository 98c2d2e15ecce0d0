"""SPS by the share of the squared errors that a new fit removes, Z_i = 1 - min V_i / V(θ).

It is exact if the record and each copy get the same fit, which may know θ but not the record's θ̂.
That fit need not find the least V, but the better it is, the fewer far pieces the region keeps.

A polynomial model is fitted by two descents of Levenberg and Marquardt, with C and F held within
`WALL`. One starts from θ. The other starts from the best of a fixed scan of the filters, each with
its least-squares A and B, and so does not stay at a saddle or in a poor valley. Any other model is
fitted by its own `estimate`.
"""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sps_core.arrays import ByteArray, FloatArray, IntArray
from sps_core.geometry.lattice import ordered_lattice
from sps_core.geometry.stability import all_within
from sps_core.geometry.structure import Structure
from sps_core.geometry.tolerances import TIE
from sps_core.methods.method import Method
from sps_core.methods.signed import Sps
from sps_core.models import signs
from sps_core.models.batch import Batch
from sps_core.models.families import filter_records
from sps_core.models.indicator import Indicator, flipped
from sps_core.models.linear.data import LinearData, copies_outputs
from sps_core.models.model import Model
from sps_core.models.polynomial.data import PolynomialData
from sps_core.models.polynomial.kernels import refits
from sps_core.models.polynomial.kernels.predictor import Records
from sps_core.models.polynomial.kernels.refits import WALL
from sps_core.models.polynomial.profile import Profile, coefficients
from sps_core.models.ranking import rank_of_reference
from sps_core.models.record import BatchDraws, Draws, Record
from sps_core.models.regression import Regression
from sps_core.regions import Hints
from sps_core.regions.ellipsoid import chi_square_quantile

_SCANNED = 8  # points, for each coefficient of the filters
_PRECISION = 2e-3  # of n Z, whose values are those of χ²
_MOST_AT_ONCE = 2**20  # errors

#: A search first fits so many copies. It takes a θ for outside, and spares the other copies, if the
#: record's log V(θ) / min V is so many times that of each of those and of asymptotic theory.
_FIRST_COPIES, _FAR_ABOVE = 16, 4.0
_THRIFTY_WORK = 30_000  # n times m times d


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
        if not (records := filter_records(batch)):
            return super().batch_p_values(batch, theta, draws)
        if records.structure.is_arx:
            return Sps().batch_p_values(batch, theta, draws)
        owners = np.repeat(np.arange(len(batch)), len(theta))
        given = np.tile(theta, (len(batch), 1)), owners, np.asarray(draws.copies), draws.m
        each = np.split(_Fits(records).shares(*given)[0], len(batch))
        ranks = [rank_of_reference(own, draws.order(r), TIE) for r, own in enumerate(each)]
        return np.asarray((draws.m + 1 - np.array(ranks)) / draws.m)

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        if _is_linear(data := record.data):
            return Sps().oracle(record, theta, draws)
        if not isinstance(data, LinearData):
            return self.p_values(record, theta, draws)
        each = (flipped(data, point, draws.copies, len(draws.order)) for point in theta)
        with np.errstate(all="ignore"):  # a step may go far beyond the wall
            shares = np.array([_plain_shares(data, *own) for own in zip(theta, each, strict=True)])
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

    def _shares(self, theta: FloatArray, m: int) -> tuple[FloatArray, FloatArray]:
        """Z of the first m, (points, m), and V(θ)."""
        least, costs = np.full((len(theta), m), np.inf), np.empty(len(theta))
        for p, point in enumerate(theta):
            errors = flipped(self.model, point, self.signs, m)
            with np.errstate(all="ignore"):
                costs[p] = np.sum(errors[0] ** 2)
                for i, own in enumerate(errors if costs[p] < np.inf else ()):
                    with contextlib.suppress(np.linalg.LinAlgError):  # then it has removed nothing
                        least[p, i] = np.sum(self.model.rebuild(point, own).residuals ** 2)
        return _shares(least, costs), costs

    def at_points(self, theta: FloatArray, q: int = 0) -> IntArray:
        ranks, is_open = np.full(len(theta), self.m), np.ones(len(theta), np.bool_)
        if q and self.m > 2 * _FIRST_COPIES:
            with np.errstate(divide="ignore"):
                logs = -self.model.n * np.log1p(-self._shares(theta, _FIRST_COPIES)[0])
            usual = logs[:, 1:].max(
                axis=1, initial=chi_square_quantile(self.confidence, self.model.d)
            )
            is_open = logs[:, 0] <= _FAR_ABOVE * usual
        shares, _ = self._shares(theta[is_open], self.m)
        ranks[is_open] = rank_of_reference(shares, self.permutation, TIE)
        return ranks

    def _sums(self, theta: FloatArray) -> FloatArray:
        """V(θ) - min V_i."""
        shares, costs = self._shares(theta, self.m)
        with np.errstate(invalid="ignore"):
            return shares * costs[:, None]

    def hints(self) -> Hints:
        thrift = _THRIFTY_WORK / (self.model.n * self.m * self.model.d)
        return super().hints()._replace(far_pieces=False, thrift=min(max(thrift, 0.3), 2.0))


class _Compiled(_Refitted):
    model: PolynomialData

    @functools.cached_property
    def _fits(self) -> "_Fits":
        return _Fits(self.model.records)

    def _shares(self, theta: FloatArray, m: int) -> tuple[FloatArray, FloatArray]:
        return self._fits.shares(theta, np.zeros(len(theta), np.int64), self.signs[None], m)

    def hints(self) -> Hints:
        is_doubtful = self.model.nearly_singular or self.model.nearly_exact
        return super().hints()._replace(is_doubtful=is_doubtful)


class _Fits:
    """Of the copies of some records of a polynomial model."""

    def __init__(self, records: Records) -> None:
        self._records, self._profile = records, Profile(records)

    def shares(
        self, theta: FloatArray, owners: IntArray, signs: ByteArray, m: int
    ) -> tuple[FloatArray, FloatArray]:
        """Z of the first m at each point in the record `owners`, (points, m), and V(θ)."""
        records, profile = self._records, self._profile
        least, costs = np.empty((len(theta), m)), np.empty(len(theta))
        size, units = max(1, _MOST_AT_ONCE // records.n), profile.y_unit[owners]
        with np.errstate(all="ignore"):
            for own in (slice(first, first + size) for first in range(0, len(theta), size)):
                errors = records.signals(theta[own], owners[own])[:, -1] / units[own, None]
                costs[own] = np.vecdot(errors, errors)
                points = np.ascontiguousarray(profile.own(theta[own], owners[own]).T)
                given = errors, signs, m, _scan(records.structure), _enough(costs[own], records.n)
                least[own] = refits.least_costs(profile.records, points, owners[own], *given)
            return _shares(least, costs), costs * units**2


def _enough(costs: FloatArray, n: int) -> FloatArray:
    """A descent ends once a step promises no more."""
    return _PRECISION / n * costs


@functools.cache
def _scan(structure: Structure) -> FloatArray:
    """(points, d): no filters at all, and stable ones that lie densest near the wall."""
    count = len(filters := structure.indices("cdf"))
    scan = np.zeros((structure.d, 1 + _SCANNED * count))
    scan[filters, 1:] = np.sin(np.pi * (ordered_lattice(_SCANNED * count, count).T - 0.5))
    for place in structure.places("cdf"):
        scan[place] = coefficients(scan[place], WALL)
    return np.ascontiguousarray(scan.T)


# The oracle of a polynomial model: the same fit in plain NumPy, for all copies at once.


def _plain_shares(data: LinearData, theta: FloatArray, errors: FloatArray) -> FloatArray:
    structure, each = data.structure, np.arange(len(errors))
    y, u = copies_outputs(data, theta, errors), np.tile(data.u, (len(errors), 1, 1))
    profile = Profile(Records.of(structure, y, u, data.warm_up, data.experiments))
    cost, affine = np.sum(errors[:1] ** 2, axis=1), sorted(structure.affine)

    def moments(x: FloatArray) -> FloatArray:
        signals = profile.records.signals(x, each)
        return np.asarray(signals @ signals.mT)

    scanned, costs = np.repeat(_scan(structure)[:, None], len(each), axis=1), []
    for x in scanned:
        own = moments(x)[:, [*affine, -1]][:, :, [*affine, -1]]
        x[:, affine], promise = _plain_step(own, np.full(len(each), refits.LEAST_DAMPING))
        costs.append(own[:, -1, -1] - promise)
    starts = profile.own(np.tile(theta, (len(each), 1)), each).T, scanned[np.argmin(costs, 0), each]
    enough = _enough(cost, data.n) / profile.y_unit**2
    ends = [_plain_descent(structure, moments, x, enough) for x in starts]
    return np.asarray(_shares((np.min(ends, axis=0) * profile.y_unit**2)[None], cost)[0])


def _plain_descent(
    structure: Structure,
    moments: Callable[[FloatArray], FloatArray],
    x: FloatArray,
    enough: FloatArray,
) -> FloatArray:
    trial, now = x, np.zeros((len(x), structure.d + 1, structure.d + 1))
    now[:, -1, -1], damping, is_going = np.inf, np.zeros(len(x)), np.ones(len(x), np.bool_)
    for _ in range(refits.MOST_STEPS):
        there = moments(trial)
        is_better = is_going & (there[:, -1, -1] < now[:, -1, -1])
        is_better &= all_within(trial, structure.places("cf"), WALL)
        x, now = (
            np.where(is_better[:, None], trial, x),
            np.where(is_better[:, None, None], there, now),
        )
        less = np.maximum(damping / refits.DAMPING_FACTOR, refits.LEAST_DAMPING)
        more = np.maximum(damping * refits.DAMPING_FACTOR, refits.AFTER_FAILURE)
        step, promise = _plain_step(now, damping := np.where(is_better, less, more))
        trial, is_going = x + step, is_going & (promise > enough)
        if not is_going.any():
            break
    return now[:, -1, -1]


def _plain_step(moments: FloatArray, damping: FloatArray) -> tuple[FloatArray, FloatArray]:
    """With what it promises."""
    gram, slope, eye = moments[:, :-1, :-1], moments[:, :-1, -1], np.eye(len(moments[0]) - 1)
    floor = refits.FLOOR * np.minimum(moments[:, -1:, -1:], 1e300) + 1e-300
    system = gram + eye * (damping[:, None, None] * gram + floor)
    step = np.asarray(np.linalg.solve(system, slope[:, :, None])[:, :, 0], np.float64)
    return step, np.vecdot(step, slope)
