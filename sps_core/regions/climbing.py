"""Push out to the boundary of a round region along the rivals' slopes, in any number of dimensions.

Near a point, each rival's |P ε| is close to an affine function b + g · z. Along a direction u it
then keeps up as far as b / (1 - g · u), and the boundary lies at the q-th largest of those. That
model's best direction costs no pass over the record, and the exact indicator confirms the result.
"""

import math

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.kernels.compiler.jit import (
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    Out1,
    OutInts,
    helper,
    kernel,
    short_loops,
)
from sps_core.kernels.tiers import points
from sps_core.regions.frame import Frame

_MODELS = 4
_SETTLED = 0.03  # radii of the ellipsoid
_STEP = 1e-4
_SEEDS, _TURNS = 16, 48
_RETREATS = 1 - np.array([5e-5, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3])


def climb(frame: Frame, starts: FloatArray, directions: FloatArray) -> FloatArray:
    """Points of the region far along unit `directions`; a zero one asks for a large |z|."""
    z, moving = starts.copy(), np.arange(len(starts))
    everyone = np.arange(frame.indicator.m - 1)
    for _ in range(_MODELS):
        before = z[moving]
        z[moving] = _best(*_model(frame, before), before, directions[moving], everyone, frame.q)
        if not len(moving := moving[np.linalg.norm(z[moving] - before, axis=1) > _SETTLED]):
            break
    found = [z[:0]]
    for retreat in _RETREATS:
        found.append(retreat * z[inside := frame.holds(retreat * z)])
        z = z[~inside]
    return np.concatenate(found)


def _model(frame: Frame, z: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The b and the g of each rival near each of these points."""
    indicator, d = frame.indicator, frame.d
    trials = (z[:, None] + _STEP * np.eye(d + 1, d, k=-1)).reshape(-1, d)
    theta = frame.centre + trials @ frame.axes.T
    squares = points.statistics(indicator.design, indicator.signs, indicator.m, theta)[:, 1:]
    values = np.sqrt(np.nan_to_num(squares / frame.ellipsoid.level, posinf=0).clip(0))
    values = values.reshape(len(z), d + 1, -1)
    slopes = np.ascontiguousarray((values[:, 1:] - values[:, :1]).mT / _STEP)
    return values[:, 0] - np.einsum("ord,od->or", slopes, z), slopes


@kernel
def _best(
    levels: Floats2, slopes: Floats3, starts: Floats2, directions: Floats2, everyone: Ints1, q: int
) -> FloatArray:
    """From several first directions, since each set of q rivals has a peak of its own."""
    short_loops()
    count, rivals, d = slopes.shape
    result, u, pull = starts.copy(), np.empty(d), np.empty(d)
    reaches, leaders = np.empty(rivals), np.empty(min(rivals, 3 * q + 2 * _SEEDS), np.int64)
    top = np.empty(q, np.int64)
    for o in range(count):
        b, g, c, best = levels[o], slopes[o], directions[o], 0.0
        _aim(u, starts[o], pull, 0.0)
        _order(b, g, u, everyone, reaches, leaders)
        for seed in range(-1, min(_SEEDS, len(leaders))):
            _aim(u, starts[o], g[leaders[max(seed, 0)]], 0.0 if seed < 0 else 1.5)
            for turn in range(_TURNS):
                _order(b, g, u, leaders, reaches, top)
                last = top[q - 1]
                along = across = length = 0.0
                for s in range(d):
                    along, across = along + c[s] * u[s], across + g[last, s] * u[s]
                    length += c[s] * c[s]
                along = along if length else 1.0
                if along * reaches[last] > best:
                    best = along * reaches[last]
                    for s in range(d):
                        result[o, s] = reaches[last] * u[s]
                for s in range(d):  # the gradient of the logarithm, within the sphere
                    pull[s] = (g[last, s] - across * u[s]) / max(1 - across, 0.2)
                    pull[s] += c[s] / max(along, 0.2) - length * u[s]
                _aim(u, u, pull, (1.5 if length else 6.0) / (turn + 3))
    return result


@helper
def _aim(out: Out1, x: Floats1, y: Floats1, other: float) -> None:
    """The unit vector along x + other · y."""
    short_loops()
    square = 1e-300
    for s in range(len(out)):
        out[s] = x[s] + (other * y[s] if other else 0.0)
        square += out[s] ** 2
    for s in range(len(out)):
        out[s] /= math.sqrt(square)


@helper
def _order(b: Floats1, g: Floats2, u: Floats1, among: Ints1, reaches: Out1, top: OutInts) -> None:
    """Fill `top` with those of the rivals that reach farthest along u, the farthest first."""
    short_loops()
    for filled, r in enumerate(among):
        across = 0.0
        for s in range(len(u)):
            across += g[r, s] * u[s]
        reaches[r], place = b[r] / max(1 - across, 0.2), min(filled, len(top))
        while place and reaches[top[place - 1]] < reaches[r]:
            if place < len(top):
                top[place] = top[place - 1]
            place -= 1
        if place < len(top):
            top[place] = r
