"""Where the arms of a region may go on after a break.

Far from the estimate the errors are nearly proportional to the distance, and a test that knows no
scale gives θ̂ + v and θ̂ - v nearly the same answer. So an arm on one side tells of a cone on the
other, or of one further out. It may hold most of the volume, and yet be too thin for a survey.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.regions.seams import Place, Seen

_ARM = 1.5  # radii of the ellipsoid, beyond which a point counts as part of one
_STRETCHES = 1.0, 2.0, 4.0, 8.0, 16.0, 40.0, 100.0  # times such a point's distance
_POINTS = 1024  # in each stretch, of which Θ_c may leave few


def prolongations(seen: Seen, centre: FloatArray, rng: np.random.Generator) -> Iterator[Place]:
    """Ever farther on the lines from the region's `centre` through its outer points, both ways."""
    distances = np.linalg.norm(arms := seen.points - centre, axis=1)
    if not (weights := distances**3 * (distances > _ARM)).any():  # the tips tell most
        return
    for near, far in itertools.pairwise(_STRETCHES):
        factors = rng.uniform(near, far, (_POINTS, 1)) * rng.choice([-1, -1, 1], (_POINTS, 1))
        yield Place(centre + factors * rng.choice(arms, _POINTS, p=weights / weights.sum()))
