"""Above three parameters: randomised quasi-Monte Carlo in balls around the estimate.

Each value of a is shared by many points, so that rows apply. The standard error comes from the
spread between independent scramblings.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from sps_core.arrays import FloatArray, IntArray
from sps_core.ellipsoid import ball_volume
from sps_core.regions.frame import FARTHEST, Frame, Measurement, gather
from sps_core.regions.nets import BITS, sobol_net

_SCRAMBLES = 8
_FIRST_RADIUS = 1.6
_SHELL = 1.08  # the ball is this much wider than the farthest point seen
_ENOUGH_HITS = 1 / 10  # a ball that the region fills less than this gets a smaller one inside it
_NESTING = 6.0  # the ratio of their volumes
_DEEPEST = 32
_KEPT = 4096
_EXPECTED_ROWS = 1500  # in the samples, and in pushing `extent` and `radius` out


class Sample(NamedTuple):
    """The points of a design that fell in the region."""

    points: FloatArray
    radii: FloatArray
    scramble: IntArray
    share: float  #: of one scrambling that one point stands for


def measure(frame: Frame, effort: int, known: FloatArray) -> Measurement:
    """Measure with about 128 · `effort` points. `known` are points of the region to enclose."""
    if frame.na and not len(known):
        frame.expect(1.1 * _FIRST_RADIUS, _EXPECTED_ROWS)
    radius, known, truncated = _find_radius(frame, known)
    volumes, found = np.zeros(_SCRAMBLES), [known]
    for level in range(_DEEPEST):
        sample = _sample(frame, radius, effort, seed=level)
        while level == 0 and not truncated and sample.radii.max(initial=0) > radius / 1.02:
            found.append(sample.points)
            radius, truncated = 1.2 * radius, 1.2 * radius >= FARTHEST
            sample = _sample(frame, radius, effort, seed=level)
        found.append(sample.points)
        last = len(sample.radii) * sample.share >= _ENOUGH_HITS * _SCRAMBLES
        last = last or level == _DEEPEST - 1 or not len(known)
        inner = 0.0 if last else radius * _NESTING ** (-1 / frame.d)
        hits = np.bincount(sample.scramble[sample.radii >= inner], minlength=_SCRAMBLES)
        volumes += hits * sample.share * ball_volume(frame.d) * radius**frame.d
        if last:
            break
        radius = inner
    # Student's factor makes two standard errors a 95 % interval, although they are estimated.
    error = volumes.std(ddof=1) / math.sqrt(_SCRAMBLES) * stdtrit(_SCRAMBLES - 1, 0.975) / 2
    points = np.concatenate(found)
    spacing = 0.15 * points.std(axis=0) * math.sqrt(frame.d + 2) + 1e-3 if len(points) else 0.0
    return Measurement(volumes.mean(), error, points, np.full(frame.d, spacing), truncated)


def _find_radius(frame: Frame, known: FloatArray) -> tuple[float, FloatArray, bool]:
    """A radius that encloses the region, the points seen, and whether growth gave up."""
    radius = _FIRST_RADIUS
    centre = np.zeros((1, frame.d))
    if frame.holds(centre)[0]:
        known = np.concatenate([known, centre])
    while True:
        known = np.concatenate([known[-_KEPT:], _sample(frame, radius, 64, seed=-1).points])
        for factor in frame.sweep_factors(_farthest(known)):
            for ball in (factor / 2, factor):
                far = _sample(frame, ball * radius, 16, seed=-2, coarse=True)
                known = np.concatenate([known, far.points])
        known = known[np.argsort(np.linalg.norm(known, axis=1))]
        needed = _SHELL * _farthest(known)
        if needed >= FARTHEST:
            return FARTHEST, known, True
        if needed <= radius:
            return (min(radius, _SHELL * needed) if needed > 1 else radius), known, False
        radius = 1.25 * needed


def _farthest(points: FloatArray) -> float:
    return float(np.linalg.norm(points, axis=1).max(initial=0.0))


def _sample(frame: Frame, radius: float, effort: int, seed: int, coarse: bool = False) -> Sample:
    na, k = frame.na, frame.d - frame.na
    # Regions look alike in these coordinates, so one design for all would bias a mean over them.
    rng = np.random.default_rng([seed + 2, *frame.indicator.permutation[:16].tolist()])
    of_rows, of_columns = (_shifted(cube, rng) for cube in _cubes(na, k, effort))
    count = _SCRAMBLES * of_rows.shape[1]
    of_rows, of_columns = of_rows.reshape(count, na + 1), of_columns.reshape(-1, k + 1)
    # In a uniform ball, |z_a|² is Beta(na / 2, k / 2 + 1), and z_b is uniform in what is left.
    squares = betaincinv(na / 2, k / 2 + 1, of_rows[:, :1]) if na else np.zeros((count, 1))
    rows = radius * np.sqrt(squares) * _directions(of_rows[:, 1:])
    ball = of_columns[:, :1] ** (1 / max(k, 1)) * _directions(of_columns[:, 1:])
    sections = ball.reshape(count, len(ball) // count, k).transpose(0, 2, 1)
    columns = radius * np.sqrt(1 - squares)[:, :, None] * sections

    inside = frame.inside(rows, columns, coarse=coarse)
    row, point = np.nonzero(inside)
    points = gather(rows, columns, row, point)
    scramble = row // (count // _SCRAMBLES)
    return Sample(points, np.linalg.norm(points, axis=1), scramble, _SCRAMBLES / inside.size)


def _shifted(cube: IntArray, rng: np.random.Generator) -> FloatArray:
    """A digital shift, which unlike an ordinary one leaves a point in each of the net's cells."""
    shift = rng.integers(2**BITS, size=(_SCRAMBLES, 1, cube.shape[2]))
    return np.asarray(((cube ^ shift) + 0.5) / 2**BITS)


@functools.lru_cache(maxsize=8)
def _cubes(na: int, k: int, effort: int) -> tuple[IntArray, IntArray]:
    """Scrambled Sobol points for the rows and for their columns, (scramblings, count, axes)."""

    def draw(axes: int, count: float) -> IntArray:
        power = max(0, round(math.log2(count)))
        seeds = (np.random.default_rng([axes, power, s]) for s in range(_SCRAMBLES))
        return np.array([sobol_net(axes, power, seed) for seed in seeds])

    if not k:
        return draw(na + 1, 16 * effort), draw(1, 16 * effort)
    rows = draw(na + 1, effort / 8 if na else 1)
    return rows, draw(k + 1, rows.shape[1] * (128 if na else 64 * effort))


def _directions(cube: FloatArray) -> FloatArray:
    """Uniform on the sphere, from uniform in the cube."""
    if cube.shape[1] == 2:  # one coordinate for the angle keeps much more of the points' evenness
        return np.stack([np.cos(math.tau * cube[:, 0]), np.sin(math.tau * cube[:, 0])], axis=1)
    normal = ndtri(np.clip(cube, 1e-12, 1 - 1e-12)) + 1e-300
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)  # type: ignore[no-any-return]
