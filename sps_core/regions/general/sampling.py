"""Find a region of any shape, and measure it without bias, from a fixed budget of points.

A survey at every distance finds its pieces. Samples from a cover of those fill them in, and
climbers follow them to their ends. A last sample, which nothing adapts to, gives the volume.
"""

import math

import numpy as np
from scipy.special import stdtrit

from sps_core.arrays import FloatArray, IntArray
from sps_core.regions.frame import Frame, Objectives
from sps_core.regions.general import scatter
from sps_core.regions.general.climbing import Climbers, starts
from sps_core.regions.general.cover import Cover
from sps_core.regions.seams import FARTHEST, Seen

#: Shares of the budget. The last sample takes what is left, but for a reserve.
_SURVEY, _PILOT, _CLIMBS, _LAST, _RESERVE = 0.22, 0.06, 0.34, 0.15, 0.05
_SEEKING = 0.02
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
        self._surveyed = self._unfinished = False

    def test(self, z: FloatArray) -> FloatArray:
        """Their closeness. They are remembered, and charged to the budget."""
        before, closeness = self._frame.test.extra_work(), self._frame.closeness(z)
        count = int(np.count_nonzero(closeness != -np.inf))
        cost = count + self._frame.test.extra_work() - before
        self._spent += cost
        self._price = (cost + 20 * self._price) / (count + 20)
        self._hits = np.concatenate([self._hits, z[closeness > 0]])
        if len(self._misses) < self._budget:
            self._misses = np.concatenate([self._misses, z[~(closeness > 0)]])
        return closeness

    def explore(self, known: FloatArray) -> Seen:
        self._hits = np.unique(np.concatenate([self._hits, known]), axis=0)
        if not self._surveyed:
            self._survey()
        if len(self._hits) and self._reach < FARTHEST:
            self._pilot()
            ends = Objectives.distance(self._frame.d), Objectives.bounds(self._frame)
            both = Objectives(*map(np.concatenate, zip(*ends, strict=True)))
            self._unfinished = self._climb(both, self._affordable(_CLIMBS) * self._price)
        return self._seen(self._volume, 0.0)

    def finish(self, seen: Seen) -> Seen:
        if not len(self._hits):
            return seen
        if self._reach < FARTHEST or not len(self._sample):
            self._pilot()
        count = max(self._budget * (1 - _RESERVE) - self._spent, _LAST * self._budget / 2)
        cover, before = self._cover(), self._reach
        volumes = self._measure(cover, max(8, int(count / self._price) // _SAMPLES), _SAMPLES)
        if 1.05 * before < self._reach < FARTHEST:  # it has come upon a further piece
            self._climb(Objectives.distance(self._frame.d), _RESERVE * self._budget / 2)
        # Student's factor makes two standard errors a 95 % interval, although they are estimated.
        error = volumes.std(ddof=1) / math.sqrt(_SAMPLES) * stdtrit(_SAMPLES - 1, 0.975) / 2
        found = self._seen(float(volumes.mean()), float(error))
        if seen.reach > found.reach:
            return found._replace(points=seen.points, truncated=seen.truncated, reach=seen.reach)
        return found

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
        truncated = self._unfinished or self._reach >= FARTHEST
        return Seen(volume, error, self._hits, spacing, truncated, self._reach)

    def _survey(self) -> None:
        """Until something is found, go on around the closest point, or afresh if none is closer."""
        frame, rng, d, self._surveyed = self._frame, self.rng, self._frame.d, True
        count = int(_SURVEY * self._budget / max(1.0, frame.test.thrift))
        z = np.concatenate([np.zeros((1, d)), scatter.survey(rng, count, d)])
        if (own := frame.test.shape) and np.isfinite(own.axes).all():
            near = scatter.survey(rng, count // 4, d).clip(-FARTHEST, FARTHEST) / 2
            theta = own.centre + np.concatenate([z[:1], near]) @ own.axes.T
            near = (
                (theta - frame.centre) @ frame.ellipsoid.factor.T / math.sqrt(frame.ellipsoid.level)
            )
            z = np.concatenate([np.delete(z, np.s_[1::4], axis=0), near])
        closeness = self.test(z)
        for _ in range(8 * (frame.test.thrift > 1)):  # small pieces lie mostly near
            self.test(scatter.survey(rng, self._affordable(_NEAR_SURVEY / max(d, 2) / 8), d, _NEAR))
        for _ in range(_TURNS):
            if len(self._hits) or self._spent > self._budget / 2:
                return
            finite = closeness[np.isfinite(closeness)]
            if len(finite) and finite.max() > np.median(finite):
                best = z[np.argsort(-np.nan_to_num(closeness, nan=-np.inf))[: d + 2]]
                width = np.linalg.norm(best - best[0], axis=1).mean()
                new = best[0] + width / 4 * scatter.survey(rng, self._affordable(_SEEKING), d)
            else:
                new = scatter.survey(rng, self._affordable(_SURVEY / 2), d)
            z, closeness = np.concatenate([z, new]), np.concatenate([closeness, self.test(new)])

    def _cover(self) -> Cover:
        """Beyond the search's range nothing is measured."""
        near = np.vecdot(self._hits, self._hits) < FARTHEST**2
        cover = Cover(self._hits[near] if near.any() else self._hits, self._misses)
        cover.favour(self._sample, self._weights)
        return cover

    def _pilot(self) -> None:
        """In two halves, since the first may show that the cover is too small."""
        for _ in range(2):
            self._volume = float(self._measure(self._cover(), self._affordable(_PILOT / 2), 1)[0])

    def _measure(self, cover: Cover, count: int, samples: int) -> FloatArray:
        """The volume by each of some samples, in which about `count` points are tested."""
        if self._frame.domain:
            allowed = self._frame.allows(cover.draw(self.rng, 512)).mean()
            count = count if allowed == 1 else int(0.95 * count / max(allowed, 1 / _MOST_REJECTED))
        z = np.concatenate([cover.draw(self.rng, max(1, count)) for _ in range(samples)])
        inside, weights = self.test(z) > 0, np.zeros(len(z))
        weights[inside] = cover.weights(z[inside])
        self._sample = np.concatenate([self._sample, z[inside]])
        self._weights = np.concatenate([self._weights, weights[inside]])
        return np.asarray(weights.reshape(samples, -1).mean(axis=1))

    def _climb(self, objectives: Objectives, allowance: float) -> bool:
        """Whether some climber was still running outwards when the allowance was spent."""
        d, hits, limit = self._frame.d, self._hits, self._spent + allowance
        trials, cover = 2 + d, self._cover()
        size = float(np.linalg.norm(cover.pieces[0].axes, 2))
        each = int(np.clip(allowance / (len(objectives.linear) * trials * 12 * d), 1, 4))
        chosen = starts(hits, objectives, each + 2, size / 2)
        curved = np.asarray(objectives.quadratic.any(axis=(1, 2)))  # and so with many peaks
        owner, rank = np.nonzero(np.arange(each + 2) < each + 2 * curved[:, None])
        z = hits[chosen[owner, rank]]
        climbers = Climbers(objectives.select(owner), z, cover.tightest(z) * 0.3 / math.sqrt(d))
        up = scatter.unit((climbers.slopes[:, None] @ climbers.roots)[:, 0])
        climbers.roots = climbers.roots @ (np.eye(d) - 0.6 * up[:, :, None] * up[:, None])

        def land(trial: FloatArray, _: IntArray) -> FloatArray:
            inside = self.test(trial.reshape(-1, d)).reshape(*trial.shape[:2], 1) > 0
            return np.where(inside, trial, np.nan)

        for _ in range(_TURNS):
            values, hopes, leaders = climbers.values, climbers.hopes, np.full(len(curved), -np.inf)
            np.maximum.at(leaders, owner, values)
            whole = np.linalg.norm(climbers.slopes @ cover.pieces[0].axes, axis=1)
            going = (hopes > _PRECISION * whole) & (values + 8 * hopes > leaders[owner])
            running = hopes > 0.3 * whole
            if self._reach >= FARTHEST:
                return True
            going = running if running.any() else going  # they decide whether it is bounded
            if not going.any() or self._spent + trials * going.sum() > limit:
                break
            climbers.step(land, self.rng, np.flatnonzero(going), trials, uphill=True)
        return bool(running.any())
