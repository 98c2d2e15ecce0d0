"""How often `compare` says that two honest cubes disagree.

python benchmarks/comparing.py
"""

import tempfile
from typing import Any

import numpy as np

from sps_workflow import Campaign, compare, run

PAPER: dict[str, Any] = {
    "m": 100,
    "system": {"a": [-0.7], "b": [1.0]},
    "input": {"kind": "ar1", "pole": 0.75, "innovation_variance": 1.0},
    "noise": {"uniform": {"kind": "uniform", "variance": 0.1}},
    "power": {"direction": [1, 0], "offsets": [0.02, 0.06]},
}


def false_alarms(folder: str, pairs: int = 200) -> None:
    """Each pair has seeds of its own, so the pairs are independent."""
    keys = PAPER | {"n": 40, "replicates": 400, "region": {"replicates": 30, "grid": 16}}
    keys |= {"method": {"f": {"kind": "ellipsoid"}}}
    smallest = []
    for pair in range(pairs):
        seeds = 2 * pair, 2 * pair + 1
        cubes = (run(Campaign.from_dict(keys | {"seed": k}), f"{folder}/{k}") for k in seeds)
        smallest.append(compare(next(cubes), next(cubes)).checks["p_adjusted"].min())
    for alpha in (0.001, 0.05, 0.2):
        count = np.count_nonzero(np.array(smallest) <= alpha)
        print(f"alpha = {alpha}: {count} of {pairs} pairs disagree; it allows {alpha * pairs:g}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        false_alarms(scratch)
