"""What claims add to `verify`, and what a search adds to a plain campaign.

Usage: python benchmarks/own_theorems.py claims | search [METHOD]
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import tomlkit

from sps_workflow import Campaign
from sps_workflow.execution.planning.preparation import finish, start
from sps_workflow.execution.work.block import compute_block
from sps_workflow.measures.statistics import Statistics
from sps_workflow.simulation import Paths

SYSTEM: dict[str, Any] = {
    "m": 20,
    "system": {"a": [-0.7], "b": [1.0]},
    "input": {"kind": "white", "variance": 1.0},
    "noise": {"x": {"kind": "gaussian", "variance": 1.0}},
}
CLAIMS = {
    "each": {"kind": "bound", "value": "error", "at_most": "promised", "probability": 0.95},
    "all": {"kind": "bound", "value": "error", "at_most": 1.0, "probability": 0.9, "all_n": True},
    "law": {"kind": "law", "value": "promised", "distribution": "t", "parameters": {"df": 5}},
    "rate": {"kind": "rate", "value": "error", "exponent": -0.5},
}


def command(*words: object) -> tuple[float, float]:
    """The seconds and the megabytes of `sps`."""
    began, quiet = time.perf_counter(), subprocess.DEVNULL
    own = [sys.executable, "-m", "sps_workflow", *map(str, words)]
    _, status, usage = os.wait4(subprocess.Popen(own, stdout=quiet, stderr=quiet).pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 4):
        raise SystemExit(f"{' '.join(own)} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1e3


def written(path: Path, values: dict[str, Any]) -> Path:
    path.write_text(tomlkit.dumps(values))
    return path


def claims(folder: Path) -> None:
    """Only reading is timed, so the two statistics are drawn, and not computed."""

    def drawn(self: Statistics, paths: Paths, replicates: Sequence[int]) -> dict[str, Any]:
        values = np.random.default_rng(replicates[0]).standard_t(5, len(replicates))
        return {"value": abs(values) / paths.scenario.n**0.5 if self.label == "error" else values}

    statistics = {label: {"function": "builtins:callable"} for label in ("error", "promised")}
    keys = SYSTEM | {"n": [10, 20, 40, 80], "replicates": 2_500_000, "statistic": statistics}
    work = start(Campaign.from_dict(keys), cube := folder / "cube", 50_000)
    with mock.patch.multiple(Statistics, compute=drawn, batch_size=lambda *_: 50_000):
        for block in work.seconds:
            compute_block(work.cube, block)
    finish(work.cube)
    file = written(folder / "claims.toml", {"claim": CLAIMS})
    for _ in range(3):
        plain, own = command("verify", cube), command("verify", cube, "--claims", file)
        print(
            f"without: {plain[0]:.1f} s, {plain[1]:.0f} MB; with: {own[0]:.1f} s, {own[1]:.0f} MB"
        )


def search(folder: Path, kind: str = "ellipsoid") -> None:
    keys = SYSTEM | {"n": 25, "method": {kind: {"kind": kind}}}
    ranges = {"system": {"a": [[-1.0], [0.0]], "b": [[0.1], [2.0]]}, "input.variance": [0.01, 100]}
    question = {"minimise": "method_coverage", "where": {"method": kind}, "between": ranges}
    searching = keys | {"replicates": 20_000, "search": question | {"runs": 2_000_000}}
    files = (
        written(folder / "a.toml", keys | {"replicates": 2_000_000}),
        written(folder / "b.toml", searching),
    )
    plain, _ = command("run", files[0], "--out", folder / "a")
    own, _ = command("search", files[1], "--out", folder / "b")
    print(f"plain: {plain:.0f} s; search: {own:.0f} s; ratio {own / plain:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place:
        {"claims": claims, "search": search}[sys.argv[1]](Path(place), *sys.argv[2:])
