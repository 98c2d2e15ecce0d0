"""What a newcomer waits for with an empty kernel cache, beside the same command once it is filled.

    python benchmarks/first_minutes.py gas-furnace.csv

The record is Box and Jenkins' Series J, with the columns CO2 and InputGasRate. Nothing else should
run meanwhile. Each command starts once the process that the one before left has ended.
"""

import fcntl
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from sps_core.compiler.behind import LOCK

COLUMNS = "--output CO2 --input InputGasRate --nk 3"
ORDERS = (
    "--na 1 --nb 1",
    "--na 2 --nb 1",
    "--na 1 --nb 2",
    "--na 2 --nb 2 --intercept",
    "--na 3 --nb 3",
    "--na 1 --nb 1 --nc 1",
)
TURNS = 7


def seconds(record: str, orders: str, cache: str) -> tuple[float, float]:
    """Of the command, and then of the process that it leaves."""
    options = f"{COLUMNS} {orders}".split()
    command = [sys.executable, "-m", "sps_workflow", "region", record, *options]
    start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run(command, env=environment, capture_output=True, check=True)
    end = time.perf_counter()
    for path in Path(cache).rglob(LOCK):
        with path.open("ab") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
    return end - start, time.perf_counter() - end


def turn(record: str) -> list[tuple[float, float, float]]:
    """Each order finds the kernels of those before it."""
    with tempfile.TemporaryDirectory() as empty:
        return [(*seconds(record, own, empty), seconds(record, own, empty)[0]) for own in ORDERS]


if __name__ == "__main__":
    for own, *times in zip(ORDERS, *(turn(sys.argv[1]) for _ in range(TURNS)), strict=True):
        first, left, warm = map(median, zip(*times, strict=True))
        print(f"{own}: {first:.1f} s and then {warm:.1f} s; ratio {first / warm:.2f}")
        print(f"    the process that it left took {left:.0f} s")
