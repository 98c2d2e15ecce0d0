import os
import subprocess
import sys
import urllib.request
from contextlib import suppress

import numpy as np
import pytest

from sps_core.compiler.jit import compile_module
from sps_workflow import Campaign, open_cube
from sps_workflow.execution.planning.costs import late_modules
from support import COMMAND, fill, free_port, settings, wait_for, write_toml

#: While the file `hold` exists, a worker stops after a few blocks and leaves its process id.
NOISE = """
import itertools, os, pathlib, sys, time
here, calls = pathlib.Path(__file__).parent, itertools.count()
def draw(rng, n):
    is_free = "--out" in sys.argv or "NEVER_HELD" in os.environ
    if not is_free and next(calls) > 45 and (here / "hold").exists():
        (here / f"held-{os.getpid()}").touch()
        while (here / "hold").exists():
            time.sleep(0.05)
    return rng.laplace(size=n)
"""


class Trial:
    """A campaign whose workers can be caught in the middle of a block, and its right cube."""

    def __init__(self, folder):
        module = "held_noise"  # the name keys the random stream
        sys.modules.pop(module, None)
        (folder / f"{module}.py").write_text(NOISE)
        noise = {"x": {"kind": "python", "function": f"{module}:draw"}}
        self.folder, self.out, self.processes = folder, folder / "cube.zarr", []
        self.settings = settings(noise=noise, replicates=150)
        self.file = write_toml(folder / "c.toml", self.settings)
        self.campaign = Campaign.from_file(self.file)
        self.expected = fill(self.campaign, folder / "expected.zarr")
        for name in late_modules(self.campaign):  # or a command's first line may speak of them
            compile_module(name)

    def arguments(self, name, *options):
        return [name, self.file, "--out", self.out, "--block-size", 10, *options]

    def launch(self, *arguments, program=COMMAND, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
        self.processes.append(subprocess.Popen([*program, *map(str, arguments)], **options))
        return self.processes[-1]

    def hold(self):
        (self.folder / "hold").touch()

    def held(self, count=1):
        """The process ids of so many workers, once they have stopped."""
        wait_for(lambda: len(list(self.folder.glob("held-*"))) >= count)
        return [int(path.name.partition("-")[2]) for path in self.folder.glob("held-*")]

    def release(self):
        (self.folder / "hold").unlink(missing_ok=True)

    def counted(self):
        """How many runs the cube counts, each of which must be right."""
        cube = open_cube(self.out)
        for group in ("runs", "regions"):
            found = cube[group].to_dataset().load()
            right = self.expected[group].to_dataset().sel(n=found.n)
            right = right.isel(replicate=slice(found.sizes["replicate"]))
            assert found.where(found.status == 1).equals(right.where(found.status == 1))
            assert np.array_equal(cube[f"{group[:-1]}_count"], (found.status == 1).sum("replicate"))
        return int(cube["run_count"].sum())


@pytest.fixture
def trial(tmp_path, monkeypatch):
    """In a folder whose name needs quoting wherever it reaches a script."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    (folder := tmp_path / "it's $a 5%j; b").mkdir()
    yield (trial := Trial(folder))
    trial.release()
    for process in trial.processes:
        process.kill()
        process.communicate()


@pytest.fixture
def bucket(trial, monkeypatch):
    endpoint = f"http://127.0.0.1:{(port := free_port())}"
    server = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    trial.launch(program=server, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    for key in [key for key in os.environ if key.startswith("AWS_") or "proxy" in key.lower()]:
        monkeypatch.delenv(key)
    variables = {"ACCESS_KEY_ID": "dummy", "SECRET_ACCESS_KEY": "dummy-secret"}
    variables |= {"ENDPOINT_URL": endpoint, "REGION": "us-east-1", "EC2_METADATA_DISABLED": "true"}
    for key, value in variables.items():
        monkeypatch.setenv(f"AWS_{key}", value)

    def create():
        with suppress(OSError):
            request = urllib.request.Request(f"{endpoint}/cubes", method="PUT")
            return urllib.request.build_opener().open(request).status == 200

    wait_for(create)
    return "s3://cubes"
