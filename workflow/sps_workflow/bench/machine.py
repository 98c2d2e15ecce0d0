"""What this processor can do."""

import platform
import re
import time
from pathlib import Path

import numpy as np

from sps_core.compiler.peak import FLOPS_PER_TURN, multiply_add


def processor() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return name[1] if name else platform.processor() or platform.machine()


def peak_flops() -> float:
    turns, times = 2_000_000, []
    for _ in range(8):
        start = time.perf_counter()
        multiply_add(np.full(128, 0.5), turns)
        times.append(time.perf_counter() - start)
    return FLOPS_PER_TURN * turns / min(times)
