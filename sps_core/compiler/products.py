"""Sum many products of a few signals over time, without running out of vector registers."""

import functools
from collections.abc import Callable

from sps_core.compiler.lanes import REGISTERS, Index, Lanes, Program, Variable

Part = tuple[int, int]  #: names a signal
SHARED = -1  #: the first number of a signal that is the same in every lane, and so is never stored

_WORKING = 6  # registers for the signals themselves; a sum that spills slows the whole loop
_STRETCH_BYTES = 16_000  # half of a small first-level cache


def sum_products(
    program: Program,
    n: Index,
    sums: list[tuple[Variable, Part, Part]],
    step: Callable[[Index], dict[Part, Lanes]],
    shared: Callable[[Index, int], Lanes] | None = None,
    *,
    spare: int,
) -> None:
    """Add to each variable the product of its two signals at every time step.

    Where the variables outnumber the `spare` registers, a stretch of the signals is stored first,
    and then read by as many variables at a time as the registers hold.
    """
    variables = list(dict.fromkeys(variable for variable, _, _ in sums))

    def add(signal: Callable[[Part], Lanes], chosen: list[Variable]) -> None:
        for variable in chosen:  # one addition each, so that none waits for itself
            products = [
                signal(left) * signal(right) for own, left, right in sums if own is variable
            ]
            variable.add(sum(products[1:], products[0]))

    if len(variables) + _WORKING <= spare:
        with program.loop(n, rolled=len(variables) + _WORKING == spare) as t:
            add(step(t).__getitem__, variables)
        return
    parts = sorted({part for _, *pair in sums for part in pair if part[0] != SHARED})
    stretch = max(8, _STRETCH_BYTES // (8 * program.width * len(parts)))
    stored = program.scratch(stretch * len(parts))

    def read(t: Index, first: Index, part: Part) -> Lanes:
        if shared and part[0] == SHARED:
            return shared(first + t, part[1])
        return stored.load((t * len(parts) + parts.index(part)) * program.width)

    passes = -(-len(variables) // (REGISTERS - _WORKING))
    with program.pieces(n, stretch) as (first, length):
        with program.loop(length) as t:
            signal = step(first + t)
            for slot, part in enumerate(parts):
                stored.store((t * len(parts) + slot) * program.width, signal[part])
        for i in range(passes):
            with program.loop(length) as t:
                low, high = (len(variables) * j // passes for j in (i, i + 1))
                for variable in variables[low:high]:  # loads beside their use spill nothing
                    add(functools.partial(read, t, first), [variable])
