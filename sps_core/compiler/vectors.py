"""Vector operations for kernels, as loops: Numba compiles these far quicker than NumPy's forms."""

import math

from sps_core.compiler.jit import Floats1, Out1, helper, kernel, long_loop, reduction


@reduction
def dot(x: Floats1, y: Floats1) -> float:
    long_loop()
    total = 0.0
    for t in range(len(x)):
        total += x[t] * y[t]
    return total


@reduction
def plain_sum(x: Floats1) -> float:
    long_loop()
    total = 0.0
    for t in range(len(x)):
        total += x[t]
    return total


@reduction
def absolute_sum(x: Floats1) -> float:
    long_loop()
    total = 0.0
    for t in range(len(x)):
        total += abs(x[t])
    return total


@kernel
def largest(x: Floats1) -> float:
    """max |x|, at a fraction of the cost of NumPy's two calls on a short array."""
    result = 0.0
    for value in x:
        result = max(result, abs(value))
    return result


@helper
def scale_into(target: Out1, factor: float, x: Floats1) -> None:
    long_loop()
    for t in range(len(x)):
        target[t] = factor * x[t]


@helper
def subtract(target: Out1, factor: float, x: Floats1) -> None:
    long_loop()
    for t in range(len(x)):
        target[t] -= factor * x[t]


@helper
def remove(target: Out1, direction: Floats1) -> float:
    """Take from `target` its part along a unit vector, and return that part's length."""
    length = dot(target, direction)
    subtract(target, length, direction)
    return length


@helper
def unit_scale(size: float) -> float:
    """The power of two that brings `size` near 1. Multiplying by it rounds nothing."""
    return math.ldexp(1.0, min(1000, -math.frexp(size)[1])) if 0 < size < math.inf else 1.0
