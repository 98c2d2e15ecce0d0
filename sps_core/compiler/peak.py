"""Nothing but multiply-adds: the ceiling against which the kernels are measured.

Each turn does x ← x f + f on twelve vectors. `factors`, (12 × lanes or more,), holds their first
values, and f is its first entry.
"""

import functools

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.compiler.jit import Floats1, kernel
from sps_core.compiler.lanes import NATIVE_WIDTH, Index, Memory, Program, traced

_CHAINS = 12  # independent, so that none waits for its own last result

FLOPS_PER_TURN = 2 * NATIVE_WIDTH * _CHAINS


@kernel
def multiply_add(factors: Floats1, turns: int) -> FloatArray:
    result = np.empty(NATIVE_WIDTH * _CHAINS)
    if len(factors) >= len(result):
        _chains((), (result, factors, turns))
    return result


@functools.partial(traced, width=lambda: NATIVE_WIDTH)
def _chains(program: Program, result: Memory, factors: Memory, turns: Index) -> None:
    chains = [program.variable() for _ in range(_CHAINS)]
    for i, chain in enumerate(chains):
        chain.set(factors.load(i * NATIVE_WIDTH))
    factor = factors.broadcast(0)
    with program.loop(turns):
        for chain in chains:
            chain.set(chain.get() * factor + factor)
    for i, chain in enumerate(chains):
        result.store(i * NATIVE_WIDTH, chain.get())
