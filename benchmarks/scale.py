"""How the workflow scales with workers, runs, sweeps and record length. It takes 20 minutes."""

import contextlib
import itertools
import subprocess
import sys
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from enclosures import simulate
from sps_core.compiler.threads import one_thread
from sps_workflow import Campaign
from sps_workflow.bench import baseline
from sps_workflow.campaign import Scenario
from sps_workflow.execution.planning.preparation import start
from sps_workflow.execution.workers.local import local_cluster
from sps_workflow.measures import MEASURES
from sps_workflow.simulation import Paths
from sps_workflow.simulation.memory import keep_freed_memory

EXAMPLE = """
system = { a = [-0.7], b = [1.0] }
input = { kind = "ar1", pole = 0.75, innovation_variance = 1.0 }
noise.laplace = { kind = "laplace", variance = 0.1 }
m = 100
"""


def write(name: str, n: object, replicates: int, regions: int = 0) -> str:
    region = f"region.replicates = {regions}" if regions else ""
    Path(name).write_text(f"{EXAMPLE}n = {n}\nreplicates = {replicates}\n{region}")
    return name


def sps(*arguments: str) -> tuple[float, float]:
    """Seconds, and the most megabytes in any one of the command's processes."""
    began, most = time.perf_counter(), 0
    command = [sys.executable, "-m", "sps_workflow", *arguments]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            most = max(most, *(p.memory_info().rss for p in (process, *process.children())))
        time.sleep(0.05)
    if process.returncode:
        raise SystemExit(f"sps {' '.join(arguments)} failed")
    return time.perf_counter() - began, most / 1e6


def bare(campaign: Campaign) -> float:
    """Seconds for the same runs in this process, with neither Dask nor storage."""
    began = time.perf_counter()
    for scenario in campaign.scenarios():
        for measure in (MEASURES["runs"], MEASURES["regions"]):
            paths = Paths.of(campaign, scenario)
            runs, size = (
                range(measure.replicates(paths.design)),
                measure.batch_size(paths.design, scenario),
            )
            for first in runs[::size]:
                measure.compute(paths, runs[first : first + size])
    return time.perf_counter() - began


def workers() -> None:
    small = write("small.toml", 40, 1000, 10)
    sps("run", small, "--out", "warm")
    print(f"a small campaign: {sps('run', small, '--out', 'small')[0]:.1f} s")
    print(f"on two workers: {sps('run', small, '--out', 'two', '--workers', '2')[0]:.1f} s")
    file = write("minute.toml", [40, 400, 4000], 200_000, 4000)
    turns = []
    for turn in range(3):  # the best of each, since a shared machine's speed drifts
        times = [sps("run", file, "--out", f"w{k}{turn}", "--workers", k)[0] for k in "12"]
        turns.append((bare(Campaign.from_file(file)), *times))
        print("bare, one worker and two: {:.1f}, {:.1f}, {:.1f} s".format(*turns[-1]))
    alone, one, two = map(min, zip(*turns, strict=True))
    print(f"bare {alone:.1f} s, one worker {one:.1f} s, two {two:.1f} s: {one / two:.2f}x")
    print(f"overhead: {1 - alone / one:.1%} with one worker, {1 - alone / two / 2:.1%} with two")


def feeding() -> None:
    """What a task costs the command and its scheduler, and what a block costs to store."""
    with local_cluster(2) as (client, _):
        client.wait_for_workers(2)
        began = time.process_time()
        for batch in range(100):
            client.gather([client.submit(abs, 20 * batch + task) for task in range(20)])
        print(f"a task: {(time.process_time() - began) / 2:.1f} ms")
    work = start(Campaign.from_file(write("blocks.toml", 40, 200, 200)), "blocks", 1)
    for measure in work.cube.layout.measures:
        began = time.perf_counter()
        for block in (block for block in work.seconds if block.measure == measure):
            work.cube.write(block, work.cube.read(block))
        print(f"storing a block of {measure}: {(time.perf_counter() - began) * 5:.1f} ms")


def runs() -> None:
    for count in (10**6, 10**7):
        file, out = write("runs.toml", [40, 400], count // 2), f"runs{count}"
        for arguments in (("run", file, "--out", out), ("query", out), ("verify", out)):
            print(
                "{:,} runs, {}: {:.1f} s, {:.0f} MB".format(count, arguments[0], *sps(*arguments))
            )
        print(sum(path.is_file() for path in Path(out).rglob("*")), "files")


def sweeps() -> None:
    """10⁷ runs at 1,000 points against as many at one, by turns."""
    poles = [round(0.0009 * (i + 1), 4) for i in range(1000)]
    one, many = write("one.toml", 40, 10**7), write("many.toml", 40, 10**4)
    with Path(many).open("a") as file:
        file.write(f"[sweep.pole]\nvalues = {poles}\nsystem.a = {[[-pole] for pole in poles]}")
    print(f"planning 1,000 points: {min(sps('plan', many)[0] for _ in range(2)):.1f} s")
    for turn in range(2):
        times = [sps("run", name, "--out", f"{name}{turn}")[0] for name in (one, many)]
        print(
            "one point {:.1f} s, 1,000 points {:.1f} s: {:.2f}x".format(*times, times[1] / times[0])
        )
    for command in ("query", "verify"):
        print(f"{command} on 1,000 points: {sps(command, f'{many}0')[0]:.1f} s")


def lengths() -> None:
    for n in (10**4, 10**5, 10**6):
        file = write("length.toml", n, 1, 1)
        paths, times = Paths.of(Campaign.from_file(file), Scenario("laplace", n, 100)), []
        for replicate in range(7):
            method, began = paths.sps(replicate), time.perf_counter()
            method.region()
            times.append(time.perf_counter() - began)
        seconds, (_, megabytes) = sorted(times)[3], sps("run", file, "--out", f"n{n}")
        cost = f"{seconds * 1e3:.0f} ms, {seconds / n * 1e7:.1f} ns per n·m, {megabytes:.0f} MB"
        print(f"a region at n = {n:,}: {cost}")


def poles() -> None:
    """A region with its bounds at two poles, in first-order baseline calls of the same length."""
    keep_freed_memory()  # for the baseline too
    cases = itertools.product([20_000], ([-1.5, 0.7], [-1.499, 0.4995]), ([], [1.0, 0.5]))
    for n, a, b in (*cases, (200_000, [-1.5, 0.7], []), (10**6, [-1.5, 0.7], [])):
        rng = np.random.default_rng(0)
        plain = (*baseline.simulate(n, rng), baseline.draw_signs(n, 100, rng), -0.7, 1.0)
        call = min(timeit.repeat(partial(baseline.rank_first_order, *plain), number=1, repeat=3))
        times = []
        for method in (simulate(size, a, b, "laplace", 0) for size in (1000, n)):  # one compiles
            began = time.perf_counter()
            method.region().bounds  # noqa: B018
            times.append(time.perf_counter() - began)
        print(f"a = {a}, b = {b}, n = {n:,}: {times[1]:.2f} s, {times[1] / call:.0f} calls")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), one_thread():
        for part in (workers, feeding, runs, sweeps, lengths, poles):
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                part()
