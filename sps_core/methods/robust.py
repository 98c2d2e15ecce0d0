"""SPS with the errors clipped and weighed by their sizes, which no flip of signs changes.

    s   = median |N̂| / 0.6745, or the mean size where that is 0
    s_t = max(s, the same of the samples within h = max(3, ⌊√n⌋) of t, over 1.5)
    r_t = N̂_t / s_t, clipped at ± clip

Z_i is what the weighted gradients ψ̄_t / s_t of a copy explain of α_t r_t. The copies are still
rebuilt from α N̂ itself. Here the *weights* are s / s_t and the *targets* are s r_t, which gives Z
the unit of the squared errors and changes no rank.
"""

import contextlib
import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sps_core.arguments.checks import positive_number
from sps_core.arrays import FloatArray, IntArray
from sps_core.methods import plain
from sps_core.methods.method import Method, key
from sps_core.methods.signed import Sps
from sps_core.models import signs
from sps_core.models.batch import Batch
from sps_core.models.families import filter_records
from sps_core.models.indicator import Indicator, explained, flipped, rank_among, whitened
from sps_core.models.linear.data import LinearData
from sps_core.models.linear.experiments import stretches
from sps_core.models.model import Model, outputs_of
from sps_core.models.polynomial.kernels.predictor import Records
from sps_core.models.polynomial.ranking import Ranker
from sps_core.models.record import BatchDraws, Draws, Record
from sps_core.regions import Hints, Region
from sps_core.regions.ellipsoid import Ellipsoid, chi_square_quantile
from sps_core.regions.region import extent_in

_TOLERATED = 1.5  # a stretch is weighed down once its errors are so many times the usual size
_MOST_AT_ONCE = 2**21  # numbers in windows
_MOST_STEPS, _SETTLED = 100, 1e-6  # of the estimate, and the share of ‖r‖² that a step explains
_COLLAPSED = 1e-8  # the median size of the errors over their mean size
_HALVINGS = 10  # of a step
_CAREFUL_PRICE = 15.0  # in points of the fast kernel
_SHORT = 15  # samples for each parameter, up to which a region may have stray pieces


@dataclass(frozen=True)
class RobustSps(Method):
    """SPS with the errors clipped, and weighed down where they are loud.

    A few large errors rule the sums of `Sps`. This has far smaller regions under heavy tails and
    bursts, and slightly larger ones under Gaussian noise. They lie around a robust estimate, and
    need not hold θ̂. It is exact for symmetric noise in open loop, and takes any `Model`.

    Beyond ARX it has far pieces, as `Sps` has. Where half of the errors can be exactly zero, a
    piece may shrink to a point, so the region is then called `truncated`.

    Parameters
    ----------
    clip : float, default 1.345
        An error is clipped at so many robust standard deviations.
    local : bool, default True
        Whether a stretch of large errors gets a larger deviation, and so less weight.

    Attributes
    ----------
    clip, local
        As given.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_core import ArxData, methods
    >>> rng = np.random.default_rng(0)
    >>> u, noise = rng.normal(size=200), rng.standard_cauchy(200)
    >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
    >>> robust = methods.RobustSps().region(ArxData(y, u), rng=0)
    >>> print(robust.volume < methods.Sps().region(ArxData(y, u), rng=0).volume / 5)
    True
    """

    kind = "robust_sps"
    title = "SPS with the errors clipped, and weighed by their local size"
    exact_when = Sps.exact_when
    takes = Model

    clip: float = key("An error is clipped at so many robust standard deviations.", default=1.345)
    local: bool = key("Whether a stretch of large errors gets less weight.", default=True)

    def __post_init__(self) -> None:
        positive_number("clip", self.clip)
        if not isinstance(self.local, bool | np.bool_):
            raise TypeError(f"local must be True or False, not {self.local!r}")

    def draw(self, rng: np.random.Generator, n: int, m: int) -> Draws:
        """Draw packed signs and the permutation, as `SPS` does. See `Method.draw`."""
        return Draws(signs.draw(rng, n, m), rng.permutation(m))

    def bind(self, record: Record, draws: Draws, q: int, effort: float = 1.0) -> Indicator:
        """Give a test that is searched around the robust estimate. See `Method.bind`."""
        if records := filter_records(record.data):
            return _Compiled(self, record.data, draws, q, effort, records)
        return _Robust(self, record.data, draws, q, effort)

    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        return draws.p_values(self.bind(record, draws, 1).at_points(theta))

    def batch_p_values(self, batch: Batch, theta: FloatArray, draws: BatchDraws) -> FloatArray:
        """Rank all the records at once. See `Method.batch_p_values`."""
        if not (records := filter_records(batch)):
            return super().batch_p_values(batch, theta, draws)
        return (draws.m + 1 - _ranker(self, records, draws).ranks(theta)) / draws.m

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        return draws.p_values(_Robust(self, record.data, draws, 1, 1.0).at_points(theta))


def _weights(
    method: RobustSps, sizes: FloatArray, pieces: list[slice], outputs: int = 1
) -> tuple[FloatArray, FloatArray]:
    """From |N̂|, (points, n): the weights, and the factors that make the targets of N̂."""
    gaussian = round(math.sqrt(chi_square_quantile(0.5, outputs) / outputs), 4)  # 0.6745 for one
    median = np.median(sizes, axis=1, keepdims=True)
    s = np.where(median > 0, median / gaussian, sizes.mean(axis=1, keepdims=True))
    weights, usual = np.ones(sizes.shape), _TOLERATED * gaussian * s
    for own in pieces if method.local else ():
        medians = _medians_above(sizes[:, own], max(3, math.isqrt(sizes.shape[1])), usual)
        np.divide(usual, medians, out=weights[:, own], where=medians > usual)
    limits = np.divide(method.clip * s, sizes, out=weights.copy(), where=sizes > 0)
    return weights, np.minimum(weights, limits)


def _medians_above(sizes: FloatArray, h: int, levels: FloatArray) -> FloatArray:
    """Of the windows from t - h to t + h. Most lie below their row's level, and are left at 0."""
    (points, n), t = sizes.shape, np.arange(sizes.shape[1])
    low, high = np.maximum(t - h, 0), np.minimum(t + h + 1, n)
    above, padded = np.zeros((points, n + 1), np.int64), np.full((points, n + 2 * h), np.inf)
    above[:, 1:], padded[:, h:-h] = np.cumsum(sizes > levels, axis=1), sizes
    rows, times = np.nonzero(2 * (above[:, high] - above[:, low]) >= high - low)
    medians, windows = np.zeros(sizes.shape), sliding_window_view(padded, 2 * h + 1, axis=1)
    for first in range(0, len(rows), size := _MOST_AT_ONCE // h):
        own = rows[first : first + size], times[first : first + size]
        ordered, count = np.sort(windows[own]), (high - low)[own[1]]
        medians[own] = ordered[np.arange(len(count)), [(count - 1) // 2, count // 2]].mean(axis=0)
    return medians


def _ranker(method: RobustSps, records: Records, draws: BatchDraws) -> Ranker:
    def weigh(errors: FloatArray) -> tuple[FloatArray, FloatArray]:
        weights, factors = _weights(method, np.abs(errors), stretches(records.starts))
        return weights, factors * errors

    return Ranker(records, draws, weigh)


class _Robust(Indicator):
    """For any model, in plain NumPy."""

    def __init__(
        self, method: RobustSps, model: Model, draws: Draws, q: int, effort: float
    ) -> None:
        super().__init__(model, *draws, q, effort)
        self._method = method

    @cached_property
    def _plain(self) -> Model:
        return plain.model(self.model)

    def _weights(self, errors: FloatArray) -> tuple[FloatArray, FloatArray]:
        """As columns. The size of a vector is its root mean square, once it is whitened."""
        model, outputs = self.model, errors.size // len(errors)
        sizes = np.abs(errors) if errors.ndim == 1 else np.hypot.reduce(whitened(errors[None])[0])
        pieces = model.stretches if isinstance(model, LinearData) else [slice(None)]
        weights, factors = _weights(self._method, np.abs(sizes)[None], pieces, outputs)
        return weights.T, factors.T

    def _values(self, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Z / n of each copy, and the record's targets."""
        errors = flipped(self._plain, theta, self.signs, self.m)
        with np.errstate(all="ignore"):
            weights, factors = self._weights(errors[0])
            targets = errors * (factors if errors.ndim > 2 else factors[:, 0])
            return explained(self._plain.gradients(theta, errors) * weights, targets), targets[0]

    def at_points(self, theta: FloatArray, q: int = 0) -> IntArray:
        return np.array([rank_among(*self._values(x), self.permutation) for x in theta], np.int64)

    def statistics(self, theta: FloatArray) -> FloatArray:
        return self._values(theta)[0]

    def hints(self) -> Hints:
        model = self.model
        is_faint = isinstance(model, LinearData) and (model.nearly_singular or model.nearly_exact)
        hints = super().hints()._replace(far_pieces=model.n <= _SHORT * model.d)
        return hints._replace(is_doubtful=is_faint or not self._own_ellipsoid)

    @cached_property
    def ellipsoid(self) -> Ellipsoid:
        return self._own_ellipsoid or self.model.ellipsoid(self.confidence)

    @cached_property
    def _own_ellipsoid(self) -> Ellipsoid | None:
        """That of asymptotic theory around the robust estimate, unless the estimate collapses.

        It does so onto a fit that is exact for half of the samples, as where the noise is mostly
        zero. The region may then have a piece that is a single point, which no search finds.
        """
        model, usual = self.model, self.model.ellipsoid(self.confidence)
        if not usual.volume > 0 or model.n <= 2 * model.d // outputs_of(model) + 1:
            return None
        with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
            own = self._around(usual)
            sizes = np.abs(model.errors(own.centre))
            has_scale = np.median(sizes) > _COLLAPSED * sizes.mean() and own.volume < math.inf
            if has_scale and own.volume > 0 and self.closeness(own.centre[None])[0] > 0:
                return own
        return None

    def _around(self, start: Ellipsoid) -> Ellipsoid:
        """The estimate at which the record's own sum is zero, by reweighted least squares."""
        model, theta = self.model, start.centre
        for _ in range(_MOST_STEPS):
            own = model.errors(theta)
            (weights, factors), errors = self._weights(own), own.reshape(model.n, -1)
            (psi,), targets = model.gradients(theta, own[None]), factors * errors
            basis, triangle = np.linalg.qr(psi * (root := np.sqrt(weights * factors)))
            along = basis.T @ (root * errors)
            step, cost = np.linalg.solve(triangle, along).T.ravel(), np.sum((root * errors) ** 2)
            trials = (theta + share * step for share in 0.5 ** np.arange(_HALVINGS))
            lower = (x for x in trials if np.sum((root.T * model.errors(x).T) ** 2) < cost)
            is_settled = np.sum(along**2) < _SETTLED * np.mean(targets**2)
            if is_settled or (further := next(lower, None)) is None:
                break
            theta = further
        # Only the errors that are not clipped give the sum a slope.
        slope = max(np.mean(factors == weights), 1 / model.n)
        factor = np.linalg.qr((psi * weights)[:, ::-1]).R[::-1, ::-1]  # lower, as that of ARX is
        factor *= np.sign(factor.diagonal())[:, None]
        shape = np.linalg.cholesky(targets.T @ targets / model.n)
        size = float(np.prod(shape.diagonal() ** (1 / len(shape))))
        return dataclasses.replace(
            start,
            centre=theta,
            factor=np.kron(np.linalg.inv(shape / size), factor),
            inverse=np.asarray(np.kron(shape / size, np.linalg.inv(factor)), np.float64),
            level=chi_square_quantile(self.confidence, model.d) * (size / slope) ** 2,
        )

    def region(self, grid: int | None, max_pole: float) -> Region:
        """Its extent is in the units of least squares, as that of every method is."""
        region = super().region(grid, max_pole)
        region.extent = extent_in(region, self.model.ellipsoid(self.confidence))
        return region


class _Compiled(_Robust):
    def __init__(
        self, method: RobustSps, model: Model, draws: Draws, q: int, effort: float, records: Records
    ) -> None:
        super().__init__(method, model, draws, q, effort)
        self._ranker = _ranker(method, records, BatchDraws.listed([draws]))

    def at_points(self, theta: FloatArray, q: int = 0) -> IntArray:
        (ranks,) = self._ranker.ranks(theta, q)
        self.extra_work = _CAREFUL_PRICE * self._ranker.careful_count
        return np.asarray(ranks)

    def _sums(self, theta: FloatArray) -> FloatArray:
        return self._ranker.sums(theta)
