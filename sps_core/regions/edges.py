"""Whether a region reaches the edge of Θ_c."""

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.regions.frame import Frame, Measurement
from sps_core.regions.refinement import Objectives, maximise

_STEPS = (1.5, 4.0)  # in spacings of the search
_HALVINGS = 24
_BATCHES = (8, 120)


def is_clipped(frame: Frame, found: Measurement) -> bool:
    """Carry the points that are nearest to the edge onto it, and test them there.

    Where none is in the region, a local search follows the edge's normal, in case they only touch.
    """
    if not frame.limited:
        return False
    nearest = _onto_edge(frame, found.points, found.spacing)
    if not len(nearest):
        return False
    if any(frame.holds(nearest[:count]).any() for count in _BATCHES):
        return True
    flat = np.zeros((1, frame.d, frame.d))
    outermost = maximise(frame, found, Objectives(flat, _normal(frame, nearest[0], found)[None]))
    return bool(frame.holds(_onto_edge(frame, outermost, found.spacing)).any())


def _onto_edge(frame: Frame, points: FloatArray, spacing: FloatArray) -> FloatArray:
    """Where short steps along the axes of a leave Θ_c, those that leave it soonest first."""
    axes = np.diag(spacing)[: frame.na]
    steps = np.concatenate([sign * length * axes for length in _STEPS for sign in (1, -1)])
    ends = (points[:, None, : frame.na] + steps[:, : frame.na]).reshape(-1, frame.na)
    point, step = np.divmod(np.flatnonzero(~frame.allows(ends)), len(steps))
    start, steps = points[point], steps[step]
    share = _share_allowed(frame, start, steps)[:, None]
    distance = np.abs(share * steps / spacing).sum(axis=1)
    return np.asarray((start + share * steps)[np.argsort(distance, kind="stable")])


def _share_allowed(frame: Frame, start: FloatArray, steps: FloatArray) -> FloatArray:
    share = np.zeros(len(start))
    for halving in range(1, _HALVINGS + 1 if len(start) else 0):
        further = share + 0.5**halving
        allowed = frame.allows((start + further[:, None] * steps)[:, : frame.na])
        share = np.where(allowed, further, share)
    return share


def _normal(frame: Frame, z: FloatArray, found: Measurement) -> FloatArray:
    """The direction in which the largest pole grows fastest."""
    shifts = 1e-3 * np.diag(found.spacing)
    a = frame.a_of(np.concatenate([z + shifts, z - shifts])[:, : frame.na])
    largest = np.array([np.abs(np.roots([1.0, *row])).max() for row in a]).reshape(2, -1)
    gradient = (largest[0] - largest[1]) / found.spacing
    return np.asarray(gradient / max(np.abs(gradient).max(), 1e-300))
