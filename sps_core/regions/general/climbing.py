"""Push points of a region as far as they go, by random steps whose covariance adapts.

A climber takes the best of a few trial steps. Its steps grow while many succeed and shrink while
few do, and they take the shape of those that succeeded, so it can follow a thin arm or an edge.
"""

from collections.abc import Callable

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.regions.frame import Objectives
from sps_core.regions.general.scatter import unit

#: From trial points (climbers, trials, d) and those climbers' numbers, to points of the region: the
#: same ones or others near them, and NaN where it has none to offer.
Landing = Callable[[FloatArray, IntArray], FloatArray]

FEW_DIMENSIONS = 8  #: beyond which random steps stall well short of the top

_AIM = 0.25  # the share of steps that should succeed
_LEARNING = 0.3


class Climbers:
    """Each has its own objective, its point `z`, and a root of its steps' covariance."""

    def __init__(self, objectives: Objectives, z: FloatArray, roots: FloatArray) -> None:
        self.objectives, self.z, self.roots = objectives, z.copy(), roots.copy()

    @property
    def values(self) -> FloatArray:
        return self.objectives.at(self.z[:, None])[:, 0]

    @property
    def slopes(self) -> FloatArray:
        quadratic, linear = self.objectives
        return np.asarray(2 * (self.z[:, None] @ quadratic)[:, 0] + linear)

    @property
    def hopes(self) -> FloatArray:
        """What a typical step adds to each objective."""
        return np.asarray(np.linalg.norm((self.slopes[:, None] @ self.roots)[:, 0], axis=1))

    def step(
        self, land: Landing, rng: np.random.Generator, active: IntArray, trials: int, uphill: bool
    ) -> None:
        """One turn of the `active` ones. `uphill` spares the trials that could not be better."""
        z, roots, objectives = self.z[active], self.roots[active], self.objectives.select(active)
        d, each = z.shape[1], np.arange(len(active))
        up = unit((self.slopes[active, None] @ roots)[:, 0])
        draws = rng.standard_normal((len(active), trials, d))
        if uphill:
            draws *= np.sign(draws @ up[:, :, None])
        landed = land(z[:, None] + draws @ roots.mT, active)
        gains = objectives.at(landed) - objectives.at(z[:, None])
        better = gains > 0
        share = better.mean(axis=1)[:, None, None]
        best = landed[each, np.where(better, gains, 0.0).argmax(axis=1)]
        self.z[active] = np.where(share[:, 0] > 0, best, z)

        good = draws * better[:, :, None]
        shape = good.mT @ good / np.maximum(share * trials, 1)
        rate = _LEARNING * np.minimum(1.0, share * trials * 2 / d)
        change = np.linalg.cholesky((1 - rate) * np.eye(d) + rate * shape)
        # Near the top, the room along the boundary is the square root of the room across it.
        growth = np.exp(np.minimum(share - _AIM, 0.5) * (1.2 if d <= 2 else 1.0))
        across = np.eye(d) + uphill * (growth - 1) * up[:, :, None] * up[:, None]
        self.roots[active] = growth * roots @ across @ change


def starts(points: FloatArray, objectives: Objectives, count: int, apart: float) -> IntArray:
    """For each objective, good points that lie `apart`, (objectives, count); some may repeat."""
    values, chosen = objectives.at(points), []
    for _ in range(count):
        chosen.append(values.argmax(axis=1))
        squares = np.vecdot(points, points) - 2 * points[chosen[-1]] @ points.T
        squares += np.vecdot(points[chosen[-1]], points[chosen[-1]])[:, None]
        values = np.where(squares < apart**2, values - 1e30, values)
    return np.array(chosen).T
