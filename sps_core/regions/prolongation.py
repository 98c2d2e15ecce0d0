"""Where the arms of a region may go on after a break.

Far from the estimate the errors are nearly proportional to the distance, and a test that knows no
scale gives θ̂ + v and θ̂ - v nearly the same answer. So an arm on one side tells of a cone on the
other, or of one further out. It may hold most of the volume, and yet be too thin for a survey.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.regions.seams import Place, Seen

_ARM = 1.5  # radii of the ellipsoid, beyond which a point counts as part of one
_FARTHEST = 100.0  # times such a point's distance
_STRETCHES = 3  # of that range, for a test of the usual thrift; each takes from the volume's sample
_BLUR = 0.1  # radians at most, since a cone's tip is not the region's centre
_POINTS = 1024  # in each stretch, of which Θ_c may leave few


def prolongations(
    seen: Seen, centre: FloatArray, thrift: float, rng: np.random.Generator
) -> Iterator[Place]:
    """Ever farther on the lines from the region's `centre` through its outer points, both ways."""
    distances = np.linalg.norm(arms := seen.points - centre, axis=1)
    if not (is_outer := distances > _ARM).any():
        return
    tips = distances**3 * is_outer  # which tell most, unless they are all of one arm
    weights = (tips / tips.sum() + is_outer / is_outer.sum()) / 2
    for near, far in itertools.pairwise(
        np.geomspace(1, _FARTHEST, 1 + math.ceil(_STRETCHES * thrift))
    ):
        chosen = rng.choice(len(arms), _POINTS, p=weights)
        blur = _BLUR * rng.random(_POINTS) ** 2 * distances[chosen]
        lines = arms[chosen] + blur[:, None] * rng.normal(size=(_POINTS, len(centre)))
        factors = rng.uniform(near, far, (_POINTS, 1)) * rng.choice([-1, -1, 1], (_POINTS, 1))
        yield Place(centre + factors * lines)
