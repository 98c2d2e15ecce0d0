"""`deviations.response` for one copy, compiled, in a unit that shrinks where it would overflow.

errors, flipped  (n,)                N̂ and the copy's ε
starts           (experiments + 1,)  the first error of each
bridges          (experiments, na²)  as in `gaps`
"""

import math

from sps_core.compiler.jit import Floats1, Floats2, Ints1, Out1, helper, short_loops
from sps_core.compiler.vectors import absolute_sum, scale_into, unit_scale

_EXPLODED = 1e100


@helper
def regenerate(
    a: Floats1, errors: Floats1, flipped: Floats1, starts: Ints1, bridges: Floats2, out: Out1
) -> float:
    """Solve A(θ) D = (α - 1) N̂, from rest in each experiment into which no bridge leads.

    `out` takes each one's D after its na earlier values, times the result.
    """
    short_loops()
    na, common = len(a), 0.0  # units are kept as powers of two, since they may underflow
    rest, start, unit, power = 0, 0, 1.0, 0.0  # of the D that has been running since `out[rest]`
    for e in range(len(starts) - 1):
        first, count = starts[e], starts[e + 1] - starts[e]
        place = first + na * (e + 1)
        goes_on = e + 1 < len(bridges) and absolute_sum(bridges[e + 1]) != 0
        for t in range(count if goes_on else count - 1):  # no regressor holds the very last value
            value = unit * (flipped[first + t] - errors[first + t])
            for j in range(na):
                value -= a[j] * out[place + t - 1 - j]
            out[place + t] = value
            if abs(value) > _EXPLODED:
                factor = unit_scale(abs(value))
                unit, power = unit * factor, power + math.log2(factor)
                scale_into(out[start : place + t + 1], factor, out[start : place + t + 1])
                while out[start] == 0:  # what has underflowed need not be visited again
                    start += 1
        end = place + count
        if goes_on:
            for i in range(na):
                value = 0.0
                for j in range(na):
                    value += bridges[e + 1, i * na + j] * out[end - 1 - j]
                out[end + na - 1 - i] = value
            continue
        if power != common:  # the smaller unit serves all
            larger = out[rest:end] if power > common else out[:rest]
            scale_into(larger, 2.0 ** -abs(power - common), larger)
            common = min(common, power)
        rest, start, unit, power = end, end, 1.0, 0.0
    return float(2.0**common)
