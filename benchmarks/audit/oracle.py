"""A run's figures by other means: rational arithmetic, eigenvalues and plain Monte Carlo.

Nothing here uses the search, the rows, the nodes or the product's least squares. The membership of
sampled points comes from the point kernel, and Table 2 in plain NumPy checks a few of them.
"""

import itertools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sps_core import SPS
from sps_core.arrays import BoolArray, FloatArray

_POINTS = 6000  # in the ball that is said to hold the region
_FAR_POINTS = 250  # in each shell beyond it


class Fit(NamedTuple):
    estimate: FloatArray
    statistic: float  #: of θ*
    variance: float
    root: FloatArray  #: T, with T' n R_n T = I
    volume_of_unit: float  #: of the ellipsoid of level 1
    weakest: float  #: the least singular value of the regressors at unit length
    clarity: float  #: the residuals' norm over the output's


def exact_fit(phi: FloatArray, y: FloatArray, theta: FloatArray) -> Fit | None:
    """Gauss-Jordan on the normal equations, without rounding; None if R_n is singular."""
    (n, d), rational = phi.shape, np.vectorize(Fraction, otypes=[object])
    columns = rational(np.column_stack([phi, y]))
    gram = columns.T @ columns
    reduced, steps = gram.copy(), rational(np.eye(d + 1))
    for j in range(d):
        if not reduced[j, j]:
            return None
        for i in range(j + 1, d + 1):
            factor = reduced[i, j] / reduced[j, j]
            reduced[i], steps[i] = reduced[i] - factor * reduced[j], steps[i] - factor * steps[j]
    estimate, variance = -steps[d, :d], reduced[d, d] / (n - d)
    error, pivots = rational(theta) - estimate, np.sqrt(reduced.diagonal()[:d].astype(float))
    return Fit(
        estimate.astype(float),
        float(error @ gram[:d, :d] @ error / variance) if variance else math.nan,
        float(variance),
        steps[:d, :d].astype(float).T / pivots,
        math.pi ** (d / 2) / math.gamma(d / 2 + 1) / float(np.prod(pivots)),
        float(np.linalg.svd(phi / np.linalg.norm(phi, axis=0), compute_uv=False)[-1]),
        math.sqrt(reduced[d, d] / gram[d, d]) if gram[d, d] else 0.0,
    )


def largest_pole(a: FloatArray) -> FloatArray:
    if not a.shape[1]:
        return np.zeros(len(a))
    companion = np.tile(np.eye(a.shape[1], k=-1), (len(a), 1, 1))
    companion[:, 0] = -a
    return np.asarray(np.abs(np.linalg.eigvals(companion)).max(axis=1))


def shell(rng: Generator, count: int, d: int, inner: float, outer: float) -> FloatArray:
    z = rng.normal(size=(count, d))
    radii = outer * rng.uniform((inner / outer) ** d, 1, (count, 1)) ** (1 / d)
    return np.asarray(z * radii / np.linalg.norm(z, axis=1, keepdims=True))


def cut_volume(
    rng: Generator, fit: Fit, level: float, na: int, max_pole: float
) -> tuple[float, float]:
    """Of an ellipsoid within Θ_c, with a standard error."""
    d = len(fit.estimate)
    theta = fit.estimate + shell(rng, _POINTS, d, 0, math.sqrt(level)) @ fit.root.T
    hits = int(np.sum(largest_pole(theta[:, :na]) <= max_pole))
    each = fit.volume_of_unit * level ** (d / 2) / _POINTS
    return each * hits, each * math.sqrt(hits * (1 - hits / _POINTS) + 2)


class Survey(NamedTuple):
    volume: float
    volume_error: float
    points: FloatArray  #: of the region
    on_edge: bool  #: a point of the region was found on the edge of Θ_c
    unbounded: bool


def survey(rng: Generator, sps: SPS, fit: Fit, level: float, reach: float, pole: float) -> Survey:
    """Sample nested shells out to 64 times `reach`, and follow rays to 10⁴ radii of `level`."""
    d, na = sps.data.d, sps.data.na

    def allowed(theta: FloatArray) -> BoolArray:
        return largest_pole(theta[:, :na]) <= pole

    radii = reach * 2.0 ** np.arange(-max(1, math.ceil(math.log2(reach / level**0.5))), 7)
    volume, variance, found, beyond = 0.0, 0.0, [], []
    for inner, outer in itertools.pairwise([0.0, *radii]):
        count = _FAR_POINTS if inner >= reach else _POINTS // max(1, (len(radii) - 6) // 2)
        theta = fit.estimate + shell(rng, count, d, inner, outer) @ fit.root.T
        within = allowed(theta)
        tried = within | (outer <= reach)
        inside = np.zeros(count, dtype=np.bool_)
        inside[tried] = sps.contains(theta[tried])
        found.append(theta[inside & within])
        beyond.append(theta[inside & ~within])
        each, hits = fit.volume_of_unit * (outer**d - inner**d) / count, len(found[-1])
        volume += each * hits
        variance += each**2 * (hits * (1 - hits / count) + (hits > 0 or inner < reach))
    points, outside = np.concatenate(found), np.concatenate(beyond)

    on_edge = False
    if len(points) and len(outside):
        low, high = (part[rng.integers(len(part), size=100)] for part in (points, outside))
        for _ in range(30):
            keep = allowed(middle := (low + high) / 2)[:, None]
            low, high = np.where(keep, middle, low), np.where(keep, high, middle)
        on_edge = bool(sps.contains(low).any())

    rays = np.array(list(itertools.product(*[[0]] * na, *[[-1, 0, 1]] * (d - na))), dtype=float)
    inputs = sps.data.regressors[:, na:]
    rays = np.vstack([rays, np.pad(np.linalg.pinv(inputs).T[:8], ((0, 0), (na, 0)))])
    lengths = np.linalg.norm(rays @ sps.data.regressors.T, axis=1, keepdims=True)
    rays = rays[lengths[:, 0] > 0] / lengths[lengths[:, 0] > 0]
    far = (fit.estimate + np.multiply.outer([1e4, -1e4], rays) * level**0.5).reshape(-1, d)
    unbounded = bool((sps.contains(far) & allowed(far)).any())
    return Survey(volume, math.sqrt(variance), points, on_edge, unbounded)
