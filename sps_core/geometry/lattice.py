"""Points that fill the unit cube more evenly than random ones."""

import functools

import numpy as np

from sps_core.arrays import FloatArray


def lattice(count: int, dimensions: int, first: float = 0.5) -> FloatArray:
    """Multiples, from `first` on, of the powers of the generalised golden ratio, modulo 1."""
    return np.asarray((first + np.arange(count))[:, None] * _steps(dimensions) % 1)


def ordered_lattice(count: int, dimensions: int) -> FloatArray:
    """Midpoints along the first axis, and a `lattice` along the others."""
    midpoints = np.arange(0.5, count) * (1 / count)
    return np.column_stack([midpoints, lattice(count, max(0, dimensions - 1))])[:, :dimensions]


@functools.cache
def _steps(dimensions: int) -> FloatArray:
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    return np.asarray(ratio ** -np.arange(1.0, dimensions + 1))
