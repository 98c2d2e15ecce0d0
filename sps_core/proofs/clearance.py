"""Whether a set of models stays clear of the edge of Θ_c, where a pole has the modulus ρ.

A model lies on that edge only if A(ω) = 1 + Σ a_j ρ^-j e^(-ijω) is zero for some ω in [0, π]. At
one ω the values of A over a convex set of a's fill a convex part of the complex plane, and any
direction in which all of that part is positive proves that it misses zero. A's slope in ω is
bounded, so that margin also clears an interval around ω.
"""

import numpy as np

from sps_core.arrays import FloatArray

_FIRST_INTERVALS, _MOST_INTERVALS, _HALVINGS = 64, 2**15, 30
_ROUNDING = 1e-10  # of the sum of A's terms
_RIDGES = 1e-9, 1e-6, 1e-3, 0.03, 1.0, 1e6


def stays_clear(centre: FloatArray, axes: FloatArray, box: FloatArray, modulus: float) -> bool:
    """True only if no a = `centre` + `axes` z with |z| ≤ 1 that lies in `box` is on the edge."""
    lags = np.arange(1, len(centre) + 1)
    with np.errstate(all="ignore"):  # NaN clears nothing
        weights = (modulus ** -lags.astype(np.float64))[:, None]
        centre, axes, box = centre * weights[:, 0], axes * weights, box * weights
        largest = np.fmin(np.abs(box).max(axis=1), np.abs(centre) + np.linalg.norm(axes, axis=1))
        half = np.pi / (2 * _FIRST_INTERVALS)
        omega = np.linspace(half, np.pi - half, _FIRST_INTERVALS)
        for _ in range(_HALVINGS):
            needed = half * (lags @ largest) + _ROUNDING * (1 + largest.sum())
            margins = _margins(np.outer(omega, lags), centre, axes, box)
            omega = omega[~(margins > needed)]
            if not len(omega):
                return True
            if len(omega) > _MOST_INTERVALS or not (margins > 0).all():
                break
            half /= 2
            omega = np.concatenate([omega - half, omega + half])
    return False


def _margins(
    angles: FloatArray, centre: FloatArray, axes: FloatArray, box: FloatArray
) -> FloatArray:
    """For each ω, a floor under |A|. Any direction gives one, so their choice needs no proof."""
    terms = np.stack([np.cos(angles), np.sin(angles)], axis=1)  # (ω, 2, na)
    middle = terms @ centre + [1.0, 0.0]
    (xx, xy), (_, yy) = np.einsum("wik,wjk->ijw", terms @ axes, terms @ axes)
    best = np.full(len(angles), -np.inf)
    for ridge in _RIDGES:  # from the normal of the ellipse that touches zero, to A at the centre
        (x, y), added = middle.T, ridge * (xx + yy)
        direction = np.array([(yy + added) * x - xy * y, (xx + added) * y - xy * x])
        direction /= np.hypot(*direction)
        slopes = np.einsum("iw,wij->wj", direction, terms)
        over_ellipsoid = slopes @ centre - np.linalg.norm(slopes @ axes, axis=1)
        over_box = np.minimum(slopes * box[:, 0], slopes * box[:, 1]).sum(axis=1)
        best = np.fmax(best, direction[0] + np.fmax(over_ellipsoid, over_box))
    return best
