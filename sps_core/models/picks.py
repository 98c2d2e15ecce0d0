"""Which error each sample of a copy takes. A copy is a function of its seed, by SplitMix64.

    ε_t = (N̂_0, …, N̂_{n-1}, -N̂_0, …, -N̂_{n-1})[index_t]

`SIGNED` makes index_t either t or n + t. `PERMUTED` draws from 0 … n - 1 without replacement, and
`RESAMPLED` with it. Copy 0 is the record itself, with index_t = t.

    seeds  (m,)    one for each copy
    out    (n, 8)  the indices of eight copies, side by side
"""

import numpy as np
from numpy.typing import NDArray

from sps_core.arrays import FloatArray, IntArray, WordArray
from sps_core.compiler.jit import Words1, helper, kernel
from sps_core.compiler.lanes import WIDTH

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
    own = np.empty(WIDTH, np.uint64)
    for lane in range(WIDTH):
        own[lane] = seeds[min(first + lane, len(seeds) - 1)]
    if how == SIGNED:
        bits = own.copy()
        for t in range(n):
            for lane in range(0 if t & 63 else WIDTH):
                bits[lane] = _word(own[lane], t >> 6)
            for lane in range(WIDTH):
                out[t, lane] = t + n * np.int64(bits[lane] >> np.uint64(t & 63) & np.uint64(1))
    elif how == PERMUTED:  # Fisher and Yates, on 53 bits, so that no order is favoured
        for t in range(n):
            for lane in range(WIDTH):
                uniform = np.int64(_word(own[lane], t) >> np.uint64(11)) * 2.0**-53
                other = np.uint32(uniform * (t + 1))
                out[t, lane] = out[other, lane]
                out[other, lane] = t
    else:
        for pair in range((n + 1) // 2):
            early, late = np.uint64(2 * pair), np.uint64(min(2 * pair + 1, n - 1))
            for lane in range(WIDTH):
                word = _word(own[lane], pair)
                out[late, lane] = (word >> half) * np.uint64(n) >> half
                out[early, lane] = (word << half >> half) * np.uint64(n) >> half
    for t in range(0 if first else n):
        out[t, 0] = t


@kernel
def indices(seeds: Words1, n: int, how: int) -> IntArray:
    """All of them, (m, n)."""
    result, group = np.empty((len(seeds), n), np.int64), np.empty((n, WIDTH), np.uint32)
    for first in range(0, len(seeds), WIDTH):
        pick(seeds, first, how, group)
        for lane in range(min(WIDTH, len(seeds) - first)):
            for t in range(n):
                result[first + lane, t] = group[t, lane]
    return result


def picked(errors: FloatArray, chosen: IntArray) -> FloatArray:
    """Each copy's ε, from its `indices`."""
    return np.concatenate([errors, -errors])[chosen]
