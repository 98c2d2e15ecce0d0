"""θ*: the vector of a model that has a system's two transfer functions, B / AF and C / AD."""

import itertools
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polytrim

from sps_core.arrays import FloatArray
from sps_core.geometry.structure import Structure

_MOST_FACTORS = 2048  # that are tried as the model's A
_SAME = 1e-11


class Parts(NamedTuple):
    """The coefficients in θ. B and F have a row for each input, and an empty one for none."""

    a: Any
    b: Sequence[Any]
    c: Any
    d: Any
    f: Sequence[Any]


def padded(parts: Parts, model: Structure) -> FloatArray | None:
    """The coefficients of A, B, C, D and F with zeros after them; None if some are too many."""
    a, b, c, d, f = parts
    pieces = []
    for rows, order in zip(([a], b, [c], [d], f), model[:5], strict=False):
        if any(len(row) > order for row in rows):
            return None
        pieces += [np.append(row, np.zeros(order - len(row))) for row in rows]
    return np.concatenate([*pieces, np.zeros(+model.intercept)])


def refactored(parts: Parts, model: Structure) -> FloatArray | None:
    """With other poles in A. Any A' gives B' / F' = A' B / AF and C' / D' = A' C / AD."""
    a, c, d, *f = (polytrim([1.0, *part]) for part in (parts.a, parts.c, parts.d, *parts.f))
    b = [polytrim([*part, 0.0]) for part in parts.b]
    for own in (own for own in _candidates(a, d, *f) if len(own) <= 1 + model.na):
        noise = _reduced(np.convolve(own, c), np.convolve(a, d), 1 + model.nc, model.nd)
        each = (
            _reduced(np.convolve(own, top), np.convolve(a, bottom), model.nb, model.nf)
            for top, bottom in zip(b, f, strict=True)
        )
        if noise and len(plants := [plant for plant in each if plant]) == len(b):
            tops, bottoms = zip(*plants, strict=True)
            return padded(Parts(own[1:], tops, noise[0][1:], noise[1], bottoms), model)
    return None


def _candidates(*polynomials: FloatArray) -> Iterator[FloatArray]:
    """Products of whole polynomials, which round least, and then of some of their factors."""
    roots = np.concatenate([np.roots(polynomial) for polynomial in polynomials])
    factors = [np.poly([r, r.conjugate()] if r.imag else [r]).real for r in roots if r.imag >= 0]
    subsets = (
        subset
        for pool in (polynomials, factors)
        for size in (*range(1, len(pool) + 1), 0)
        for subset in itertools.combinations(pool, size)
    )
    return (reduce(np.convolve, s, np.ones(1)) for s in itertools.islice(subsets, _MOST_FACTORS))


def _reduced(
    top: FloatArray, bottom: FloatArray, most_top: int, most_bottom: int
) -> tuple[FloatArray, FloatArray] | None:
    """The same fraction in its lowest terms, its denominator without the 1; None if too long."""
    from scipy.linalg import convolution_matrix  # slow to import

    if not top.any():
        return np.empty(0), np.empty(0)
    unit = np.abs(top).max()
    for common in range(min(len(top), len(bottom)) - 1, -1, -1):
        above, below = len(top) - common, len(bottom) - common
        if above > most_top or below > 1 + most_bottom:
            return None
        # numerator · bottom = denominator · top is linear in the coefficients.
        of_top = convolution_matrix(top / unit, below)
        system = np.hstack([convolution_matrix(bottom, above), -of_top[:, 1:]])
        solution = np.linalg.lstsq(system, of_top[:, 0])[0]
        solution += np.linalg.lstsq(system, of_top[:, 0] - system @ solution)[0]
        if np.abs(system @ solution - of_top[:, 0]).max() < _SAME:
            return unit * solution[:above], solution[above:]
    return None
