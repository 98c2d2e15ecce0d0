"""Push points of a region further in many dimensions, where hardly any random step leads uphill.

`shoot` needs only a test. It follows the rays on which an ellipsoid would have its best points.

`ascend` follows the slopes of a test's margins. The record's own sum grows like |z|², so near a
point z each margin is about

    margin + slope · s - bend |s|²,

and is positive in a ball of steps s. A member needs only some of its margins. For a few choices of
those, the best step that all their balls hold is tried, and the test itself has the last word.
"""

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.regions.frame import Frame, Objectives
from sps_core.regions.general.climbing import starts
from sps_core.regions.general.scatter import unit
from sps_core.regions.seams import MarginTest

#: How many climbers each objective has in each turn. A curved one has many peaks, and gets more.
_CLIMBERS, _FOR_CURVED = (3, 3, 2, 1, 1, 1, 1, 1), 4
_DIFFERENCE = 1e-4
#: The margins that are largest so far ahead of a point, in radii of the ellipsoid, are one choice.
_AHEAD = np.array([0.0, 0.15, 0.5])
_SHARES = np.array([0.97, 0.7, 0.3])  # of a step, each of which is tried
_WEIGHINGS, _HALVINGS = 30, 11
_OVERSHOOT = 2.0  # times the farthest known member, where a ray is taken to have left the region
_APART = 0.4  # radii of the ellipsoid, between an objective's starts


def shoot(frame: Frame, objectives: Objectives, known: FloatArray) -> FloatArray:
    """The last members on rays from the middle of those `known`, if any are found.

    The ellipsoids are the model's, one of the known members' shape, and any that the test offers.
    """
    middle, best = known.mean(axis=0), objectives.best(known)
    up = 2 * (best[:, None] @ objectives.quadratic)[:, 0] + objectives.linear
    roots = [np.eye(frame.d), (known - middle).T]
    if (own := frame.hints.shape) and np.isfinite(own.axes).all():
        roots.append(frame.z(frame.centre + own.axes.T).T)
    directions = unit(np.concatenate([up @ (root @ root.T) for root in roots]))
    low = np.zeros(len(directions))
    high = low + _OVERSHOOT * np.linalg.norm(known - middle, axis=1).max()
    for _ in range(_HALVINGS):
        is_inside = frame.holds(middle + (half := (low + high) / 2)[:, None] * directions)
        low, high = np.where(is_inside, half, low), np.where(is_inside, high, half)
    return np.asarray((middle + low[:, None] * directions)[low > 0])


def ascend(frame: Frame, test: MarginTest, objectives: Objectives, known: FloatArray) -> FloatArray:
    """Members at least as good as those `known`, of which each objective's best is one."""
    count, many = len(objectives.linear), _FOR_CURVED if objectives.quadratic.any() else 1
    z: FloatArray = known[starts(known, objectives, many * _CLIMBERS[0], _APART)]
    bends: FloatArray = np.ones(z.shape[:2])
    each = np.arange(count)[:, None]
    for climbers in _CLIMBERS:
        best = np.argsort(-objectives.at(z), axis=1, kind="stable")[:, : many * climbers]
        own = objectives.select(np.repeat(each, best.shape[1]))
        with np.errstate(all="ignore"):
            flat = _turn(
                frame, test, own, z[each, best].reshape(-1, frame.d), bends[each, best].ravel()
            )
        z, bends = flat[0].reshape(count, -1, frame.d), flat[1].reshape(count, -1)
    return z.reshape(-1, frame.d)


def _turn(
    frame: Frame, test: MarginTest, objectives: Objectives, z: FloatArray, bends: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Each climber's next point, and its next bend, which grows while whole steps overshoot."""
    d, each = frame.d, np.arange(len(z))
    probes = z[:, None] + _DIFFERENCE * np.eye(d + 1, d, -1)
    values = test.margins(frame.theta(probes.reshape(-1, d))).reshape(len(z), d + 1, -1)
    margins, slopes = values[:, 0], (values[:, 1:] - values[:, :1]).mT / _DIFFERENCE
    up = unit(2 * (z[:, None] @ objectives.quadratic)[:, 0] + objectives.linear)
    ahead = margins[:, None] + _AHEAD[:, None] * (slopes @ up[:, :, None]).mT
    chosen = each[:, None, None], np.argsort(-ahead, axis=2)[:, :, : test.needed]
    steps = _best_steps(margins[chosen], slopes[chosen], bends[:, None, None], up[:, None])
    trials = (z[:, None, None] + _SHARES[:, None, None] * steps[:, None]).reshape(len(z), -1, d)
    gains = objectives.at(trials) - objectives.at(z[:, None])
    is_better = gains > 0
    is_better[is_better] = frame.holds(trials[is_better])
    best = trials[each, np.where(is_better, gains, 0.0).argmax(axis=1)]
    is_whole = is_better[:, : len(_AHEAD)].any(axis=1)
    return np.where(is_better.any(axis=1, keepdims=True), best, z), bends * np.where(
        is_whole, 0.8, 1.6
    )


def _best_steps(
    margins: FloatArray, slopes: FloatArray, bends: FloatArray, up: FloatArray
) -> FloatArray:
    """The farthest step along `up` in all the balls, from (…, balls) and (…, balls, d).

    A weighted mean of the margins is a ball that holds them all, and the best weights make its own
    farthest step that one. So weight moves to the margins that this step leaves negative.
    """
    weights = np.ones(margins.shape)
    for _ in range(_WEIGHINGS):
        weights /= weights.sum(axis=-1, keepdims=True)
        centre = (weights[..., None, :] @ slopes)[..., 0, :] / (2 * bends)
        square = (
            np.vecdot(centre, centre)[..., None] + np.vecdot(weights, margins)[..., None] / bends
        )
        steps = centre + np.sqrt(np.maximum(square, 0.0)) * up
        left = margins + (slopes @ steps[..., None])[..., 0]
        spread = np.sum(np.var(slopes, axis=-2), axis=-1, keepdims=True) + 1e-12
        weights *= np.exp(
            np.clip((left.min(axis=-1, keepdims=True) - left) * bends / spread, -3, 0)
        )
    return np.asarray(steps)
