"""The benchmark's rows for a measured state, on the Laplacian system with three inputs."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sps_core import SPS, StateSpaceData
from sps_core.arrays import FloatArray
from sps_workflow.bench.baseline import draw_signs
from sps_workflow.bench.contest import TURNS, Contest, stored
from sps_workflow.campaign import Campaign, Scenario
from sps_workflow.simulation import Paths

_A, _B = 1.01 * np.eye(3) + 0.01 * (np.eye(3, k=1) + np.eye(3, k=-1)), np.eye(3)
_POINTS, _RUNS, _BOUNDS_CALLS = 250, 1000, 1000


def contests(n: int, m: int, record: int, folder: Path) -> Iterator[Contest]:
    campaign = Campaign.from_dict(
        {
            "n": n,
            "m": m,
            "replicates": TURNS * _RUNS,
            "system": {"kind": "state_space", "a": _A, "b": _B},
            "input": {"kind": "white", "variance": 1.0},
            "noise": {"gaussian": {"kind": "gaussian", "variance": 1.0}},
        }
    )
    sps, rng = (
        Paths.of(campaign, Scenario("gaussian", n, m)).sps(record),
        np.random.default_rng(record),
    )
    data, signs = sps.data, np.vstack([np.ones(n), sps.signs])

    def numpy_rank() -> int:
        return _rank(data.x, data.u[:-1], signs)

    def numpy_run() -> int:
        u, noise = rng.normal(size=(2, n, 3))
        return _rank(_states(np.zeros(3), u, noise[None])[0], u, draw_signs(n, m, rng))

    def bounds() -> object:
        return SPS(StateSpaceData(data.x, data.u), m, rng=record).region().bounds

    if numpy_rank() != sps.rank(campaign.theta):
        raise AssertionError("the baseline and the product disagree")
    points = data.estimate + rng.normal(size=(_POINTS, data.d)) @ data.ellipsoid().axes.T / 4
    yield Contest("rank", numpy_rank, lambda: sps.rank(points), _POINTS)
    yield stored("stored runs", numpy_run, campaign, folder / f"states-{record}.zarr")
    task = f"region and bounds, against {_BOUNDS_CALLS:,} calls"
    yield Contest(task, numpy_rank, bounds, _BOUNDS_CALLS)


def _states(first: FloatArray, u: FloatArray, noises: FloatArray) -> FloatArray:
    """(copies, n + 1, states)."""
    x = np.empty((len(noises), len(u) + 1, len(first)))
    x[:, 0], x[:, 1:] = first, noises + u @ _B.T
    for t in range(len(u)):
        x[:, t + 1] += x[:, t] @ _A.T
    return x


def _rank(x: FloatArray, u: FloatArray, signs: FloatArray) -> int:
    """Of the true parameter, by tr(W S' R⁻¹ S)."""
    errors = x[1:] - x[:-1] @ _A.T - u @ _B.T
    flipped = signs[..., None] * errors
    copies = _states(x[0], u, flipped)[:, :-1]
    phi = np.concatenate([copies, np.broadcast_to(u, (len(signs), *u.shape))], axis=2)
    sums = phi.mT @ flipped
    weighted = np.linalg.solve(phi.mT @ phi, sums) @ np.linalg.inv(errors.T @ errors)
    statistics = np.sum(sums * weighted, axis=(1, 2))
    return 1 + int(np.sum(statistics[1:] < statistics[0]))
