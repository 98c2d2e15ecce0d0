"""What a newcomer waits for while kernels compile, beside the same command once they are cached.

    python benchmarks/first_minutes.py gas-furnace.csv

The record is Box and Jenkins' Series J, with the columns CO2 and InputGasRate. Nothing else should
run meanwhile.
"""

import os
import subprocess
import sys
import tempfile
import time

COLUMNS = "--output CO2 --input InputGasRate --nk 3"
ORDERS = "--na 1 --nb 1", "--na 2 --nb 1", "--na 2 --nb 2 --intercept", "--na 3 --nb 3"


def seconds(record: str, orders: str, cache: str) -> float:
    command = [
        sys.executable,
        "-m",
        "sps_workflow",
        "region",
        record,
        *f"{COLUMNS} {orders}".split(),
    ]
    start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run(command, env=environment, capture_output=True, check=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty:
        for own in ORDERS:  # each finds the kernels of those before it
            first, warm = (seconds(sys.argv[1], own, empty) for _ in range(2))
            print(
                f"{own}: {first:.1f} s and then {warm:.1f} s; ratio {first / warm:.1f}", flush=True
            )
