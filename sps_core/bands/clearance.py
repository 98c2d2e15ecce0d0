"""Whether a set of polynomials stays clear of having a root of the modulus ρ.

One has such a root only if A(ω) = Σ a_j ρ^-j e^(-ijω) is zero for some ω in [0, π]. At one ω the
values of A over a convex set of a's fill a convex part of the complex plane, and any direction in
which all of that part is positive proves that it misses zero. Between two frequencies A departs
from its chord by little, so a direction that serves at both clears the interval between them.
"""

import numpy as np

from sps_core.arrays import FloatArray

_FIRST_INTERVALS, _MOST_INTERVALS, _HALVINGS = 32, 2**12, 24
_ROUNDING = 1e-12  # of the sum of A's terms
_RIDGES = np.array([1e-12, 1e-9, 1e-6, 1e-3, 0.03, 1.0, 1e6])[:, None]


def stays_clear(polynomial: FloatArray, modulus: float, box: FloatArray | None = None) -> bool:
    """For the a = `polynomial` @ (1, z) with |z| ≤ 1, and within any `box` (coefficients, 2)."""
    lags = np.arange(len(polynomial))
    with np.errstate(all="ignore"):  # NaN clears nothing
        weights = (modulus ** -lags.astype(np.float64))[:, None]
        centre, axes = polynomial[:, 0] * weights[:, 0], polynomial[:, 1:] * weights
        reach = np.linalg.norm(axes, axis=1, keepdims=True)
        box = centre[:, None] + reach * [-1, 1] if box is None else box * weights
        largest = np.fmin(np.abs(box).max(axis=1), np.abs(centre) + reach[:, 0])
        half = np.pi / (2 * _FIRST_INTERVALS)
        omega = np.linspace(half, np.pi - half, _FIRST_INTERVALS)
        for _ in range(_HALVINGS):
            needed = half**2 / 2 * (lags**2 @ largest) + _ROUNDING * largest.sum()
            angles = (omega + half * np.array([[0], [-1], [1]]))[:, :, None] * lags
            middle, *ends = _margins(angles, centre, axes, box)
            omega = omega[~(np.minimum(*ends) > needed).any(axis=0)]
            if not len(omega):
                return True
            if len(omega) > _MOST_INTERVALS or not (middle > 0).any(axis=0).all():
                break
            half /= 2
            omega = np.concatenate([omega - half, omega + half])
    return False


def _margins(
    angles: FloatArray, centre: FloatArray, axes: FloatArray, box: FloatArray
) -> FloatArray:
    """Floors under A along several directions: (places in an interval, directions, intervals).

    Any direction gives one, so their choice needs no proof. They go from the normal of the ellipse
    that touches zero, to A at the centre.
    """
    terms = np.stack([np.cos(angles), np.sin(angles)], axis=2)  # (places, intervals, 2, lags)
    (x, y), moves = (terms[0] @ centre).T, terms[0] @ axes
    (xx, xy), (_, yy) = (moves @ moves.mT).transpose(1, 2, 0)
    added = _RIDGES * (xx + yy) + 1e-30 * (x * x + y * y)
    first, second = (yy + added) * x - xy * y, (xx + added) * y - xy * x
    length = np.hypot(first, second)[:, :, None]
    slopes = (
        first[..., None] * terms[:, None, :, 0] + second[..., None] * terms[:, None, :, 1]
    ) / length
    over_ellipsoid = slopes @ centre - np.linalg.norm(slopes @ axes, axis=3)
    over_box = np.minimum(slopes * box[:, 0], slopes * box[:, 1]).sum(axis=3)
    return np.asarray(np.fmax(over_ellipsoid, over_box))
