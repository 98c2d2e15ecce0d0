"""A closer look where proofs show that the search of a plane passes over small pieces.

Under heavy tails they lie apart, at models with a pole near the unit circle. In short records they
continue the region's thin arms.
"""

import numpy as np

from sps_core.arrays import FloatArray, product
from sps_core.regions.arms import TELLING_LEVERAGE
from sps_core.regions.frame import Frame, Measurement, gather

_INWARDS = 0, 0.001, 0.003, 0.006, 0.01, 0.02, 0.035, 0.05
_NEAR = 4.0  # radii of the ellipsoid; an edge further out than that has no such pieces
_POINTS = 384
_SHORT = 5  # samples for each parameter


def islands(frame: Frame, found: Measurement) -> FloatArray:
    """Points of the region that lie clearly outside the box of those that were found."""
    points = found.points
    if (frame.na, frame.d) != (1, 2) or found.truncated or frame.hasty or not len(points):
        return points[:0]
    edge, short = min(frame.max_pole, 1.0), frame.n <= _SHORT * frame.d
    if not short and frame.leverage < TELLING_LEVERAGE:
        return points[:0]
    centre, unit = float(frame.centre[0]), float(frame.axes[0, 0])
    rows = [(side * edge * (1 - step) - centre) / unit for side in (1, -1) for step in _INWARDS]
    rows = [row for row in rows if abs(row) < _NEAR]
    if not (short or rows):
        return points[:0]
    low, high = points.min(axis=0), points.max(axis=0)
    lines = np.linspace(low - (high - low) / 2, high + (high - low) / 2, _POINTS).T
    a, b = product([np.concatenate([rows, lines[0, : _POINTS * short]])]), lines[None, 1:]
    z = gather(a, b, *np.nonzero(frame.inside(a, b, coarse=True)))
    margin = 2 * found.spacing
    return np.asarray(z[((z < low - margin) | (z > high + margin)).any(axis=1)])
