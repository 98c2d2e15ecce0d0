"""The benchmark's rows for the models beyond ARX, each against NumPy on the same model."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sps_core import SPS
from sps_core.methods import RefittedSps
from sps_core.models.families import data_of
from sps_workflow.bench.baseline import draw_signs
from sps_workflow.bench.contest import TURNS, Contest, stored
from sps_workflow.bench.polynomial_baseline import EXAMPLES, Baseline
from sps_workflow.campaign import Campaign, Scenario
from sps_workflow.simulation import Paths

_BOUNDS_CALLS = {"armax": 300, "bj": 600}
_REFITTED_CALLS = 3000
_POINTS, _RUNS = 250, 320


def contests(name: str, n: int, m: int, record: int, folder: Path) -> Iterator[Contest]:
    structure, values, variance = EXAMPLES[name]
    theta, plain, rng = np.array(values), Baseline(structure), np.random.default_rng(record)
    places = zip("abcdf", structure.places("abcdf"), strict=True)
    campaign = Campaign.from_dict(
        {
            "n": n,
            "m": m,
            "replicates": TURNS * _RUNS,
            "system": {letter: theta[place] for letter, place in places},
            "input": {"kind": "ar1", "pole": 0.75, "innovation_variance": 1.0},
            "noise": {"laplace": {"kind": "laplace", "variance": variance}},
        }
    )
    sps = Paths.of(campaign, Scenario("laplace", n, m)).sps(record)
    data, signs = sps.data, np.vstack([np.ones(n), sps.signs])
    starts = np.outer([-0.4, 0.1, 0.4], (-1.0) ** np.arange(data.d))

    def numpy_rank() -> int:
        return plain.rank(theta, data.y[1:], data.u[1:, 0], signs)

    def numpy_run() -> object:
        """Like the product's, its optimiser has several starts, and does not know θ*."""
        y, u = plain.simulate(theta, variance, n, rng)
        return plain.rank(theta, y, u, draw_signs(n, m, rng)), plain.least_cost(y, u, starts)

    def bounds() -> object:
        return SPS(data_of(structure, data.y, data.u), m, rng=record).region().bounds

    def refitted() -> object:
        return RefittedSps().region(data_of(structure, data.y, data.u), m, rng=record).bounds

    if numpy_rank() != sps.rank(theta):
        raise AssertionError("the baseline and the product disagree")
    points = data.estimate + rng.normal(size=(_POINTS, data.d)) @ data.ellipsoid().axes.T / 2
    yield Contest("rank", numpy_rank, lambda: sps.rank(points), _POINTS)
    yield stored("stored runs", numpy_run, campaign, folder / f"{name}-{record}.zarr")
    calls = _BOUNDS_CALLS[name]
    yield Contest(f"region and bounds, against {calls} calls", numpy_rank, bounds, calls)
    task = f"refitted region and bounds, against {_REFITTED_CALLS:,} calls"
    yield Contest(task, numpy_rank, refitted, _REFITTED_CALLS)
