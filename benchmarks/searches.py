"""How often a search finds what is known to be there, over 20 seeds.

Usage: python benchmarks/searches.py planted | honest | least
"""

import math
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy.special import fdtrc

from sps_core.arrays import FloatArray
from sps_workflow import search
from sps_workflow.execution import running
from sps_workflow.measures.methods import Methods
from sps_workflow.simulation import Paths

#: The F test is exact for this system.
TEXTBOOK: dict[str, Any] = {
    "m": 20,
    "replicates": 20_000,
    "system": {"b": [1.0], "nk": 0},
    "input": {"kind": "white", "variance": 1.0},
    "noise": {"x": {"kind": "gaussian", "variance": 1.0}},
    "method": {"textbook": {"kind": "ellipsoid", "valid_when": "always"}},
}
RADIUS = (0.01 * 3 / (4 * math.pi)) ** (1 / 3)  #: of a ball that fills 1 % of the unit cube


def on_trial(coverage: Callable[[FloatArray], float]) -> AbstractContextManager[object]:
    """Give the F test this coverage at each θ*. For speed, it takes many records at once."""
    usual = Methods.compute

    def compute(self: Methods, paths: Paths, replicates: Sequence[int]) -> dict[str, Any]:
        if self.label != "textbook":
            return usual(self, paths, replicates)
        batch, n, d = paths.simulate(replicates).batch, paths.scenario.n, len(paths.theta)
        wald = [batch.ellipsoid_statistics(x) for x in paths.theta + paths.design.steps(n)]
        p = fdtrc(d, n - d, np.transpose(wald) / d)
        return {"p_value": p * 0.05 / (1 - coverage(paths.theta))}

    return mock.patch.multiple(Methods, compute=compute, batch_size=lambda *_: 1000)


def worst(seed: int, folder: Path, coverage: float) -> bool:
    """Whether the method is contradicted, if it has this coverage in a ball at a random place."""
    centre = 1 + np.random.default_rng(seed).uniform(RADIUS, 1 - RADIUS, 3)
    question = {"minimise": "method_coverage", "where": {"method": "textbook"}, "runs": 2_000_000}
    question["between"] = {"system.b": [[1.0] * 3, [2.0] * 3]}
    with on_trial(lambda theta: coverage if math.dist(theta, centre) < RADIUS else 0.95):
        found = search(TEXTBOOK | {"n": 10, "seed": seed, "search": question}, folder)
    print(f"seed {seed}: {found.value:.4f} at {found.point}", flush=True)
    return any(own.verdict == "contradicted" for own in found.verdicts)


def least(seed: int, folder: Path) -> bool:
    """Whether the interval holds the true answer."""
    question = {"least": "n", "such_that": "power >= 0.8", "where": {"method": "textbook"}}
    keys = {"seed": seed, "power": {"direction": {"b1": 1}, "offsets": 0.3}}
    keys["search"] = question | {"runs": 500_000, "between": {"n": [20, 400]}}
    with on_trial(lambda theta: 0.95):
        low, high = search(TEXTBOOK | keys, folder).interval
    print(f"seed {seed}: [{low:g}, {high:g}], {(high - low) / 91:.1%} wide", flush=True)
    return low <= 91 <= high


TRIALS: dict[str, tuple[str, Callable[[int, Path], bool]]] = {
    "planted": ("contradicted", lambda seed, folder: worst(seed, folder, 0.88)),
    "honest": ("contradicted", lambda seed, folder: worst(seed, folder, 0.95)),
    "least": ("hold 91", least),
}

if __name__ == "__main__":
    (what, trial), count = TRIALS[sys.argv[1]], 0
    # The planted fault is in this process alone, so no workers may start.
    with mock.patch.object(running, "_WORKER_START_SECONDS", math.inf):
        for seed in range(20):
            with tempfile.TemporaryDirectory() as place:
                count += trial(seed, Path(place))
    print(f"{count} of 20 {what}")
