"""Campaigns and cubes for tests."""

import json
import re
import socket
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import xarray as xr

from sps_workflow import Campaign, open_cube
from sps_workflow.execution.planning.preparation import finish, start
from sps_workflow.execution.work.block import compute_block

COMMAND = [sys.executable, "-m", "sps_workflow"]
HOSTILE = ["<script>alert(1)</script>", r"$\bad{$ 5% & #_", "../up", "=1+1", "[/red]", "a|b *c*"]
LAPLACE = {"kind": "laplace", "variance": 0.1}
NOISES = {
    "gaussian": {"variance": 0.1},
    "laplace": {"variance": 0.1},
    "uniform": {"variance": 0.1},
    "rademacher": {"variance": 0.25},
    "sparse": {"base_variance": 1.0, "density": 0.1},
    "outliers": {"base_variance": 0.1, "fraction": 0.05, "gain": 10.0},
    "student_t": {"df": 5, "scale": 0.2},
    "cauchy": {"scale": 0.3},
    "periodic": {"base_variance": 0.1, "period": 6, "gain": 3.0},
    "burst": {"base_variance": 0.1, "fraction": 0.1, "gain": 10.0},
    "garch": {"variance": 0.1, "alpha": 0.15, "beta": 0.7},
    "exponential": {"variance": 0.1},
    "coloured": {"variance": 0.1, "pole": 0.5},
}
NOISES = {kind: {"kind": kind, **keys} for kind, keys in NOISES.items()}


def settings(**changes):
    """A small campaign on the paper's system. A value of None removes its key."""
    values = {
        "name": "test",
        "seed": 7,
        "n": [12, 40],
        "m": [20],
        "replicates": 60,
        "system": {"a": [-0.7], "b": [1.0]},
        "input": {"kind": "ar1", "pole": 0.75, "innovation_variance": 1.0},
        "noise": {"laplace": LAPLACE},
        "region": {"replicates": 4, "grid": 32},
    } | changes
    return {key: value for key, value in values.items() if value is not None}


def campaign(**changes):
    return Campaign.from_dict(settings(**changes))


def write_toml(path, values):
    def text(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{text(k)} = {text(v)}" for k, v in value.items()) + "}"
        return (
            json.dumps(value, ensure_ascii=False).replace("NaN", "nan").replace("Infinity", "inf")
        )

    path.write_text("".join(f"{key} = {text(v)}\n" for key, v in values.items()), "utf-8")
    return path


def fill(loaded, out, block_size=None, blocks=None):
    """Compute a cube in this process, without Dask: all of it, or the first so many blocks."""
    work = start(loaded, out, block_size)
    # The product's order rests on timings, which would leave a partial cube to chance.
    for block in sorted(work.found.todo, key=lambda block: -block.scenario.n)[:blocks]:
        compute_block(work.cube, block)
    finish(work.cube)
    return open_cube(out)


def signals(paths, replicates):
    """The outputs and the inputs, each (replicates, samples)."""
    batch = paths.simulate(replicates).batch
    return batch.y, batch.u.sum(axis=2)


def messages(err):
    """The lines of standard error, without those of progress, whose number depends on the time."""
    progress = re.compile(r"preparing\b|computing the first runs|\d+%: |.*still waiting for")
    return [line for line in err.splitlines() if not progress.match(line)]


def command(*arguments, **options):
    """Run `sps` in a process of its own."""
    words = [*COMMAND, *map(str, arguments)]
    result = subprocess.run(words, capture_output=True, text=True, timeout=240, **options)
    return SimpleNamespace(status=result.returncode, out=result.stdout, err=result.stderr)


def assert_same_results(first, second):
    first, second = (c if isinstance(c, xr.DataTree) else open_cube(c) for c in (first, second))
    assert set(first.children) == set(second.children)
    for group in ("/", *first.children):
        xr.testing.assert_equal(first[group].to_dataset(), second[group].to_dataset())
    assert np.all(first["runs"]["status"].values != 0)


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the awaited condition never held"
        time.sleep(0.05)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]
