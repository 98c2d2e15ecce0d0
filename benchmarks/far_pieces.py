"""ARMAX, output-error and ARMA models: the search against dense grids, the estimate against SciPy,
and what a record that does not start from rest leaves of the coverage.

python benchmarks/far_pieces.py [pieces | estimates | rest] [RECORDS]
"""

import itertools
import sys
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from sps_core import SPS, PolynomialData
from sps_core.arrays import FloatArray, product
from sps_core.threads import one_thread
from sps_workflow.bench.polynomial_baseline import EXAMPLES, Baseline

ONE_FILTER = "oe", "arma", "armax"
_WINDOW = 2.5  # radii of the ellipsoid of A and B, for a given filter


def record(name: str, n: int, seed: int, skipped: int = 0, warm_up: int = 0) -> PolynomialData:
    """From rest, unless the start is `skipped`."""
    structure, theta, variance = EXAMPLES[name]
    rng = np.random.default_rng([seed, n])
    y, u = Baseline(structure).simulate(np.array(theta), variance, skipped + warm_up + n, rng)
    y, u = np.append(0.0, y)[skipped:], np.append(0.0, u)[skipped:]
    return PolynomialData(y, u, *structure[:5], warm_up=warm_up)


class Comparison(NamedTuple):
    missed: float  #: the largest share of the volume in a piece of which no point was found
    ratio: float  #: of the measured volume to the grid's
    errors: float  #: by which they differ
    pieces: int  #: with over 5 % of the volume
    far_share: float
    at_window: float  #: the share of the volume on the grid's outermost cells


def compare(sps: SPS[PolynomialData], rows: int = 300) -> Comparison:
    """The grid's rows span the filter's coefficient, and each holds a window of the others."""
    data, k = sps.data, sps.data.d - 1
    side, level = (150 if k == 1 else 24), data.ellipsoid().level / data.noise_variance
    rows //= k
    edges = 0.999 * np.sin(np.linspace(-np.pi / 2, np.pi / 2, rows + 1))
    cells = product([_WINDOW * (2 * np.arange(0.5, side) / side - 1)] * k)
    region, volumes = sps.region(), np.zeros((rows, len(cells)))
    found, points = np.zeros((rows, *[side] * k), np.bool_), region.points
    row_of, allowed = np.searchsorted(edges[1:-1], points[:, -1]), data.domain(0.999)
    assert allowed
    for row, (low, high) in enumerate(itertools.pairwise(edges)):
        centre, axes = _window(data, (low + high) / 2, level)
        theta = np.column_stack([centre + cells @ axes.T, np.full(len(cells), (low + high) / 2)])
        inside = allowed(theta)
        inside[inside] = sps.contains(theta[inside])
        volumes[row] = inside * abs(np.linalg.det(axes)) * (2 * _WINDOW / side) ** k * (high - low)
        z = np.linalg.solve(axes, (points[row_of == row, :k] - centre).T)
        found[row][tuple(np.clip((z / _WINDOW + 1) / 2 * side, 0, side - 1).astype(int))] = True
    volumes, total = volumes.reshape(found.shape), volumes.sum()
    labels, count = ndimage.label(volumes > 0, np.ones([3] * data.d))
    shares = np.bincount(labels.ravel(), volumes.ravel(), count + 1) / total
    unseen = np.setdiff1d(np.arange(count + 1), labels[ndimage.binary_dilation(found)])
    return Comparison(
        shares[unseen].max(initial=0.0),
        region.volume / total,
        abs(region.volume - total) / region.volume_error,
        int(np.sum(shares > 0.05)),
        region.far_share,
        1 - volumes[(slice(None), *[slice(1, -1)] * k)].sum() / total,
    )


def _window(data: PolynomialData, value: float, level: float) -> tuple[FloatArray, FloatArray]:
    """Least squares for the parameters before the filter's, and the axes of their ellipsoid."""
    errors = [data.errors(np.append(x, value)) for x in np.eye(data.d, data.d - 1, -1)]
    psi = (errors[0] - np.array(errors[1:])).T
    centre, cost, *_ = np.linalg.lstsq(psi, errors[0])
    return centre, np.linalg.cholesky(np.linalg.inv(psi.T @ psi) * level * cost[0] / data.n)


def pieces(records: int = 200) -> None:
    for name, n in itertools.product(ONE_FILTER, (40, 400)):
        found = [compare(SPS(record(name, n, seed), rng=seed)) for seed in range(records)]
        missed, ratio, errors, count, far, outermost = np.array(found).T
        print(
            f"{name}, n = {n}: a piece of over 5 % is missed in {np.sum(missed > 0.05)} of "
            f"{records}, and the largest missed has {missed.max():.1%}; {np.mean(count > 1):.0%} "
            f"have several such pieces, and the mean far share is {far.mean():.0%}; the volume is "
            f"{ratio.mean():.3f} of the grid's on average, and within "
            f"{np.quantile(np.abs(ratio - 1), 0.95):.1%} at the 95th percentile (at most "
            f"{np.abs(ratio - 1).max():.1%}); the windows' rims hold up to {outermost.max():.1%}",
            flush=True,
        )


def estimates(records: int = 200) -> None:
    for name, n in itertools.product(EXAMPLES, (400, 40)):
        structure, gaps, converged = EXAMPLES[name][0], [], 0
        for seed in range(records):
            data = record(name, n, seed)
            starts = np.random.default_rng(seed).uniform(-0.95, 0.95, (20, data.d))
            u = data.u[1:, 0] if data.nb else np.zeros(n)
            with np.errstate(all="ignore"):
                theirs = Baseline(structure).least_cost(data.y[1:], u, starts)
            gaps.append(np.sum(data.residuals**2) / theirs - 1)
            converged += data.converged
        worse = np.sum(np.array(gaps) > 1e-9)
        print(
            f"{name}, n = {n}: of {records}, the cost is above SciPy's in {worse} (by at most "
            f"{max(gaps):.1e}) and below it in {np.sum(np.array(gaps) < -1e-4)} by over 1e-4; "
            f"{records - converged} do not converge",
            flush=True,
        )


if __name__ == "__main__":
    with one_thread():
        for part in (pieces, estimates):
            if part.__name__ in (sys.argv[1:2] or [part.__name__]):
                part(*map(int, sys.argv[2:]))
