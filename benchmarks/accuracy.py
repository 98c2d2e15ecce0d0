"""How far a region's figures are from those of a much finer search. It takes about ten minutes."""

from collections.abc import Iterator

import numpy as np

from sps_core import SPS
from sps_workflow import Campaign
from sps_workflow.campaign import Scenario
from sps_workflow.simulation import Paths

PAPER = {"a": [-0.7], "b": [1.0]}
SECOND_ORDER = {"a": [-1.5, 0.7], "b": [1.0, 0.5]}
RECORDS = 200


def records(system: dict[str, list[float]], n: int) -> Iterator[SPS]:
    signals = {
        "input": {"kind": "ar1", "pole": 0.75, "innovation_variance": 1.0},
        "noise": {"laplace": {"kind": "laplace", "variance": 0.1}},
    }
    campaign = Campaign.from_dict({"n": n, "m": 100, "replicates": 1, "system": system} | signals)
    return map(Paths.of(campaign, Scenario("laplace", n, 100)).sps, range(RECORDS))


def against_a_finer_grid(system: dict[str, list[float]], n: int, grid: int) -> None:
    theta, rows = system["a"] + system["b"], []
    for sps in records(system, n):
        usual, fine = sps.region(), sps.region(grid)
        rows.append(
            {
                "volume": usual.volume / fine.volume - 1,
                "extent": usual.extent / fine.extent - 1,
                "radius": usual.radius(theta) / fine.radius(theta) - 1,
                "bounds": np.abs((usual.bounds - fine.bounds) / np.diff(fine.bounds)).max(),
                "score": (usual.volume - fine.volume) / usual.volume_error,
            }
        )
    errors = {name: np.abs([row[name] for row in rows]) for name in rows[0]}
    print(f"d = {len(theta)}, n = {n}: {np.mean(errors.pop('score') <= 2):.1%} within two errors")
    for name, values in errors.items():
        print(f"  {name}: 95th percentile {np.quantile(values, 0.95):.2%}, most {values.max():.2%}")


if __name__ == "__main__":
    against_a_finer_grid(PAPER, 40, 1024)
    against_a_finer_grid(SECOND_ORDER, 400, 2048)
