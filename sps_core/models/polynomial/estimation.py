"""The prediction-error estimate of many records at once.

A scan of the profile over all stable filters finds its valleys. From the lowest of them, Levenberg
and Marquardt's method descends in all parameters, with C and F held within `WALL`. Nothing here is
random, so the estimate depends on the record alone.
"""

import functools
from typing import NamedTuple

import numpy as np

from sps_core.arrays import BoolArray, FloatArray, IntArray
from sps_core.geometry.lattice import ordered_lattice
from sps_core.geometry.structure import Structure
from sps_core.models.polynomial.kernels.predictor import Records
from sps_core.models.polynomial.kernels.refits import WALL
from sps_core.models.polynomial.kernels.sweeps import sweep
from sps_core.models.polynomial.profile import Profile, coefficients, symmetric

_SCANNED, _STARTS = 32, 4  # for each coefficient of the filters
_MOST_STEPS = 300
_MOST_ENTRIES = 2**20  # of the scan's moment matrices at once
_FINISHED = 1e-12  # the share of the cost that a further step promises
_STATIONARY = 1e-4  # n times that share: a step of a hundredth of a standard error
_PATIENCE, _HOPE = 3, 30.0  # steps, after which a start must promise so much of its arrears


class Estimates(NamedTuple):
    theta: FloatArray  #: (records, d)
    converged: BoolArray  #: it is a stationary point; otherwise it has mostly stopped at the wall


def estimates(records: Records) -> Estimates:
    structure, parts = records.structure, []
    each = (structure.d + 1) ** 2 * _SCANNED * max(1, len(structure.indices("cdf")))
    for first in range(0, len(records.y), size := max(1, _MOST_ENTRIES // each)):
        y, u, offsets = (part[first : first + size] for part in records[1:4])
        parts.append(_estimates(records._replace(y=y, u=u, offsets=offsets)))
    return Estimates(*map(np.concatenate, zip(*parts, strict=True)))


def _estimates(records: Records) -> Estimates:
    profile, each = Profile(records), np.arange(len(records.y))
    with np.errstate(all="ignore"):
        starts, owners = _starts(profile, each)
        x, costs = _descend(profile, starts, owners)
        order = np.lexsort((costs, owners))
        theta = _theta(profile.structure, x[:, order[np.searchsorted(owners, each)]])
        cost = (moments := profile.moments(theta, each))[-1, -1].copy()
        sweep(moments, np.arange(len(theta)))
        converged = (
            records.n * (cost - moments[-1, -1]) <= _STATIONARY * cost + 1e-24 * records.n**2
        )
        return Estimates(profile.original(theta, each), converged)


@functools.cache
def _scan(count: int) -> tuple[FloatArray, IntArray]:
    """Reflection coefficients (count, points), densest near ±1, and each point's neighbours."""
    angles = np.pi * (ordered_lattice(max(1, _SCANNED * count), count) - 0.5)
    distances = np.linalg.norm(angles[:, None] - angles, axis=2)
    neighbours = np.argsort(distances, axis=1, kind="stable")[:, 1 : 1 + 2 * count]
    neighbours[[0, -1], 1:2] = neighbours[[0, -1], :1]  # on a line, the ends have only one
    return np.sin(angles).T, neighbours


def _starts(profile: Profile, records: IntArray) -> tuple[FloatArray, IntArray]:
    """The scanned points that lie below their neighbours, in the coordinates of `_theta`."""
    reflections, neighbours = _scan(count := len(profile.filters))
    owners = np.repeat(records, reflections.shape[1])
    reflections = np.tile(reflections, len(records))
    x, moments = profile.fitted(reflections, WALL, owners)
    walled = np.isin(profile.filters, profile.structure.indices("cf"))
    x[profile.filters[walled]] = reflections[walled]
    costs = np.nan_to_num(moments[-1, -1], nan=np.inf).reshape(len(records), -1)
    in_valley = (costs[:, :, None] <= costs[:, neighbours]).all(axis=2)
    best = np.lexsort((costs, ~in_valley))[:, : max(1, _STARTS * count)]
    # On a line the valleys are all there is. In more dimensions the scan is too coarse to be sure.
    wanted = np.take_along_axis(in_valley, best, axis=1)
    wanted[:, :_STARTS] |= count > 1
    chosen = (best + records[:, None] * costs.shape[1])[wanted]
    return x[:, chosen], owners[chosen]


def _theta(structure: Structure, x: FloatArray) -> FloatArray:
    """x is θ with C and F given by their reflection coefficients, so that the wall is a box."""
    theta = x.copy()
    for place in structure.places("cf"):
        theta[place] = coefficients(x[place], WALL)
    return theta


def _moments(profile: Profile, x: FloatArray, owners: IntArray) -> FloatArray:
    """Whole moment matrices of the gradients with respect to x."""
    moments = symmetric(profile.moments(_theta(profile.structure, x), owners))
    for place in (place for place in profile.structure.places("cf") if place.stop > place.start):
        # The coefficients are affine in each reflection coefficient, so differences are exact.
        moved = x[place, None] + np.eye(place.stop - place.start)[:, :, None]
        slopes = coefficients(moved, WALL) - coefficients(x[place, None], WALL)
        moments[place] = np.einsum("jkp,jlp->klp", slopes, moments[place])
        moments[:, place] = np.einsum("jkp,ljp->lkp", slopes, moments[:, place])
    return moments


def _descend(profile: Profile, x: FloatArray, owners: IntArray) -> tuple[FloatArray, FloatArray]:
    """Where each start ends, and its cost there."""
    d, walled = len(x), np.zeros((len(x), 1), np.bool_)
    walled[profile.structure.indices("cf")] = True
    limits, diagonal = np.where(walled, 1 - 1e-9, np.inf), np.arange(d)
    moments = _moments(profile, x, owners)
    ends, costs = x.copy(), np.nan_to_num(moments[-1, -1], nan=np.inf)
    active, damping, stride = (
        np.arange(len(owners)),
        np.full(len(owners), 1e-6),
        np.ones(len(owners)),
    )
    for turn in range(_MOST_STEPS):
        slope, system = moments[:d, d], moments.copy()
        # A coefficient that presses against the wall stays there.
        free = (np.abs(x) < limits) | (slope * x < 0)
        system[diagonal, diagonal] *= (1 + damping) * free
        system[:d, :d] *= free[:, None] & free
        sweep(system, diagonal)
        promise, cost = (slope * system[:d, d]).sum(axis=0), moments[d, d]
        lowest = np.full(owners[-1] + 1, np.inf)
        np.minimum.at(lowest, owners, costs)
        arrears = (cost - lowest[owners[active]]) * (turn >= _PATIENCE)
        if not (going := promise > np.maximum(_FINISHED * cost, arrears / _HOPE)).any():
            break
        active, damping, stride = active[going], damping[going], stride[going]
        x, moments, step = x[:, going], moments[:, :, going], system[:d, d, going]
        trial = np.clip(x + stride * step, -limits, limits)
        there = _moments(profile, trial, owners[active])
        better = there[d, d] < moments[d, d]
        # Gauss and Newton misjudge the curvature where the errors are large. The slopes at the two
        # ends of a step show by how much, and the next stride makes up for it.
        before, after = ((step * own[:d, d]).sum(axis=0) for own in (moments, there))
        ideal = stride * before / np.maximum(before - after, before / 4)
        damping = np.where(better, damping / 8, np.maximum(damping * 8, 1e-3 * (stride <= 1)))
        stride = np.where(better & (turn % 2 == 0), np.clip(ideal, 0.2, 16.0), 1.0)
        x, moments = np.where(better, trial, x), np.where(better, there, moments)
        ends[:, active], costs[active] = x, moments[d, d]
    return ends, costs
