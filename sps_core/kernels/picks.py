"""Which error each sample of a copy takes. A copy is a function of its seed, by SplitMix64.

An index t stands for the error at t, and n + t for its negative. Copy 0 is the record itself.
"""

import numpy as np
from numpy.typing import NDArray

from sps_core.arrays import IntArray, WordArray
from sps_core.kernels.compiler import Words1, helper, kernel
from sps_core.kernels.lanes import WIDTH

SIGNED, PERMUTED, RESAMPLED = range(3)

_STEP, _FIRST, _SECOND = map(
    np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


@helper
def _word(seed: np.uint64, position: int) -> np.uint64:
    x = seed + _STEP * np.uint64(position + 1)
    x = (x ^ x >> np.uint64(30)) * _FIRST
    x = (x ^ x >> np.uint64(27)) * _SECOND
    return np.uint64(x ^ x >> np.uint64(31))


@helper
def pick(seeds: WordArray, first: int, how: int, out: NDArray[np.uint32]) -> None:
    """Fill `out`, (n, 8), for the copies from `first` on."""
    n, half = len(out), np.uint64(32)
    for lane in range(WIDTH):
        seed = seeds[min(first + lane, len(seeds) - 1)]
        if not 0 < first + lane < len(seeds):
            for t in range(n):
                out[t, lane] = t
        elif how == SIGNED:
            for start in range(0, n, 64):
                bits = _word(seed, start >> 6)
                for t in range(start, min(start + 64, n)):
                    out[np.uint64(t), lane] = t + n * np.int64(bits & np.uint64(1))
                    bits >>= np.uint64(1)
        elif how == PERMUTED:  # Fisher and Yates, on 53 bits, so that no order is favoured
            for t in range(n):
                uniform = np.int64(_word(seed, t) >> np.uint64(11)) * 2.0**-53
                other = np.uint32(uniform * (t + 1))
                out[t, lane] = out[other, lane]
                out[other, lane] = t
        else:
            for pair in range((n + 1) // 2):
                bits = _word(seed, pair)
                out[np.uint64(min(2 * pair + 1, n - 1)), lane] = (bits >> half) * np.uint64(
                    n
                ) >> half
                out[np.uint64(2 * pair), lane] = (bits << half >> half) * np.uint64(n) >> half


@kernel
def indices(seeds: Words1, n: int, how: int) -> IntArray:
    """All of them, (m, n), as the oracles take them."""
    result, group = np.empty((len(seeds), n), np.int64), np.empty((n, WIDTH), np.uint32)
    for first in range(0, len(seeds), WIDTH):
        pick(seeds, first, how, group)
        for lane in range(min(WIDTH, len(seeds) - first)):
            for t in range(n):
                result[first + lane, t] = group[t, lane]
    return result
