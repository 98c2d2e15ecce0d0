"""The point kernel at the paper's orders in single precision, where a pass takes half the time.

    Z = s + h² / M,    M = L'L - |X'L|²,    h = L'ε - (X'L)' X'ε,    s = |X'ε|²

The symbols are those of `sums`. Let u = 2⁻²⁴ be the unit of rounding, and G = 1 / (1 - |a|) the
greatest gain of 1 / A. Sums are moved to double precision after every few samples, so each errs by
at most γ times the lengths of its two signals. A step of the recursion errs by at most
u (4 |N̂_t| + 3 |a D_{t-1}|), and |D| ≤ 2 G |N̂|. So L errs by at most

    η = u (G (4 + 6 |a| G) |N̂| + |lag|),

beside a share of its own length that γ includes. `_errors` carries these bounds to √Z. They leave
some per cent of the ranks open, for `points`. `gram` gives y, u and their factors, and all is in
units of |N̂|.

    signals  (4, n)      the lag without its part along X, then X and N̂, as single floats; and a
    sums     (4, lanes)  L'L, L'ε, X'L and X'ε
    worst    (3, 8)      over all lanes, the greatest 1 / M, L'L / M and s
"""

import itertools
import math

import numpy as np

from sps_core.arrays import ByteArray, FloatArray, IntArray
from sps_core.compiler.jit import (
    Bytes3,
    Floats2,
    Floats3,
    Out2,
    OutSingles2,
    helper,
    kernel,
)
from sps_core.compiler.lanes import (
    REGISTERS,
    WIDTH,
    Index,
    Memory,
    Program,
    Variable,
    larger,
    single,
    traced,
)
from sps_core.geometry.tolerances import SINGULAR, TIE
from sps_core.models.arx.kernels import gram
from sps_core.models.arx.kernels.tables import UNSETTLED

_SUMS = 4
_AT_ONCE = 4 if REGISTERS > 16 else 2  # groups
_PIECE, _PIECES = 20, 8  # samples, and then such sums, that are added in single precision
_UNIT = 1.01 * 2.0**-24  # with room for the products of roundings
_GAMMA = (_PIECE + _PIECES + 4) * _UNIT  # the sums, and two roundings in each of the two signals
_SHORTEST = 1e-12  # added to η, so that the bounds cover underflow too
_MOST_OPEN = 0.35  # the share of open ranks, beyond which this kernel does not pay


def suits(n: int, m: int, a: float) -> bool:
    """The nearest of m copies lies about σ² / m from the record."""
    return abs(a) < 1 and 4 * m * math.sqrt(n) * (_GAMMA + _drift(a)) < _MOST_OPEN


def ranks(y: FloatArray, u: FloatArray, signs: ByteArray, m: int, theta: FloatArray) -> IntArray:
    """Of one θ in each record, or `UNSETTLED`."""
    return _count(*statistics(y, u, signs, m, theta), m)


def statistics(
    y: FloatArray, u: FloatArray, signs: ByteArray, m: int, theta: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Z, (records, m or a few more); and each record's `_errors`, or NaN."""
    (records, n, _), lanes, (a, b) = signs.shape, -(-m // WIDTH) * WIDTH, theta.tolist()
    results = np.empty((records, lanes)), np.full((records, 2), np.nan)
    signals, sums, worst = (
        np.empty((4, n), np.float32),
        np.empty((_SUMS, lanes)),
        np.empty((3, WIDTH)),
    )
    _statistics(
        *results, y, u, gram.factors(y, u, theta), signs, a, b, _drift(a), signals, sums, worst
    )
    return results


def _drift(a: float) -> float:
    """The factor on |N̂| in η."""
    gain = 1 / (1 - abs(a))
    return _UNIT * gain * (4 + 6 * abs(a) * gain)


@kernel
def _statistics(
    values: Out2,
    bounds: Out2,
    y: Floats2,
    u: Floats2,
    factors: Floats3,
    signs: Bytes3,
    a: float,
    b: float,
    drift: float,
    signals: OutSingles2,
    sums: Out2,
    worst: Out2,
) -> None:
    (records, n, stride), groups = signs.shape, values.shape[1] // WIDTH
    signals[3, 0] = a
    for r in range(records):
        factor = factors[r]
        if math.isnan(factor[0, 0]):
            continue
        unit = 1 / math.sqrt(factor[0, 2] ** 2 + factor[1, 2] ** 2 + factor[2, 2] ** 2)
        of_x, slope = 1 / factor[0, 0], factor[0, 1] / factor[0, 0]
        for t in range(n):
            x, lag = u[r, t], -y[r, t]
            signals[0, t], signals[1, t] = unit * (lag - slope * x), of_x * x
            signals[2, t] = unit * (y[r, t + 1] - a * lag - b * x)
        sums.fill(0.0)
        _sum((), (sums, signals, signs[r], n, stride, groups))
        _eliminate((), (values[r], worst, sums, groups))
        norm = unit * math.sqrt(factor[0, 1] ** 2 + factor[1, 1] ** 2)
        if worst[0, 0] * (10 * SINGULAR * norm) ** 2 < 1:
            bounds[r, 0], bounds[r, 1] = _errors(worst, drift + _UNIT * norm + _SHORTEST)


@helper
def _errors(worst: Floats2, eta: float) -> tuple[float, float]:
    """√Z errs by at most the first times itself, plus the second, if the first is below 1/2.

    It is the length of (h / √M, X'ε), and all that concerns L is taken over √M. To first order M
    errs by 2 (γ |L| + η) |L| through L, and by twice |X'L| times the error of X'L; a factor of 3
    covers the squares too.
    """
    drift = eta * math.sqrt(worst[0, 0])
    length, explained = math.sqrt(worst[1, 0]) + drift, math.sqrt(worst[1, 0] - 1 + _UNIT)
    of_lag, of_x_lag = _GAMMA * length + drift, _GAMMA * length
    of_pivot = 3 * (of_lag + of_x_lag) * length
    of_h = of_lag + of_x_lag * (math.sqrt(worst[2, 0]) + _GAMMA) + _GAMMA * explained
    return of_pivot, math.sqrt(((1 + of_pivot) * of_h) ** 2 + _GAMMA**2)


@kernel
def _count(values: Floats2, bounds: Floats2, m: int) -> IntArray:
    ranks = np.empty(len(values), np.int64)
    for r in range(len(values)):
        relative, absolute, root = bounds[r, 0], bounds[r, 1], math.sqrt(values[r, 0])
        top, bottom = root * (1 + relative) + absolute, max(root * (1 - relative) - absolute, 0.0)
        high = ((math.sqrt(top * top + TIE) + absolute) / (1 - relative)) ** 2
        low = (
            max(math.sqrt(max(bottom * bottom - TIE, 0.0)) - absolute, 0.0) / (1 + relative)
        ) ** 2
        below = above = 0
        for i in range(m):
            below += values[r, i] < low
            above += values[r, i] > high
        ranks[r] = 1 + below if relative < 0.5 and below + above == m - 1 else UNSETTLED
    return ranks


@single
def _sum(
    program: Program,
    sums: Memory,
    signals: Memory,
    signs: Memory,
    n: Index,
    stride: Index,
    groups: Index,
) -> None:
    """Several groups at a time, or each would wait on its recursion; then the rest one by one."""
    a = signals.broadcast(n * 3)

    def add_sample(t: Index, group: Index, past: Variable, parts: list[Variable]) -> None:
        observed, x, error = (signals.broadcast(n * j + t) for j in range(3))
        epsilon, lag = signs.signs(t * stride + group, t * 0) * error, past.get() + observed
        past.set(error - epsilon - a * past.get())
        for part, term in zip(parts, (lag * lag, lag * epsilon, lag * x, epsilon * x), strict=True):
            part.add(term)

    def add_record(own: list[Index]) -> None:
        deviations = [program.variable() for _ in own]  # -D
        with program.pieces(n, _PIECE * _PIECES) as (start, length):
            totals = [program.variable() for _ in own * _SUMS]
            with program.pieces(length, _PIECE) as (first, samples):
                parts = [program.variable() for _ in totals]
                with program.loop(samples) as t:
                    for i, group in enumerate(own):
                        add_sample(start + first + t, group, deviations[i], parts[i :: len(own)])
                for total, part in zip(totals, parts, strict=True):
                    total.add(part.get())
            for total, (i, group) in zip(totals, itertools.product(range(_SUMS), own), strict=True):
                sums.add((groups * i + group) * WIDTH, total.get())

    turns, rest = divmod(groups, _AT_ONCE)
    with program.loop(turns) as turn:
        add_record([turn * _AT_ONCE + i for i in range(_AT_ONCE)])
    with program.loop(rest) as i:
        add_record([turns * _AT_ONCE + i])


@traced
def _eliminate(
    program: Program, values: Memory, worst: Memory, sums: Memory, groups: Index
) -> None:
    zero, one, infinity = map(program.constant, (0.0, 1.0, math.inf))
    greatest = [program.variable() for _ in range(3)]
    with program.loop(groups) as group:
        square, cross, lag, epsilon = (
            sums.load((groups * i + group) * WIDTH) for i in range(_SUMS)
        )
        pivot, h, s = square - lag * lag, cross - lag * epsilon, epsilon * epsilon
        over = one / pivot
        values.store(group * WIDTH, value := s + h * h * over)
        is_sound = (zero < pivot) & (pivot + value < infinity)
        for variable, own in zip(greatest, (over, square * over, s), strict=True):
            variable.set(larger(variable.get(), is_sound.choose(own, infinity)))
    for i, variable in enumerate(greatest):
        worst.store(i * WIDTH, program.across(larger, variable.get()))
