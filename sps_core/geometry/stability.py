"""Θ_c, the models whose poles all lie within a modulus, and how much of an ellipsoid it holds."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import betainc, betaincinv, ndtri

from sps_core.arguments.checks import real_number
from sps_core.arrays import BoolArray, FloatArray
from sps_core.compiler.jit import Floats2, kernel
from sps_core.geometry.lattice import ordered_lattice

_FIRST_POINTS = 512
_MOST_ENTRIES = 2**21  # of the points' matrices together
_PRECISION = 0.01  # the error that random points would leave; even ones leave a tenth or less


def checked_max_pole(max_pole: object) -> float:
    """None and infinity both set no limit."""
    if max_pole is None or max_pole == math.inf:
        return math.inf
    if not (modulus := real_number("max_pole", max_pole)) > 0:
        raise ValueError(f"max_pole must be positive, not {max_pole}")
    return modulus


@kernel
def poles_within(a: Floats2, modulus: float) -> BoolArray:
    """Whether every root of z^na + a1 z^(na-1) + … has at most this modulus, by Schur and Cohn."""
    rows, na = a.shape
    within, current, lower = np.ones(rows, dtype=np.bool_), np.empty(na), np.empty(na)
    powers = np.empty(na)
    for j in range(na):
        powers[j] = (modulus * (1 + 1e-12)) ** (j + 1)
    for row in range(rows):
        for j in range(na):
            current[j] = a[row, j] / powers[j]
        for last in range(na - 1, -1, -1):
            reflection = current[last]
            if not abs(reflection) < 1:
                within[row] = False
                break
            for j in range(last):
                lower[j] = (current[j] - reflection * current[last - 1 - j]) / (1 - reflection**2)
            current, lower = lower, current
    return within


def reflections(coefficients: FloatArray, modulus: float) -> FloatArray:
    """The reflection coefficients of that test, from (order, count) to the same."""
    result = coefficients / modulus ** np.arange(1, len(coefficients) + 1)[:, None]
    for order in range(len(result) - 1, 0, -1):
        last = result[order]
        result[:order] = (result[:order] - last * result[order - 1 :: -1]) / (1 - last**2)
    return np.asarray(result)


@kernel
def greatest_gain(a: Floats2) -> FloatArray:
    """A bound on |1 / A| over the unit circle for each row; infinite unless it is stable."""
    rows, na = a.shape
    gains, current, lower = np.ones(rows), np.empty(na), np.empty(na)
    for row in range(rows):
        for j in range(na):
            current[j] = a[row, j]
        for last in range(na - 1, -1, -1):
            reflection = current[last]
            gains[row] *= 1 / (1 - abs(reflection)) if abs(reflection) < 1 else math.inf
            for j in range(last):
                lower[j] = (current[j] - reflection * current[last - 1 - j]) / (1 - reflection**2)
            current, lower = lower, current
    return gains


def all_within(theta: FloatArray, places: Sequence[slice], modulus: float) -> BoolArray:
    """The same for several polynomials, whose coefficients stand at these places in θ."""
    within = poles_within(np.ascontiguousarray(theta[:, places[0]]), modulus)
    return within & all_within(theta, places[1:], modulus) if places[1:] else within


def eigenvalues_within(matrices: FloatArray, modulus: float) -> BoolArray:
    """The same for a few rows and columns, by Faddeev and LeVerrier's characteristic polynomial."""
    size = matrices.shape[1]
    coefficients, power = np.empty((len(matrices), size)), matrices
    with np.errstate(all="ignore"):
        for j in range(size):
            coefficients[:, j] = -np.einsum("pii->p", power) / (j + 1)
            if j + 1 < size:
                power = matrices @ power + coefficients[:, j, None, None] * matrices
    return poles_within(coefficients, modulus)


def share_of(
    centre: FloatArray, axes: FloatArray, is_within: Callable[[FloatArray], BoolArray]
) -> float:
    """The share of the ellipsoid `centre` + `axes` z that `is_within`, on even points."""
    count, d = 8 * _FIRST_POINTS, len(centre)
    while True:
        cube = ordered_lattice(count, d + 1)
        z = ndtri(cube[:, 1:])
        z *= cube[:, :1] ** (1 / d) / np.linalg.norm(z, axis=1, keepdims=True)
        share = float(np.mean(is_within(centre + z @ axes.T)))
        if 1 - share < _PRECISION**2 * share * count or 4 * count * d > _MOST_ENTRIES:
            return share
        count *= 4


def share_within(centre: FloatArray, axes: FloatArray, d: int, modulus: float) -> float:
    """The share in Θ_c of an ellipsoid in `d` parameters, whose a's are `centre` + `axes` z.

    Schur and Cohn's test asks for |a_na| < 1, and then steps down to a polynomial of one order
    less. At a fixed a_na that step is linear, so it maps the ellipsoid's slice to another
    ellipsoid. The share is thus a nest of one-dimensional integrals of Beta laws. The innermost
    has a closed form, and the others are taken on evenly spread points.
    """
    na = len(centre)
    if not na or modulus == math.inf:
        return 1.0
    if not (np.isfinite(axes).all() and axes.any()):
        return math.nan
    with np.errstate(all="ignore"):
        powers = modulus ** np.arange(1.0, na + 1)
        count = _FIRST_POINTS * min(na - 1, 4) ** 2 or 1
        while True:
            weights = _weights(
                centre / powers, axes / powers[:, None], d, ordered_lattice(count, na - 1)
            )
            share, enough = float(weights.mean()), 4 * count * na * na > _MOST_ENTRIES
            if na == 1 or enough or weights.std() < _PRECISION * share * math.sqrt(count):
                return share
            count *= 4


def _weights(centre: FloatArray, axes: FloatArray, d: int, cube: FloatArray) -> FloatArray:
    """Each point of `cube` picks a slice at every step, among those that pass the step's test."""
    weights, centre, axes = np.ones(len(cube)), centre[None], axes[None]
    for step in range(cube.shape[1] + 1):
        half = np.linalg.norm(axes[:, -1], axis=1)
        shape = (d - step + 1) / 2  # a coordinate of a uniform ball, moved to [0, 1], is Beta
        low, high = (
            betainc(shape, shape, np.clip((1 + (edge - centre[:, -1]) / half) / 2, 0, 1))
            for edge in (-1, 1)
        )
        weights *= np.nan_to_num(high - low)
        if step == cube.shape[1]:
            break
        t = 2 * betaincinv(shape, shape, low + (high - low) * cube[:, step]) - 1
        direction = axes[:, -1] / half[:, None]
        along = np.einsum("pij,pj->pi", axes, direction)
        centre = centre + t[:, None] * along
        axes = (axes - along[:, :, None] * direction[:, None]) * np.sqrt(1 - t * t)[:, None, None]
        k = centre[:, -1:]
        centre = (centre[:, :-1] - k * centre[:, -2::-1]) / (1 - k * k)
        axes = (axes[:, :-1] - k[:, None] * axes[:, -2::-1]) / (1 - k * k)[:, None]
    return weights
