"""The benchmark's rows."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sps_core import SPS, ArxData, methods
from sps_core.compiler.threads import one_thread
from sps_core.models.record import Record
from sps_workflow.bench import baseline, machine, polynomial, state_space
from sps_workflow.bench.contest import TURNS, Contest, figures, stored
from sps_workflow.campaign import Campaign, Scenario
from sps_workflow.simulation import Paths
from sps_workflow.simulation.memory import keep_freed_memory

_SYSTEMS = {
    1: {"a": [-0.7], "b": [1.0]},
    2: {"a": [-1.5, 0.7], "b": [1.0, 0.5]},
    3: {"a": [-1.2, 0.5, -0.1], "b": [1.0, 0.5, 0.2]},
    4: {"a": [-1.5, 0.95, -0.375, 0.175], "b": [1.0, 0.5, -0.3, 0.2]},
}
#: The tasks that are timed against so many first-order calls, which their names and ratios keep.
_PROOF_CALLS = {1: 40, 2: 600, 3: 8000}
_BOUNDS_CALLS = {2: 500, 3: 3000, 4: 8000}
_GRID = 128
#: In a block of runs and in one of regions, so that storing it costs as little as in a campaign.
_RUN_SAMPLES, _REGION_SAMPLES, _FEWEST_REGIONS = 8_000_000, 40_000, 128
_OFFSETS = 16


def measure(*, quick: bool = False, whole: bool = False) -> dict[str, Any]:
    """Each figure is a median over several records, each timed by turns with its baseline."""
    keep_freed_memory()  # for the baseline too
    # The model, n, m, its contests, and its records by default and for the whole suite.
    models = [("(1,1)", n, 100, partial(_contests, 1), 3, 7) for n in (40, 400, 4000)]
    models += [("(1,1)", 4000, 4000, partial(_contests, 1), 0, 3)]
    models += [(f"({k},{k})", 400, 100, partial(_contests, k), 1, 3) for k in _BOUNDS_CALLS]
    models += [
        (name, 400, 100, partial(polynomial.contests, name), 1, 7) for name in ("armax", "bj")
    ]
    models += [("3 states", 200, 100, partial(state_space.contests), 1, 7)]
    rows = []
    with one_thread(), tempfile.TemporaryDirectory() as folder:
        peak = machine.peak_flops()
        for model, n, m, contests, few, many in models[:1] if quick else models:
            records = 1 if quick else many if whole else few
            timed = [
                [contest.timed() for contest in contests(n, m, record, Path(folder))]
                for record in range(records)
            ]
            for timings in zip(*timed, strict=True):
                case = {"task": timings[0].contest.task, "orders": model, "n": n, "m": m}
                rows.append(case | figures(timings, peak))
    return {"processor": machine.processor(), "peak_gflops": peak / 1e9, "rows": rows}


def _contests(order: int, n: int, m: int, record: int, folder: Path) -> Iterator[Contest]:
    runs = _RUN_SAMPLES // n
    campaign = Campaign.from_dict(
        {
            "n": n,
            "m": m,
            "replicates": TURNS * runs,
            "system": _SYSTEMS[order],
            "input": {"kind": "ar1", "pole": 0.75, "innovation_variance": 1.0},
            "noise": {"laplace": {"kind": "laplace", "variance": 0.1}},
        }
    )
    sps = (paths := Paths.of(campaign, Scenario("laplace", n, m))).sps(record)
    data, theta, rng = sps.data, paths.theta, np.random.default_rng(record)
    y, u, signs = data.y, data.u[:, 0], np.vstack([np.ones(n), sps.signs]).copy(order="C")
    inputs = np.ascontiguousarray(data.regressors[:, order:])

    def numpy_rank() -> int:
        if order == 1:
            return baseline.rank_first_order(y, u, signs, *theta)
        return baseline.rank_any_order(data.outputs, inputs, signs, theta[:order], theta[order:])

    def method() -> SPS:
        return SPS(ArxData(y, u, order, order), m, rng=record)

    def region() -> Any:
        return method().region(_GRID)

    def region_and_reach() -> object:
        found = region()
        return found.bounds, found.radius(theta)

    def numpy_run() -> int:
        record = baseline.simulate(n, rng)
        return baseline.rank_first_order(*record, baseline.draw_signs(n, m, rng), *theta)

    if numpy_rank() != sps.rank(theta):
        raise AssertionError("the baseline and the product disagree")
    low, high = data.ellipsoid(variance=4 * data.noise_variance).bounds.T
    points = (
        data.estimate
        + rng.normal(size=(max(4, 10**7 // (n * m)), data.d)) @ data.ellipsoid().axes.T / 2
    )
    multiply_adds = order * (order + 1) / 2 + order * order + 3 * order
    flops = 2 * multiply_adds * n * m * len(points)
    yield Contest("rank", numpy_rank, lambda: sps.rank(points), len(points), flops)
    plain = partial(baseline.rank_first_order, *baseline.simulate(n, rng), signs, -0.7, 1.0)
    if n == 400 and order in _PROOF_CALLS:
        task = f"proof, against {_PROOF_CALLS[order]:,} first-order calls"
        yield Contest(task, plain, lambda: method().enclose(), _PROOF_CALLS[order])
    if order > 1:
        task = "region, against 300 first-order calls"
        yield Contest(task, plain, region, 300)
        task = f"region and bounds, against {_BOUNDS_CALLS[order]:,} first-order calls"
        yield Contest(task, plain, lambda: region().bounds, _BOUNDS_CALLS[order])
        return
    axes = list(np.linspace(low, high, _GRID).T)
    yield Contest("rank_grid", numpy_rank, lambda: sps.rank_grid(axes), _GRID**2)
    yield Contest("region", numpy_rank, region, _GRID**2)
    yield Contest("region and radius", numpy_rank, lambda: region().radius(theta), _GRID**2)
    yield Contest("region, bounds and radius", numpy_rank, region_and_reach, _GRID**2)
    if n == 400:
        yield from _method_contests(data, m, rng)
    if m == 100:
        yield stored("stored runs", numpy_run, campaign, folder / f"{n}-{record}.zarr")
        keys = {"replicates": TURNS * max(_FEWEST_REGIONS, _REGION_SAMPLES // n)}
        regions = Campaign.from_dict(campaign.to_dict() | keys | {"region": keys, "seed": record})
        cube = folder / f"regions-{n}-{record}.zarr"
        yield stored("region in a campaign", numpy_rank, regions, cube, _GRID**2)


def _method_contests(data: ArxData, m: int, rng: np.random.Generator) -> Iterator[Contest]:
    """Both sides get the same draws, and the points of a power curve."""
    record = Record(data, data.u, np.array([0.5]))
    theta = data.estimate + np.linspace(-1, 1, _OFFSETS)[:, None] * data.ellipsoid().axes[:, 0]
    others = {
        "sps, block = 20": methods.Sps(20),
        "iv_sps": methods.IvSps(),
        "closed_loop_sps": methods.ClosedLoopSps(),
        "robust_sps": methods.RobustSps(),
        "permutation": methods.Permutation(),
        "residual bootstrap": methods.Bootstrap("residual"),
        "wild bootstrap": methods.Bootstrap("wild"),
    }
    for name, method in others.items():
        given = record, theta, method.draw(rng, data.n, m)
        oracle, product = partial(method.oracle, *given), partial(method.p_values, *given)
        if not np.allclose(oracle(), product()):
            raise AssertionError(f"{name} and its oracle disagree")
        yield Contest(name, oracle, product, 1)
