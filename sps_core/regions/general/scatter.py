"""Evenly spread random points: on the sphere, and at every distance from the estimate."""

import math

import numpy as np
from scipy.special import ndtri

from sps_core.arrays import FloatArray
from sps_core.geometry.lattice import ordered_lattice
from sps_core.regions.seams import FARTHEST

#: The share of a survey's points that lie within each distance. Between those it is log-uniform.
_SURVEY = {0.0: 0.02, 0.06: 0.5, 0.83: 10.0, 0.94: 40.0, 1.0: 1.2 * FARTHEST}


def spokes(rng: np.random.Generator, count: int, d: int) -> tuple[FloatArray, FloatArray]:
    """Numbers in [0, 1), and beside each a unit vector. Each pair is uniform, for any lattice."""
    axes = 1 if d <= 2 else d
    cube = (ordered_lattice(count, 1 + axes) + rng.random(1 + axes)) % 1
    shares, cube = cube[:, 0], cube[:, 1:]
    if d == 1:
        return shares, np.where(cube < 0.5, -1.0, 1.0)
    if d == 2:
        return shares, np.hstack([np.cos(math.tau * cube), np.sin(math.tau * cube)])
    return shares, unit(ndtri(np.clip(cube, 1e-12, 1 - 1e-12)))


def survey(rng: np.random.Generator, count: int, d: int, farthest: float = math.inf) -> FloatArray:
    shares, directions = spokes(rng, count, d)
    logs = np.log(list(_SURVEY.values()))
    shares *= np.interp(math.log(farthest), logs, list(_SURVEY))
    radii = np.exp(np.interp(shares, list(_SURVEY), logs))
    return np.asarray(radii[:, None] * directions)


def unit(vectors: FloatArray) -> FloatArray:
    return np.asarray(vectors / np.sqrt(np.vecdot(vectors, vectors) + 1e-300)[..., None])
