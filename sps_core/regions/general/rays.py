"""Measure a region that is star-shaped, along rays from a point inside it.

If the ray along the unit vector ω leaves the region at the distance r(ω), the volume is that of the
unit ball times the mean of r^d. A test's margins are nearly quadratic, so quadratics that are
fitted to them give r on thousands of rays at next to no cost. Exact margins on a few dozen rays
then measure what that leaves, and points inside and beyond the rays' ends test the shape.
"""

import functools
import math
from typing import NamedTuple, Self

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.regions.ellipsoid import ball_volume
from sps_core.regions.frame import Frame, Objectives
from sps_core.regions.general.climbing import FEW_DIMENSIONS, Climbers, starts
from sps_core.regions.general.scatter import spokes, unit
from sps_core.regions.seams import MarginTest, Seen

_ERROR = 0.004  # of the volume, from each of its two parts
_FIRST_RAYS, _FIRST_EXACT = 1024, 32
_MOST_RAYS, _MOST_EXACT = 2**15, 256
_ROUNDEST = 2.5  # the longest ray over the median one
_SETTLED = 2e-3  # of a ray's length: a step that leaves an error far smaller still
_ROUGH = 0.03  # an error in the rays' lengths at which climbers need the exact margins
_CHECKS = 60
_BATCH = 2**16  # rays times margins
_RETREATS = 1 - np.array([1e-4, 5e-4, 2e-3, 0.01, 0.03, 0.1, 0.3])


_pairs = functools.cache(np.triu_indices)


class Quadratics(NamedTuple):
    """At the distance r along ω, the margins are level + r ω · slope + r² (ω ⊗ ω) · bend."""

    level: FloatArray
    slope: FloatArray
    bend: FloatArray

    @classmethod
    def fitted(cls, x: FloatArray, margins: FloatArray) -> Self:
        terms = np.column_stack([np.ones(len(x)), x, _products(x)])
        weights = np.linalg.solve(terms.T @ terms, terms.T @ margins)
        return cls(weights[0], weights[1 : 1 + x.shape[1]], weights[1 + x.shape[1] :])

    def at(self, x: FloatArray) -> FloatArray:
        return np.asarray(self.level + x @ self.slope + _products(x) @ self.bend)

    def select(self, chosen: IntArray) -> "Quadratics":
        return Quadratics(self.level[chosen], self.slope[:, chosen], self.bend[:, chosen])

    def roots(self, directions: FloatArray, extra_bend: FloatArray | float = 0.0) -> FloatArray:
        """How far each margin stays positive, (…, margins): 0 if nowhere, and huge if for ever."""
        half = directions @ (self.slope / 2)
        fall = np.maximum(-(_products(directions) @ self.bend + extra_bend), 1e-9)
        square = half * half + fall * self.level
        return np.asarray((half + np.sqrt(np.abs(square))) / fall * (square > 0))


def _products(x: FloatArray) -> FloatArray:
    one, other = _pairs(x.shape[-1])
    return np.asarray(x[..., one] * x[..., other])


class NotStarShapedError(Exception):
    """Rays cannot be trusted with this region."""


class Rays:
    def __init__(
        self, frame: Frame, test: MarginTest, rng: np.random.Generator, effort: float
    ) -> None:
        self._frame, self._test, self.rng, self._effort = frame, test, rng, effort
        self._origin, self._rough = np.zeros(frame.d), False
        self.hits = np.empty((0, frame.d))  #: that the test has confirmed
        self.error = 0.0  #: of the quadratics, as a share of the rays' lengths

    def measure(self) -> Seen:
        d = self._frame.d
        with np.errstate(all="ignore"):
            self._fit()
            powers = self._by_quadratics()
            left = self._what_they_leave(powers)
        volume = ball_volume(d) * (powers.mean() + left.mean())
        error = math.hypot(*(x.std(ddof=1) / math.sqrt(len(x)) for x in (powers, left)))
        reach = float(np.linalg.norm(self.maximise(Objectives.distance(d))))
        spacing = np.ptp(self._ends, axis=0) / 12
        return Seen(volume, ball_volume(d) * error, self.hits, spacing, False, reach)

    def _by_quadratics(self) -> FloatArray:
        """r^d on many rays."""
        powers, most = np.empty(0), _MOST_RAYS * self._effort
        while len(powers) < _FIRST_RAYS or (len(powers) < most and self._is_vague(powers, powers)):
            directions = self._directions(max(_FIRST_RAYS, len(powers)))
            lengths = self._lengths(self._model, directions)
            if not lengths.max() < _ROUNDEST * np.median(lengths):
                raise NotStarShapedError
            powers = np.concatenate([powers, lengths**self._frame.d])
        self._ends = self._origin + lengths[:, None] * directions
        self._lead(directions[:_FIRST_RAYS], lengths[:_FIRST_RAYS])
        return powers

    def _what_they_leave(self, powers: FloatArray) -> FloatArray:
        """The exact r^d less theirs, on further rays. Where that is much, climbers take care."""
        left, ends, d = np.empty(0), [], self._frame.d
        least, most = float(_FIRST_EXACT), _MOST_EXACT * self._effort
        while len(left) < least or (len(left) < most and self._is_vague(left, powers)):
            directions = self._directions(max(_FIRST_EXACT, len(left) // 2))
            guesses = self._lengths(self._model, directions)
            lengths = self._exact_lengths(directions, guesses)
            if np.isnan(lengths).any():
                raise NotStarShapedError
            if not len(left):
                self._check(directions, lengths)
                self.error = math.sqrt(np.mean((lengths / guesses - 1) ** 2))
                self._rough = self.error > _ROUGH / min(self._frame.hints.thrift, 4)
                least *= 1 + self._rough * 3 * self._frame.hints.thrift
            left = np.concatenate([left, lengths**d - guesses**d])
            ends.append(self._origin + lengths[:, None] * directions)
        if self._rough:
            self._ends, self._leading = np.concatenate(ends), np.arange(len(self._model.level))
        return left

    def _is_vague(self, terms: FloatArray, powers: FloatArray) -> bool:
        return bool(terms.std() > _ERROR * powers.mean() * math.sqrt(len(terms) / self._effort))

    def maximise(self, objectives: Objectives) -> FloatArray:
        """Climb on the quadratics, which are corrected now and then where each climber stands."""
        d, count = self._frame.d, len(objectives.linear)
        each = (min(3 * d, 2 * d + 8) if objectives.quadratic.any() else 3) * math.ceil(
            self._effort**0.25
        )
        size = float(np.linalg.norm(self._ends - self._origin, axis=1).mean())
        z = self._ends[starts(self._ends, objectives, each, 0.4 * size).ravel()]
        owner, roots = np.repeat(np.arange(count), each), np.tile(np.eye(d), (len(z), 1, 1))
        climbers = Climbers(objectives.select(owner), z, roots * 0.25 * size / math.sqrt(d))
        extra, active = np.zeros((len(z), 1, len(self._leading))), np.arange(len(z))
        model = self._model.select(self._leading)

        def land(trial: FloatArray, own: IntArray) -> FloatArray:
            directions = unit(trial - self._origin)
            lengths = self._lengths(model, directions, extra[own])
            return np.asarray(self._origin + lengths[..., None] * directions)

        def land_exactly(trial: FloatArray, own: IntArray) -> FloatArray:
            x = (land(trial, own) - self._origin).reshape(-1, d)
            lengths = self._exact_lengths(unit(x), np.linalg.norm(x, axis=1), turns=5)
            return np.asarray(self._origin + lengths[:, None] * unit(x)).reshape(trial.shape)

        long, short = (6 + d, 2 + d) if d > 2 else (3, 3)  # a curve is climbed sooner
        with np.errstate(all="ignore"):
            for turns, kept in ((long, max(2, each // 2)), (long, max(1, each // 6)), (short, 1)):
                for _ in range(turns):
                    how = land_exactly if self._rough and d <= FEW_DIMENSIONS else land
                    climbers.step(how, self.rng, active, 6 + d, uphill=False)
                x = climbers.z[active] - self._origin
                extra[active, 0] = self._extra_bend(x)[:, self._leading]
                climbers.z[active] = land(climbers.z[active, None], active)[:, 0]
                values = climbers.values[active].reshape(count, -1)
                order = np.argsort(-values, axis=1)[:, :kept]
                active = np.take_along_axis(active.reshape(count, -1), order, axis=1).ravel()
            x = climbers.z[active] - self._origin
            lengths = self._exact_lengths(unit(x), before := np.linalg.norm(x, axis=1))
            x = unit(x) * np.where(np.isnan(lengths), before, lengths)[:, None]
        for retreat in _RETREATS:
            if not len(x := x[~self._confirm(self._origin + retreat * x)]):
                break
        return objectives.best(self.hits)

    def _confirm(self, z: FloatArray) -> np.ndarray:
        inside = self._frame.holds(z)
        self.hits = np.concatenate([self.hits, z[inside]])
        return inside

    def _directions(self, count: int) -> FloatArray:
        return unit(self.rng.standard_normal((count, self._frame.d)))

    def _margins(self, x: FloatArray) -> FloatArray:
        """One that overflows is taken to be far below zero. The test itself has the last word."""
        margins = self._test.margins(self._frame.theta(self._origin + x))
        return np.where(np.isfinite(margins), margins, -1e3)

    def _fit(self) -> None:
        """Around the ellipsoid's boundary, or that of its part in Θ_c."""
        frame, d = self._frame, self._frame.d
        shares, directions = spokes(self.rng, 512, d)
        ball = shares[:, None] ** (1 / d) * directions
        if not (allowed := frame.allows(ball)).all():
            if allowed.sum() < 16:
                raise NotStarShapedError
            self._origin = ball[allowed].mean(axis=0)
        if not self._confirm(self._origin[None])[0]:
            raise NotStarShapedError
        directions = self._directions((d + 1) * (d + 2) + 8)
        lengths = np.where(np.arange(len(directions)) % 6, 1.0, 0.3)
        x = self._cut(directions, lengths * self.rng.uniform(0.9, 1.1, len(lengths)))[:, None]
        self._model = Quadratics.fitted(x * directions, self._margins(x * directions))

    def _lead(self, directions: FloatArray, lengths: FloatArray) -> None:
        """Note the margins that come near deciding some ray's end. Climbers need no others."""
        size, longest = max(1, _BATCH // len(self._model.level)), 0.0
        for first in range(0, len(lengths), size):
            roots = self._model.roots(directions[first : first + size])
            longest = np.maximum(longest, (roots / lengths[first : first + size, None]).max(axis=0))
        enough = min(0.9, np.sort(longest)[-self._test.needed])
        self._leading = np.flatnonzero(longest >= enough)

    def _lengths(
        self, model: Quadratics, directions: FloatArray, extra_bend: FloatArray | None = None
    ) -> FloatArray:
        """By the quadratics, and within Θ_c."""
        needed, lengths = self._test.needed, np.empty(directions.shape[:-1])
        size = max(1, _BATCH * directions.shape[-1] // (directions[0].size * len(model.level)))
        for first in range(0, len(directions), size):
            own = slice(first, first + size)
            roots = model.roots(directions[own], 0.0 if extra_bend is None else extra_bend[own])
            lengths[own] = np.partition(roots, -needed, axis=-1)[..., -needed]
        flat = directions.reshape(-1, self._frame.d)
        return self._cut(flat, lengths.clip(1e-9, 1e3).ravel()).reshape(lengths.shape)

    def _cut(self, directions: FloatArray, lengths: FloatArray) -> FloatArray:
        if self._frame.domain:
            steps = lengths[:, None] * directions
            beyond = ~self._frame.allows(self._origin + steps)
            lengths[beyond] *= self._frame.share_allowed(self._origin, steps[beyond], 13)
        return lengths

    def _extra_bend(self, x: FloatArray) -> FloatArray:
        """What makes each quadratic exact at these points."""
        return np.asarray((self._margins(x) - self._model.at(x)) / np.vecdot(x, x)[:, None])

    def _exact_lengths(
        self, directions: FloatArray, guesses: FloatArray, turns: int = 14
    ) -> FloatArray:
        """The quadratics, corrected at each guess, give the next, unless it leaves the bracket.

        A ray that has not settled in so many turns gets NaN.
        """
        lengths, todo = guesses.copy(), np.arange(len(guesses))
        low, high = np.zeros(len(todo)), np.full(len(todo), np.inf)
        for turn in range(turns):
            now, own = lengths[todo], directions[todo]
            new = self._lengths(self._model, own, self._extra_bend(now[:, None] * own))
            low[todo] = np.where(new >= now, now, low[todo])
            high[todo] = np.where(new < now, now, high[todo])
            bracketed = np.isfinite(high[todo]) & (low[todo] > 0)
            halve = bracketed & ((new < low[todo]) | (new > high[todo]) | (turn % 3 == 2))
            lengths[todo] = np.where(halve, (low + high)[todo] / 2, new.clip(now / 1.5, now * 1.5))
            if not len(todo := todo[np.abs(lengths[todo] / now - 1) > _SETTLED]):
                return lengths
        lengths[todo] = np.nan
        return lengths

    def _check(self, directions: FloatArray, lengths: FloatArray) -> None:
        """Points within the rays' ends must be members, and those beyond must not."""
        frame, rng = self._frame, self.rng
        within = lengths * rng.uniform(0.1, 0.97, len(lengths)) ** (1 / frame.d) * 0.99
        beyond = lengths * rng.uniform(1.02, 1.3, len(lengths))
        inside = self._confirm(
            self._origin + np.r_[within[:, None] * directions, beyond[:, None] * directions]
        )
        if not inside[: len(lengths)].all() or inside[len(lengths) :].any():
            raise NotStarShapedError
        scattered = float(np.linalg.norm(self._ends, axis=1).max()) > frame.hints.usual_reach
        count = int(_CHECKS * self._effort * (8 * frame.hints.thrift if scattered else 1))
        shares, directions = spokes(rng, count, frame.d)
        lengths = (
            self._lengths(self._model, directions) * 1.3 * (20.0 if scattered else 3.0) ** shares
        )
        for z in frame.within_means(self._origin + lengths[:, None] * directions, count):
            if self._confirm(z).any():
                raise NotStarShapedError
