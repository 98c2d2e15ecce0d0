"""Models beyond ARX: the search against dense grids, the estimate against SciPy, and the warm-up.

python benchmarks/beyond_arx.py [table | pieces | several | estimates | rest] [RECORDS]
"""

import itertools
import math
import sys
import tempfile
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from sps_core import SPS, PolynomialData, Region
from sps_core.arrays import FloatArray, product
from sps_core.compiler.threads import one_thread
from sps_core.models.families import data_of
from sps_core.models.linear.experiments import checked_signals
from sps_workflow import Campaign, run
from sps_workflow.bench.polynomial_baseline import EXAMPLES, Baseline
from sps_workflow.measured.fitting.signals import Measured
from sps_workflow.measured.fitting.warm_up import fitted

ONE_FILTER = "oe", "arma", "armax"
_WINDOW = 2.0  # radii of the ellipsoid of A and B, for a given filter


def record(name: str, n: int, seed: int) -> PolynomialData:
    structure, theta, variance = EXAMPLES[name]
    rng = np.random.default_rng([seed, n])
    y, u = Baseline(structure).simulate(np.array(theta), variance, n, rng)
    return PolynomialData(np.append(0.0, y), np.append(0.0, u), *structure[:5])


class Comparison(NamedTuple):
    missed: float  #: the largest share of the volume in a piece of which no point was found
    ratio: float  #: of the measured volume to the grid's
    pieces: int  #: with over 5 % of the volume
    far_share: float
    at_window: float  #: the share of the volume on the grid's outermost cells


def compare(
    data: PolynomialData,
    holds: Callable[[FloatArray], Any],
    region: Region,
    rows: int = 240,
    side: int = 70,
) -> Comparison:
    """The grid's rows span the filter's coefficient, and each holds a window of the others."""
    k = data.d - 1
    side, level = (side if k == 1 else 20), data.ellipsoid().level / data.noise_variance
    rows //= k
    edges = 0.999 * np.sin(np.linspace(-np.pi / 2, np.pi / 2, rows + 1))
    cells = product([_WINDOW * (2 * np.arange(0.5, side) / side - 1)] * k)
    radii = np.linalg.norm(cells, axis=1)
    volumes = np.zeros((rows, len(cells)))
    found, points = np.zeros((rows, *[side] * k), np.bool_), region.points
    row_of, allowed = np.searchsorted(edges[1:-1], points[:, -1]), data.domain(0.999)
    assert allowed
    for row, (low, high) in enumerate(itertools.pairwise(edges)):
        centre, axes = _window(data, (low + high) / 2, level)
        theta = np.column_stack([centre + cells @ axes.T, np.full(len(cells), (low + high) / 2)])
        inside = allowed(theta) & (radii < _WINDOW)
        inside[inside] = holds(theta[inside])
        volumes[row] = inside * abs(np.linalg.det(axes)) * (2 * _WINDOW / side) ** k * (high - low)
        z = np.linalg.solve(axes, (points[row_of == row, :k] - centre).T)
        found[row][tuple(np.clip((z / _WINDOW + 1) / 2 * side, 0, side - 1).astype(int))] = True
    rim = volumes[:, radii > 0.9 * _WINDOW].sum()
    volumes, total = volumes.reshape(found.shape), volumes.sum()
    labels, count = ndimage.label(volumes > 0, np.ones([3] * data.d))
    shares = np.bincount(labels.ravel(), volumes.ravel(), count + 1) / total
    unseen = np.setdiff1d(np.arange(count + 1), labels[ndimage.binary_dilation(found)])
    return Comparison(
        shares[unseen].max(initial=0.0),
        region.volume / total,
        int(np.sum(shares > 0.05)),
        region.far_share,
        rim / total,
    )


def _window(data: PolynomialData, value: float, level: float) -> tuple[FloatArray, FloatArray]:
    """Least squares for the parameters before the filter's, and the axes of their ellipsoid."""
    errors = [data.errors(np.append(x, value)) for x in np.eye(data.d, data.d - 1, -1)]
    psi = (errors[0] - np.array(errors[1:])).T
    centre, cost, *_ = np.linalg.lstsq(psi, errors[0])
    axes = np.linalg.cholesky(np.linalg.inv(psi.T @ psi) * level * cost[0] / data.n)
    return np.asarray(centre, np.float64), np.asarray(axes, np.float64)


def pieces(records: int = 200) -> None:
    for name, n in itertools.product(ONE_FILTER, (40, 400)):
        each = (SPS(record(name, n, seed), rng=seed) for seed in range(records))
        found = [compare(sps.data, sps.contains, sps.region()) for sps in each]
        missed, ratio, count, far, outermost = np.array(found).T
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
    for name, n in itertools.product([*ONE_FILTER, "bj"], [400]):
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


def several(records: int = 30) -> None:
    """No grid is dense enough with three filters, so this holds the search against a longer one."""
    ratios, errors = [], []
    for seed in range(records):
        sps = SPS(record("bj", 400, seed), rng=seed)
        region, longer = sps.region(), sps.region(grid=512)
        ratios.append(region.volume / longer.volume)
        errors.append(math.hypot(region.volume_error, longer.volume_error) / longer.volume)
    gaps = np.abs(np.array(ratios) - 1)
    print(
        f"bj, n = 400: against four times the points, the volume is {np.mean(ratios):.3f} on "
        f"average, and off by {np.median(gaps):.1%} in the median and {gaps.max():.1%} at most; "
        f"{np.sum(gaps > 3 * np.array(errors))} of {records} are off by over three errors"
    )


def rest(records: int = 2000) -> None:
    """Records of 100 samples, cut out of a running system. `offset` adds 10 to the input."""
    for name, offset in (("armax", 0), ("bj", 0), ("oe", 0), ("bj", 10)):
        (structure, theta, variance), held, lengths = EXAMPLES[name], [], []
        for seed in range(records):
            rng = np.random.default_rng(seed)
            y, u = Baseline(structure).simulate(np.array(theta), variance, 300, rng)
            gain = theta[0] / (1 + theta[-1])  # of `bj`
            y, u = y[199:] + offset * gain, u[199:] + offset
            measured = Measured.of(*checked_signals(y, u, 1)[:3], gaps=[])
            fits = data_of(structure, y, u), fitted(structure, measured)
            held.append([SPS(data, 20, rng=rng).contains(theta) for data in fits])
            lengths.append(fits[1].warm_up)
        cold, warm = np.mean(held, axis=0)
        print(
            f"{name}, offset {offset}: coverage {cold:.3f} without a warm-up, and {warm:.3f} with "
            f"the chosen one, whose median is {np.median(lengths):.0f} samples",
            flush=True,
        )


def example(name: str, **changes: Any) -> Campaign:
    structure, theta, variance = EXAMPLES[name]
    places = zip("acd" + "bf" * structure.inputs, structure.places("acdbf"), strict=True)
    values = {
        "n": [40, 400],
        "m": 20,
        "replicates": 20_000,
        "system": {letter: theta[place] for letter, place in places},
        "noise": {"laplace": {"kind": "laplace", "variance": variance}},
        "power": {"direction": np.eye(structure.d)[-1], "offsets": [1.0], "local": True},
    }
    values |= (
        {"input": {"kind": "ar1", "pole": 0.75, "innovation_variance": 1.0}} if structure.nb else {}
    )
    return Campaign.from_dict(values | changes)


def table(records: int = 20_000) -> None:
    for name in EXAMPLES:
        with tempfile.TemporaryDirectory() as folder:
            cube = run(example(name, replicates=records), folder, workers=1)
            columns = [cube[key] for key in ("coverage", "f_ellipsoid_coverage")]
            columns += [cube["power"].sel(offset=1.0), cube["unconverged_count"] / records]
            sps, ellipsoid, power, stalled = (np.ravel(c).round(3).tolist() for c in columns)
        print(
            f"{name}: SPS covers {sps} and the F ellipsoid {ellipsoid}; SPS has the power {power}; "
            f"{stalled} of the estimates do not converge",
            flush=True,
        )


if __name__ == "__main__":
    with one_thread():
        for part in (table, pieces, several, estimates, rest):
            if part.__name__ in (sys.argv[1:2] or [part.__name__]):
                part(*map(int, sys.argv[2:]))
