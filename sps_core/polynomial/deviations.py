"""How the gradients of a copy deviate from the record's, as filters of the change in its errors."""

import numpy as np
from numpy.polynomial.polynomial import polyadd

from sps_core.arrays import FloatArray
from sps_core.kernels.polynomial.careful import Family
from sps_core.structure import Structure


def open_loop(structure: Structure, theta: FloatArray) -> list[Family]:
    """The copies keep the recorded input."""
    signs = -1.0, 1.0, -1.0
    return [
        Family(place, 1, np.array([sign]), np.append(1.0, theta[place]))
        for place, sign in zip(structure.places("acd"), signs, strict=True)
    ]


def closed_loop(
    structure: Structure, theta: FloatArray, numerator: FloatArray, denominator: FloatArray
) -> list[Family]:
    """Under u = reference - (N / M) y, whose loop has the polynomial L = A F M + B N.

    A change Δ in the errors moves y by (C F M / D L) Δ, and u by -(C F N / D L) Δ.
    """
    a, (b,), _, _, (f,) = structure.polynomials(theta)
    n, m = numerator / denominator[0], denominator / denominator[0]
    with np.errstate(all="ignore"):
        fm, bn = np.convolve(f, m), np.convolve(b, n)
        loop = np.asarray(polyadd(np.convolve(a, fm), bn), np.float64)
    place_a, place_b, place_f = structure.places("abf")
    return [
        Family(place_a, 1, -fm, loop),
        Family(place_b, structure.delay(), -n, loop),
        *open_loop(structure, theta)[1:],
        Family(place_f, 1, bn, np.convolve(f, loop)),
    ]
