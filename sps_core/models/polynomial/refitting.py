"""A fit of each sign-flipped copy that knows θ, but nothing of the record's own estimate.

It makes two descents of Levenberg and Marquardt, with C and F held within `WALL`, and keeps the
lower end. One starts from θ. The other starts from the best of a fixed scan of the filters, each
with its least-squares A and B, so the fit does not stay at a saddle or in a poor valley.

`Refits` runs `kernels.refits`, and `plain_costs` is the same fit in NumPy.
"""

import functools
from collections.abc import Callable

import numpy as np

from sps_core.arrays import ByteArray, FloatArray
from sps_core.geometry.lattice import ordered_lattice
from sps_core.geometry.stability import all_within
from sps_core.geometry.structure import Structure
from sps_core.models.linear.data import LinearData, copies_outputs
from sps_core.models.polynomial.kernels import refits
from sps_core.models.polynomial.kernels.predictor import Records
from sps_core.models.polynomial.kernels.refits import WALL
from sps_core.models.polynomial.profile import Profile, coefficients

_SCANNED = 8  # points, for each coefficient of the filters
_PRECISION = 2e-3  # of n (V(θ) - min V) / V(θ), whose values are those of χ²


class Refits:
    def __init__(self, records: Records) -> None:
        self._records, self._profile = records, Profile(records)

    def costs(self, theta: FloatArray, signs: ByteArray, m: int) -> tuple[FloatArray, FloatArray]:
        """Each copy's least V, (points, m), and V(θ), in a unit that each record has for itself.

        The points take the records in turn, and so they do the sets of `signs`, (sets, n, bytes).
        """
        records, profile = self._records, self._profile
        owners = np.arange(len(theta)) % len(records.y)
        with np.errstate(all="ignore"):
            errors = records.signals(theta, owners)[:, -1] / profile.y_unit[owners, None]
            own, costs = (
                np.ascontiguousarray(profile.own(theta, owners).T),
                np.vecdot(errors, errors),
            )
        given = errors, signs, m, _scan(records.structure), _enough(costs, records.n)
        return refits.least_costs(profile.records, own, *given), costs

    @property
    def unit(self) -> float:
        """That of the first record's costs."""
        return float(self._profile.y_unit[0]) ** 2


def _enough(costs: FloatArray, n: int) -> FloatArray:
    """A descent ends once a step promises no more."""
    return _PRECISION / n * costs


@functools.cache
def _scan(structure: Structure) -> FloatArray:
    """(points, d): no filters at all, and stable ones that lie densest near the wall."""
    count = len(filters := structure.indices("cdf"))
    scan = np.zeros((structure.d, 1 + _SCANNED * count))
    scan[filters, 1:] = np.sin(np.pi * (ordered_lattice(_SCANNED * count, count).T - 0.5))
    for place in structure.places("cdf"):
        scan[place] = coefficients(scan[place], WALL)
    return np.ascontiguousarray(scan.T)


def plain_costs(data: LinearData, theta: FloatArray, errors: FloatArray) -> FloatArray:
    """The least V of the copies with these errors, (copies, n)."""
    structure, each = data.structure, np.arange(len(errors))
    y, u = copies_outputs(data, theta, errors), np.tile(data.u, (len(errors), 1, 1))
    profile = Profile(Records.of(structure, y, u, data.warm_up, data.experiments))
    cost, affine = np.sum(errors[:1] ** 2, axis=1), sorted(structure.affine)

    def moments(x: FloatArray) -> FloatArray:
        signals = profile.records.signals(x, each)
        return np.asarray(signals @ signals.mT)

    scanned, costs = np.repeat(_scan(structure)[:, None], len(each), axis=1), []
    for x in scanned:
        own = moments(x)[:, [*affine, -1]][:, :, [*affine, -1]]
        x[:, affine], promise = _plain_step(own, np.full(len(each), refits.LEAST_DAMPING))
        costs.append(own[:, -1, -1] - promise)
    starts = profile.own(np.tile(theta, (len(each), 1)), each).T, scanned[np.argmin(costs, 0), each]
    enough = _enough(cost, data.n) / profile.y_unit**2
    ends = [_plain_descent(structure, moments, x, enough) for x in starts]
    return np.asarray(np.min(ends, axis=0) * profile.y_unit**2)


def _plain_descent(
    structure: Structure,
    moments: Callable[[FloatArray], FloatArray],
    x: FloatArray,
    enough: FloatArray,
) -> FloatArray:
    trial, now = x, np.zeros((len(x), structure.d + 1, structure.d + 1))
    now[:, -1, -1], damping, is_going = np.inf, np.zeros(len(x)), np.ones(len(x), np.bool_)
    for _ in range(refits.MOST_STEPS):
        there = moments(trial)
        is_better = is_going & (there[:, -1, -1] < now[:, -1, -1])
        is_better &= all_within(trial, structure.places("cf"), WALL)
        x, now = (
            np.where(is_better[:, None], trial, x),
            np.where(is_better[:, None, None], there, now),
        )
        less = np.maximum(damping / refits.DAMPING_FACTOR, refits.LEAST_DAMPING)
        more = np.maximum(damping * refits.DAMPING_FACTOR, refits.AFTER_FAILURE)
        step, promise = _plain_step(now, damping := np.where(is_better, less, more))
        trial, is_going = x + step, is_going & (promise > enough)
        if not is_going.any():
            break
    return now[:, -1, -1]


def _plain_step(moments: FloatArray, damping: FloatArray) -> tuple[FloatArray, FloatArray]:
    """With what it promises."""
    gram, slope, eye = moments[:, :-1, :-1], moments[:, :-1, -1], np.eye(len(moments[0]) - 1)
    floor = refits.FLOOR * np.minimum(moments[:, -1:, -1:], 1e300) + 1e-300
    system = gram + eye * (damping[:, None, None] * gram + floor)
    step = np.asarray(np.linalg.solve(system, slope[:, :, None])[:, :, 0], np.float64)
    return step, np.vecdot(step, slope)
