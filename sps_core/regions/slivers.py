"""A second look where Θ_c leaves only a sliver of the region, which the search can pass over."""

import math

import numpy as np

from sps_core.ellipsoid import ball_volume
from sps_core.regions.frame import Frame, Measurement
from sps_core.stability import share_within

_SLIVER = 0.02  # of the ellipsoid's volume
_RADIUS = 1.5
_DRAWS = 2**18
_MOST_TESTED = 2**14
_MOST_WORK = 2**28  # points times n times m


def second_look(frame: Frame, found: Measurement) -> Measurement | None:
    """A plain sample of the part in Θ_c, if it holds points beyond those that were found."""
    na, d = frame.na, frame.d
    if not frame.limited or found.truncated or found.volume > _SLIVER * ball_volume(d):
        return None
    share = share_within(frame.centre[:na], _RADIUS * frame.axes[:na, :na], d, frame.max_pole)
    if not 0 < share < 1:
        return None
    wanted = min(_MOST_TESTED, max(256, _MOST_WORK // (frame.n * frame.indicator.m)))
    rng, count = np.random.default_rng(0), math.ceil(min(_DRAWS, wanted / share))
    z = rng.normal(size=(count, d + 2))  # a sphere's shadow, two dimensions down, is a uniform ball
    z = _RADIUS * z[:, :d] / np.linalg.norm(z, axis=1, keepdims=True)
    z = z[frame.allows(z[:, :na])]
    z = z[frame.holds(z)]
    low, high = found.points.min(axis=0, initial=np.inf), found.points.max(axis=0, initial=-np.inf)
    if not ((z < low - found.spacing) | (z > high + found.spacing)).any():
        return None
    each = ball_volume(d) * _RADIUS**d / count
    return Measurement(each * len(z), each * math.sqrt(len(z)), z, found.spacing, False)
