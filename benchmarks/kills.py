"""A campaign through 1,000 kills, damaged chunks and a full disk, against an undisturbed cube.

python benchmarks/kills.py [KILLS]

It needs root, since it starts a one-node Slurm and mounts a small disk, both for itself alone.
Starting Python takes seconds, so most victims are the tasks of a job array, forked from this
process. The others are whole commands, their workers and their Slurm jobs.
"""

import contextlib
import itertools
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from collections import Counter
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

from sps_core.compiler.threads import ONE_THREAD
from sps_workflow import Campaign, open_cube
from sps_workflow.cube.storage import SIDE
from sps_workflow.execution.batch import array_task
from sps_workflow.execution.planning.preparation import start
from sps_workflow.execution.work.block import compute_block
from sps_workflow.execution.work.task import Ticket, admit

LOCAL_SLURM = Path(__file__).resolve().parents[1] / "cluster" / "local-slurm"
CUBE, BLOCK_SIZE = Path("disk/killed"), 40
STEP = 600  # replicates
ROUNDS, OF_COMMANDS = 10, 0.05  # the latter is the share of the kills that hit no forked task
CAMPAIGN = """
n = [12, 40]
m = 100
system.b = [1.0]
input = { kind = "ar1", pole = 0.75, innovation_variance = 1.0 }
noise.laplace = { kind = "laplace", variance = 0.1 }
sweep.pole = { values = [0.5, 0.9], system.a = [[-0.5], [-0.9]] }
method.permuted = { kind = "permutation" }
method.wild = { kind = "bootstrap", resampling = "wild" }
"""
PROFILE = 'scheduler = "slurm"\njobs = 2\ninterface = "lo"\n'
WAYS = {
    "local": ["run", "--workers", "2"],
    "cluster": ["run", "--cluster", "slurm.toml"],
    "array": ["submit", "--cluster", "slurm.toml"],
}


def launch(way: str, out: str | Path = CUBE) -> psutil.Popen:
    name, *options = WAYS[way]
    words = [name, "c.toml", "--out", str(out), "--block-size", str(BLOCK_SIZE), *options]
    with Path("log").open("a") as log:
        return psutil.Popen([sys.executable, "-m", "sps_workflow", *words], stdout=log, stderr=log)


def extend() -> None:
    """More work, so that there is always some to kill. Extending the cube is then at risk too."""
    file = Path("c.toml")
    runs = STEP + (Campaign.from_file(file).replicates if file.exists() else 0)
    file.write_text(f"replicates = {runs}\nregion.replicates = {runs // 30}{CAMPAIGN}")


def chunks() -> list[Path]:
    return sorted(p for p in CUBE.glob("*/*/c/**/*") if p.name.isdigit() and p.is_file())


def last_write() -> int:
    """It changes when a block is stored."""
    return max((p.stat().st_mtime_ns for p in CUBE.glob("*/status/c/*/*/*/*")), default=0)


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


def kill_commands(count: int, rng: np.random.Generator, kills: Counter[str]) -> None:
    """Each kill comes while a command starts, or soon after something was stored."""
    goal = kills.total() + count
    while kills.total() < goal:
        way = str(rng.choice(list(WAYS), p=[0.6, 0.2, 0.2]))
        command, seen = launch(way), last_write()
        early = time.monotonic() + rng.uniform(0, 4) if rng.random() < 0.3 else np.inf
        while kills.total() < goal and (command.poll() is None or (way == "array" and jobs())):
            time.sleep(rng.uniform(0, 0.1))
            if time.monotonic() > early and command.poll() is None:
                command.kill()
                command.wait()
                kills["command, while starting"] += 1
            elif last_write() != seen and (victim := kill_one(way, command, rng)):
                kills[victim] += 1
                seen = last_write()
        has_ended = command.poll() == 0
        if command.poll() is None:
            command.terminate()
        command.wait()
        subprocess.run(["scancel", "--partition=main"], check=True)
        while jobs():
            time.sleep(0.1)
        if has_ended:
            extend()


def kill_tasks(count: int, rng: np.random.Generator, kills: Counter[str]) -> int:
    """Two at a time, which may have the same blocks. Gives the number of those that were left."""
    work = start(Campaign.from_file("c.toml"), CUBE, BLOCK_SIZE)
    blocks = list(work.seconds.items())
    for block in {(b.measure, b.part): b for b, _ in blocks}.values():
        compute_block(work.cube, block)  # which loads the kernels
    shares = [[blocks[i] for i in rng.integers(len(blocks), size=40)] for _ in range(count)]
    ticket = Ticket.to(work.cube, f"{SIDE}arrays/{uuid.uuid4().hex}", None)
    work.cube.storage.put(ticket.marker, json.dumps(shares).encode())
    admit(ticket)
    parts, goal = itertools.cycle(range(count)), kills["task"] + count
    while kills["task"] < goal:
        children = []
        for part in itertools.islice(parts, min(2, goal - kills["task"])):
            if not (child := os.fork()):
                with contextlib.redirect_stdout(None):
                    os._exit(array_task.main(json.dumps(ticket), str(part)))
            children.append(child)
        for child in children:
            time.sleep(rng.uniform(0.01, 0.06))
            os.kill(child, signal.SIGKILL)
            kills["task"] += os.WIFSIGNALED(os.waitpid(child, 0)[1])
    return len(blocks)


def damage(rng: np.random.Generator, harm: Counter[str]) -> None:
    """One chunk is cut short, one has a bit flipped, and one is lost."""
    found = chunks()
    cut, flipped, lost = (found[i] for i in rng.choice(len(found), 3, replace=False))
    cut.write_bytes(cut.read_bytes()[: rng.integers(cut.stat().st_size + 1) // 2])
    content = bytearray(flipped.read_bytes() or b"0")
    content[rng.integers(len(content))] ^= 1 << int(rng.integers(8))
    flipped.write_bytes(content)
    lost.unlink()
    harm["damaged chunks"] += 3


def fill_the_disk(rng: np.random.Generator, harm: Counter[str]) -> None:
    """But for a few blocks, so that the command fails in the middle of one."""
    room, ballast = psutil.disk_usage("disk").free, Path("disk/ballast")
    ballast.write_bytes(bytes(room - int(rng.integers(100_000, 300_000))))
    if launch("local").wait() != 1 or "No space left" not in Path("log").read_text()[-600:]:
        raise SystemExit(f"the full disk was not reported:\n{Path('log').read_text()[-2000:]}")
    ballast.unlink()
    harm["full disks"] += 1


def main(count: int = 1000) -> None:
    Path("slurm.toml").write_text(PROFILE)
    extend()
    rng, kills, harm, left = np.random.default_rng(0), Counter[str](), Counter[str](), 0
    for turn in range(1, ROUNDS + 1):
        kill_commands(max(1, round(OF_COMMANDS * count / ROUNDS)), rng, kills)
        extend()
        left = kill_tasks(count * turn // ROUNDS - kills.total(), rng, kills)
        damage(rng, harm)
        if turn % 3 == 0:
            extend()
            fill_the_disk(rng, harm)
        print(f"{kills.total()} kills, {left} blocks left", file=sys.stderr)
    if launch("local").wait() or launch("local", "calm").wait():
        raise SystemExit(Path("log").read_text()[-2000:])
    calm, killed = open_cube("calm"), open_cube(CUBE)
    for group in calm.groups:
        xr.testing.assert_equal(calm[group].to_dataset(), killed[group].to_dataset())
    print(f"{int(calm['run_count'].sum()):,} runs and {int(calm['region_count'].sum()):,} regions")
    print(f"identical after {kills.total()} kills, {dict(kills)}, and {dict(harm)}")


if __name__ == "__main__":
    if not os.environ.get("HAS_OWN_MOUNTS"):
        words = ["unshare", "--mount", sys.executable, *sys.argv]
        os.execvpe("unshare", words, os.environ | ONE_THREAD | {"HAS_OWN_MOUNTS": "1"})
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        contextlib.chdir(folder),
    ):
        os.environ["SLURM_CONF"] = f"{folder}/slurm/slurm.conf"
        Path("disk").mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=300m", "none", "disk"], check=True)
        try:
            subprocess.run([LOCAL_SLURM, "start", "slurm"], check=True)
            main(*map(int, sys.argv[1:]))
        finally:
            subprocess.run([LOCAL_SLURM, "stop", "slurm"], check=True)
            subprocess.run(["umount", "--lazy", "disk"], check=True)
