"""10⁷ runs through 200 kills of workers, jobs and the command, against an undisturbed cube.

It starts its own one-node Slurm, and takes about a quarter of an hour.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

from sps_workflow import open_cube

LOCAL_SLURM = Path(__file__).parents[1] / "cluster" / "local-slurm"
KILLS, BLOCKS = 200, 1000
CAMPAIGN = """
n = [12, 40]
m = 100
replicates = 5_000_000
system = { a = [-0.7], b = [1.0] }
input = { kind = "ar1", pole = 0.75, innovation_variance = 1.0 }
noise.laplace = { kind = "laplace", variance = 0.1 }
region.replicates = 20
"""
PROFILE = 'scheduler = "slurm"\njobs = 2\ninterface = "lo"\n'
WAYS = {
    "local": ["run", "--workers", "2"],
    "cluster": ["run", "--cluster", "slurm.toml"],
    "array": ["submit", "--cluster", "slurm.toml"],
}


def launch(way: str, out: str) -> psutil.Popen:
    name, *options = WAYS[way]
    words = [name, "c.toml", "--out", out, "--block-size", str(10**7 // BLOCKS), *options]
    with Path("log").open("a") as log:
        return psutil.Popen([sys.executable, "-m", "sps_workflow", *words], stdout=log, stderr=log)


def stored() -> int:
    return sum(path.name.isdigit() for path in Path("killed").glob("runs/status/c/*/*/*/*"))


def jobs(*options: str) -> list[str]:
    listing = ["squeue", "--noheader", "--array", "--format=%i", *options]
    return subprocess.run(listing, capture_output=True, text=True, check=True).stdout.split()


def kill_one(way: str, command: psutil.Popen, rng: np.random.Generator) -> str | None:
    """What was killed, if anything was there to kill."""
    if command.poll() is None and rng.random() < 0.2:
        command.kill()
        command.wait()
        return "command"
    if way != "local" and (running := jobs("--states=RUNNING")):
        job = str(rng.choice(running))
        subprocess.run(["scancel", "--full", "--signal=KILL", job], check=False)
        while job in jobs("--states=RUNNING"):  # so that no job is counted twice
            time.sleep(0.05)
        return "job"
    with contextlib.suppress(psutil.NoSuchProcess):
        if way == "local" and (
            workers := [p for p in command.children() if p.status() != "zombie"]
        ):
            (worker := workers[rng.integers(len(workers))]).kill()
            while worker.is_running() and worker.status() != "zombie":
                time.sleep(0.01)
            return "worker"
    return None


def torment(rng: np.random.Generator) -> Counter[str]:
    """A kill is due when a random share of the blocks is stored, or while a command starts."""
    due, kills = sorted(rng.uniform(0, 0.9 * BLOCKS, KILLS), reverse=True), Counter[str]()
    while due and stored() < BLOCKS:
        way = str(rng.choice(list(WAYS), p=[0.6, 0.2, 0.2]))
        command = launch(way, "killed")
        early = time.monotonic() + rng.uniform(0, 4) if rng.random() < 0.3 else np.inf
        while due and (command.poll() is None or (way == "array" and jobs())):
            time.sleep(rng.uniform(0, 0.1))
            if time.monotonic() > early and command.poll() is None:
                command.kill()
                command.wait()
                kills["command, while starting"] += 1
                due.pop()
            elif stored() >= due[-1] and (victim := kill_one(way, command, rng)):
                kills[victim] += 1
                due.pop()
        if not due and command.poll() is None:
            command.terminate()
        command.wait()
        subprocess.run(["scancel", "--partition=main"], check=True)
        print(f"{kills.total()} kills, {stored()} of {BLOCKS} blocks", file=sys.stderr)
    return kills


def main() -> None:
    Path("c.toml").write_text(CAMPAIGN)
    Path("slurm.toml").write_text(PROFILE)
    if launch("local", "calm").wait():
        raise SystemExit(Path("log").read_text())
    kills = torment(np.random.default_rng(0))
    left = BLOCKS - stored()
    if launch("local", "killed").wait() or kills.total() < KILLS:
        raise SystemExit(f"{dict(kills)}\n{Path('log').read_text()[-2000:]}")
    calm, killed = open_cube("calm"), open_cube("killed")
    for group in calm.groups:
        xr.testing.assert_equal(calm[group].to_dataset(), killed[group].to_dataset())
    print(f"identical after {kills.total()} kills, {dict(kills)}, with {left} blocks left")


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        contextlib.chdir(folder),
    ):
        os.environ["SLURM_CONF"] = f"{folder}/slurm/slurm.conf"
        try:
            subprocess.run([LOCAL_SLURM, "start", "slurm"], check=True)
            main()
        finally:
            subprocess.run([LOCAL_SLURM, "stop", "slurm"], check=True)
