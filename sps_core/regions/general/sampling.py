"""Find a region of any shape, and measure it without bias, from a fixed budget of points.

A survey at every distance finds its pieces. Samples from a cover of those fill them in, and
climbers follow them to their ends. A last sample, which nothing adapts to, gives the volume.
"""

import math

import numpy as np
from scipy.special import stdtrit

from sps_core.arrays import FloatArray, IntArray
from sps_core.regions.frame import Frame, Objectives
from sps_core.regions.general import hills, scatter
from sps_core.regions.general.climbing import Climbers, starts
from sps_core.regions.general.cover import Cover, enclose, tightest
from sps_core.regions.seams import FAR, FARTHEST, Chart, Seen

#: Shares of the budget. The last sample takes what is left, but for a reserve.
_SURVEY, _PILOT, _CLIMBS, _LAST, _RESERVE = 0.28, 0.06, 0.25, 0.15, 0.05
_HILLS, _SEEKING, _SCOUTS = 0.12, 0.55, 0.2
_NEAR_SURVEY = 0.8  # over d, for a test that can afford more than the usual
_NEAR = 6.0  # radii of the ellipsoid
_SAMPLES = 8  # independent ones, whose spread gives the standard error
_MOST_REJECTED = 64  # draws outside Θ_c, for each that is tested
_PRECISION = 6e-4  # of the region's size
_TURNS = 120


class Sampling:
    def __init__(self, frame: Frame, rng: np.random.Generator, budget: int) -> None:
        self._frame, self.rng, self._budget, self._spent = frame, rng, budget, 0.0
        self._price = 1.0  #: of the latest points
        self._hits = self._misses = self._sample = np.empty((0, frame.d))
        self._weights = np.empty(0)  #: the volume that each point of `_sample` stands for
        self._volume = 0.0  #: by the latest pilot
        self._range = FARTHEST  #: beyond which a region counts as unbounded
        self._surveyed = self._unfinished = False

    def test(self, z: FloatArray) -> FloatArray:
        """Their closeness. They are remembered, and charged to the budget."""
        before, closeness = self._frame.test.extra_work, self._frame.closeness(z)
        count = int(np.count_nonzero(closeness != -np.inf))
        cost = count + self._frame.test.extra_work - before
        self._spent += cost
        self._price = (cost + 20 * self._price) / (count + 20)
        self._hits = np.concatenate([self._hits, z[closeness > 0]])
        if len(self._misses) < self._budget:
            self._misses = np.concatenate([self._misses, z[~(closeness > 0) & ~np.isnan(z[:, 0])]])
        return closeness

    def scout(self, chart: Chart) -> float:
        """Test the model's own points. It gives the distance of the farthest member among them."""
        theta = chart.points(chart.survey(self.rng, int(_SCOUTS * self._budget)))
        z = self._frame.z(theta[np.isfinite(theta).all(axis=1)])
        # With little noise, Θ_c itself spans more radii of the ellipsoid than any fixed range.
        self._range = max(FARTHEST, 8 * np.linalg.norm(z, axis=1).max(initial=0.0))
        for share in self._frame.within_means(z, _SCOUTS * self._budget / 2):
            self.test(share)
        return self._reach

    def explore(self, known: FloatArray) -> Seen:
        self._hits = np.unique(np.concatenate([self._hits, known]), axis=0)
        if not self._surveyed:
            self._survey()
        if len(self._hits) and self._reach < self._range:
            self._pilot()
            ends = Objectives.distance(self._frame.d), Objectives.bounds(self._frame)
            both = Objectives(*map(np.concatenate, zip(*ends, strict=True)))
            self._unfinished = self._climb(both, self._affordable(_CLIMBS) * self._price)
        return self._seen(self._volume, 0.0)

    def finish(self, seen: Seen) -> Seen:
        if not len(self._hits):
            return seen
        if self._reach < self._range or not len(self._sample):
            self._pilot()
        count = max(self._budget * (1 - _RESERVE) - self._spent, _LAST * self._budget / 2)
        cover, before, earlier = self._cover(), self._reach, len(self._sample)
        volumes, grain = self._measure(
            cover, max(8, int(count / self._price) // _SAMPLES), _SAMPLES
        )
        if 1.05 * before < self._reach < self._range:  # it has come upon a further piece
            self._climb(Objectives.distance(self._frame.d), _RESERVE * self._budget / 2)
        # Student's factor makes two standard errors a 95 % interval, although they are estimated.
        error = volumes.std(ddof=1) / math.sqrt(_SAMPLES) * stdtrit(_SAMPLES - 1, 0.975) / 2
        # Even samples often agree to the last point, and still err by what one point stands for.
        seen = self._seen(float(volumes.mean()), math.hypot(error, grain))
        weights, far = self._weights[earlier:], np.linalg.norm(self._sample[earlier:], axis=1) > FAR
        is_whole = seen.volume > 0 and self._reach < self._range
        return seen._replace(far_share=float(weights @ far / weights.sum()) if is_whole else None)

    def maximise(self, objectives: Objectives) -> FloatArray:
        each = _CLIMBS * self._budget / (2 * self._frame.d + 1)
        self._climb(objectives, each * len(objectives.linear))
        return objectives.best(self._hits)

    @property
    def _reach(self) -> float:
        return math.sqrt(np.vecdot(self._hits, self._hits).max(initial=0.0))

    def _affordable(self, share: float) -> int:
        left = self._budget * (1 - _LAST - _RESERVE) - self._spent
        return max(int(max(min(share * self._budget, left), self._budget / 100) / self._price), 8)

    def _seen(self, volume: float, error: float) -> Seen:
        spacing = (
            np.ptp(self._hits, axis=0) / 20 + 1e-6 if len(self._hits) else np.zeros(self._frame.d)
        )
        truncated = self._unfinished or self._reach >= self._range
        return Seen(volume, error, self._hits, spacing, truncated, self._reach)

    def _survey(self) -> None:
        """Again and again, while nothing is found and the budget lasts."""
        frame, self._surveyed = self._frame, True
        count = int(_SURVEY * self._budget / max(1.0 + 2 * bool(frame.chart), frame.hints.thrift))
        spare = frame.hints.thrift > 1 and not frame.chart
        for turn in range(_TURNS):
            z = np.concatenate([np.zeros((1, frame.d)), scatter.survey(self.rng, count, frame.d)])
            if not turn and (own := frame.hints.shape) and np.isfinite(own.axes).all():
                near = scatter.survey(self.rng, count // 4, frame.d, _NEAR) / 2
                near = frame.z(own.centre + np.concatenate([z[:1], near]) @ own.axes.T)
                z = np.concatenate([np.delete(z, np.s_[1::4], axis=0), near])
            closeness = self.test(z)
            allowance = self._affordable(_HILLS if len(self._hits) else 3 * _HILLS)
            hills.ascend(self.test, z, closeness, self.rng, allowance)
            for _ in range(8 * (spare and not turn)):  # small pieces lie mostly near
                more = self._affordable(_NEAR_SURVEY / max(frame.d, 2) / 8)
                self.test(scatter.survey(self.rng, more, frame.d, _NEAR))
            if len(self._hits) or self._spent > _SEEKING * self._budget:
                return
            count = self._affordable(_SURVEY / 2)

    def _groups(self) -> tuple[FloatArray, FloatArray]:
        """The hits; with a chart, the near and the far ones. None is beyond the search's range."""
        radii = np.linalg.norm(self._hits, axis=1)
        kept = radii < self._range if (radii < self._range).any() else radii >= 0
        far = (radii > FAR) & bool(self._frame.chart)
        return self._hits[kept & ~far], self._hits[kept & far]

    def _cover(self, *, widely: bool = False) -> Cover:
        cover = Cover(*self._groups(), self._misses, self._frame)
        cover.favour(self._sample, self._weights, widely)
        return cover

    def _pilot(self) -> None:
        """In two halves, since the first may show that the cover is too small."""
        for _half in range(2):
            volumes, _ = self._measure(self._cover(widely=True), self._affordable(_PILOT / 2), 1)
            self._volume = float(volumes[0])

    def _measure(self, cover: Cover, count: int, samples: int) -> tuple[FloatArray, float]:
        """The volume by each of some samples of about `count` tests, and what one hit adds."""
        if self._frame.domain or self._frame.chart:
            allowed = self._frame.allows(cover.draw(self.rng, 512)).mean()
            count = count if allowed == 1 else int(0.95 * count / max(allowed, 1 / _MOST_REJECTED))
        z = np.concatenate([cover.draw(self.rng, max(1, count)) for _ in range(samples)])
        inside, weights = self.test(z) > 0, np.zeros(len(z))
        weights[inside] = cover.weights(z[inside])
        self._sample = np.concatenate([self._sample, z[inside]])
        self._weights = np.concatenate([self._weights, weights[inside]])
        return weights.reshape(samples, -1).mean(axis=1), float(weights.max()) / len(z)

    def _climb(self, objectives: Objectives, allowance: float) -> bool:
        """Whether some climber was still running outwards when the allowance was spent."""
        d, hits, limit = self._frame.d, self._hits, self._spent + allowance
        trials, pieces = 2 + d, enclose(*self._groups(), self._misses)
        axes = max(pieces, key=lambda piece: piece.volume).axes
        size = float(np.linalg.norm(axes, 2))
        each = int(np.clip(allowance / (len(objectives.linear) * trials * 12 * d), 1, 4))
        chosen = starts(hits, objectives, each + 2, size / 2)
        curved = np.asarray(objectives.quadratic.any(axis=(1, 2)))  # and so with many peaks
        owner, rank = np.nonzero(np.arange(each + 2) < each + 2 * curved[:, None])
        z = hits[chosen[owner, rank]]
        climbers = Climbers(objectives.select(owner), z, tightest(pieces, z) * 0.3 / math.sqrt(d))
        up = scatter.unit((climbers.slopes[:, None] @ climbers.roots)[:, 0])
        climbers.roots = climbers.roots @ (np.eye(d) - 0.6 * up[:, :, None] * up[:, None])

        def land(trial: FloatArray, _: IntArray) -> FloatArray:
            inside = self.test(trial.reshape(-1, d)).reshape(*trial.shape[:2], 1) > 0
            return np.where(inside, trial, np.nan)

        for _ in range(_TURNS):
            values, hopes, leaders = climbers.values, climbers.hopes, np.full(len(curved), -np.inf)
            np.maximum.at(leaders, owner, values)
            whole = np.linalg.norm(climbers.slopes @ axes, axis=1)
            going = (hopes > _PRECISION * whole) & (values + 8 * hopes > leaders[owner])
            running = hopes > 0.3 * whole
            if self._reach >= self._range:
                return True
            going = running if running.any() else going  # they decide whether it is bounded
            if not going.any() or self._spent + trials * going.sum() > limit:
                break
            climbers.step(land, self.rng, np.flatnonzero(going), trials, uphill=True)
        return bool(running.any())
