"""What a newcomer waits for, in fresh clones of this commit and of a release, by turns.

    python benchmarks/first_minutes.py f725276 --record gas-furnace.csv --test

The record is Box and Jenkins' Series J, with the columns CO2 and InputGasRate. Nothing else should
run meanwhile. pip's download cache is filled first, so that no turn pays for the network.
"""

import argparse
import os
import statistics
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODEL = "--output CO2 --input InputGasRate --na 2 --nb 2 --nk 3 --intercept"


def timed(command: list[str], folder: Path, **environment: str) -> float:
    start = time.perf_counter()
    result = subprocess.run(
        command, cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )
    if result.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{result.stdout[-3000:]}{result.stderr}")
    return time.perf_counter() - start


def clone(commit: str, folder: Path) -> Path:
    timed(["git", "clone", "--quiet", str(ROOT), str(folder)], ROOT)
    timed(["git", "checkout", "--quiet", commit], folder)
    return folder


def waits(commit: str, record: Path | None, test: bool) -> Iterator[tuple[str, float]]:
    with tempfile.TemporaryDirectory() as name:
        folder = clone(commit, Path(name, "demo"))
        yield "make demo", timed(["make", "demo"], folder)
        if record:
            region = [".venv/bin/sps", "region", str(record.resolve()), *MODEL.split()]
            for which in ("first", "second"):  # with no kernel from the demo
                yield f"{which} sps region", timed(region, folder, NUMBA_CACHE_DIR=f"{name}/cache")
        if test:
            yield "make test", timed(["make", "test"], clone(commit, Path(name, "test")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", help="its commit")
    parser.add_argument("--record", type=Path, help="also time `sps region` on this file")
    parser.add_argument("--test", action="store_true", help="also time `make test`, once")
    parser.add_argument("--turns", type=int, default=2)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        timed(["make", "install"], clone("HEAD", Path(name)))
    seconds: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for turn in range(given.turns):
        for commit in (given.release, "HEAD")[:: -1 if turn % 2 else 1]:
            for task, taken in waits(commit, given.record, given.test and not turn):
                print(f"{commit}: {task} took {taken:.1f} s", flush=True)
                seconds[task][commit].append(taken)
    for task, times in seconds.items():
        old, new = (statistics.median(times[commit]) for commit in (given.release, "HEAD"))
        print(f"{task}: {new:.1f} s against {old:.1f} s, or {new / old:.2f} times as long")


if __name__ == "__main__":
    main()
