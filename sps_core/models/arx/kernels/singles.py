"""The point kernel for one pole in single precision, where a pass takes half the time.

    Z = s + h² / M,    M = L'L - |X'L|²,    h = L'ε - (X'L)' X'ε,    s = |X'ε|²

The symbols are those of `sums`. Let u = 2⁻²⁴ be the unit of rounding, and G = 1 / (1 - |a|) the
greatest gain of 1 / A. Sums are moved to double precision after every few samples, so each errs by
at most γ times the lengths of its two signals. A step of the recursion errs by at most
u (4 |N̂_t| + 3 |a D_{t-1}|), and |D| ≤ 2 G |N̂|. So L errs by at most

    η = u (G (4 + 6 |a| G) |N̂| + |lag|),

beside a share of its own length that γ includes. `_errors` carries these bounds to √Z. They leave
some per cent of the ranks open, for `points`.

    signals  (k + 2, n)        the lag, X and N̂, as single floats
    sums     (2 k + 2, lanes)  L'L, L'ε, X'L and X'ε
    worst    (3, 8)            over all lanes, the greatest 1 / M, L'L / M and s
"""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from sps_core.arrays import ByteArray, FloatArray, IntArray
from sps_core.compiler.jit import Bytes3, Floats2, Floats3, helper, kernel, specialised
from sps_core.compiler.lanes import (
    REGISTERS,
    WIDTH,
    Index,
    Lanes,
    Memory,
    Program,
    Variable,
    larger,
    single,
    traced,
)
from sps_core.compiler.vectors import dot
from sps_core.geometry.tolerances import SINGULAR, TIE
from sps_core.models.arx.kernels.design import Design, prediction_errors
from sps_core.models.arx.kernels.tables import UNSETTLED

_MOST_PARAMETERS = 5  # whose sums fit the registers
_MOST_AT_ONCE = 4  # groups
_PIECE, _PIECES = 20, 8  # samples, and then such sums, that are added in single precision
_UNIT = 1.01 * 2.0**-24  # with room for the products of roundings
_GAMMA = (_PIECE + _PIECES + 4) * _UNIT  # the sums, and two roundings in each of the two signals
_SHORTEST = 1e-12  # added to each length, so that the bounds cover underflow too
_MOST_OPEN = 0.35  # the share of open ranks, beyond which this kernel does not pay


def suits(design: Design, m: int, theta: FloatArray) -> bool:
    """For records of one experiment. The nearest of m copies lies about σ² / m from the record."""
    if design.na != 1 or design.d > _MOST_PARAMETERS or not abs(theta[0]) < 1:
        return False
    return 4 * m * math.sqrt(design.n) * (_GAMMA + _drift(float(theta[0]))) < _MOST_OPEN


def ranks(design: Design, signs: ByteArray, m: int, theta: FloatArray) -> IntArray:
    """Of one θ in each record, or `UNSETTLED`."""
    return _count(*statistics(design, signs, m, theta), m)


def statistics(
    design: Design, signs: ByteArray, m: int, theta: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Z, (records, m or a few more); and each record's `_errors`, with the width of a tie."""
    errors, a = prediction_errors(design, np.full((len(signs), len(theta)), theta)), float(theta[0])
    return _specialise(design.d - 1)(design.basis, design.norms, errors, signs, m, a, _drift(a))


def _drift(a: float) -> float:
    """The factor on |N̂| in η."""
    gain = 1 / (1 - abs(a))
    return _UNIT * gain * (4 + 6 * abs(a) * gain)


@specialised
def _specialise(k: int) -> Callable[..., tuple[FloatArray, FloatArray]]:
    @kernel
    def singles(
        basis: Floats3,
        norms: Floats2,
        errors: Floats2,
        signs: Bytes3,
        m: int,
        a: float,
        drift: float,
    ) -> tuple[FloatArray, FloatArray]:
        (records, n, stride), groups = signs.shape, -(-m // WIDTH)
        values, bounds = np.empty((records, groups * WIDTH)), np.empty((records, 3))
        sums, worst = np.empty((2 * k + 2) * groups * WIDTH), np.empty((3, WIDTH))
        signals, pole = np.empty((k + 2, n), np.float32), np.full(1, a, np.float32)
        for r in range(records):
            for j in range(k + 1):
                for t in range(n):
                    signals[j, t] = basis[r, j, t]
            for t in range(n):
                signals[k + 1, t] = errors[r, t]
            for i in range(len(sums)):
                sums[i] = 0.0
            _sum((k,), (sums, signals, pole, signs[r], n, stride, groups))
            _eliminate((k,), (values[r], worst, sums, groups))
            size = math.sqrt(dot(errors[r], errors[r]))
            eta = drift * size + _UNIT * norms[r, 0] + _SHORTEST
            bounds[r, 0], bounds[r, 1] = _errors(worst, k, size + _SHORTEST, eta)
            is_regular = worst[0, 0] * (10 * SINGULAR * norms[r, 0]) ** 2 < 1
            bounds[r, 2] = TIE * size * size if is_regular else math.inf
        return values, bounds

    return singles


@helper
def _errors(worst: Floats2, k: int, size: float, eta: float) -> tuple[float, float]:
    """√Z errs by at most the first times itself, plus the second, if the first is below 1/2.

    It is the length of (h / √M, X'ε). `size` is |N̂|, and all that concerns L is taken over √M.
    To first order M errs by 2 (γ |L| + η) |L| through L, and by twice |X'L| times the error of X'L;
    a factor of 3 covers the squares too.
    """
    of_x, drift = math.sqrt(k) * _GAMMA, eta * math.sqrt(worst[0, 0])
    length, explained = math.sqrt(worst[1, 0]) + drift, math.sqrt(worst[1, 0] - 1 + _UNIT)
    of_lag, of_x_lag, of_x_epsilon = _GAMMA * length + drift, of_x * length, of_x * size
    of_pivot = 3 * (of_lag + of_x_lag) * length
    of_h = of_lag * size + of_x_lag * (math.sqrt(worst[2, 0]) + of_x_epsilon)
    return of_pivot, math.hypot((1 + of_pivot) * (of_h + of_x_epsilon * explained), of_x_epsilon)


@kernel
def _count(values: Floats2, bounds: Floats2, m: int) -> IntArray:
    ranks = np.empty(len(values), np.int64)
    for r in range(len(values)):
        relative, absolute, tie = bounds[r, 0], bounds[r, 1], bounds[r, 2]
        root = math.sqrt(values[r, 0])
        top, bottom = root * (1 + relative) + absolute, max(root * (1 - relative) - absolute, 0.0)
        high = ((math.sqrt(top * top + tie) + absolute) / (1 - relative)) ** 2
        low = (
            max(math.sqrt(max(bottom * bottom - tie, 0.0)) - absolute, 0.0) / (1 + relative)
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
    k: int,
    sums: Memory,
    signals: Memory,
    pole: Memory,
    signs: Memory,
    n: Index,
    stride: Index,
    groups: Index,
) -> None:
    """Several groups at a time, or each would wait on its recursion; then the rest one by one."""
    a, count = pole.broadcast(0), 2 * k + 2

    def add_sample(t: Index, group: Index, past: Variable, parts: list[Variable]) -> None:
        observed, *x, error = (signals.broadcast(n * j + t) for j in range(k + 2))
        epsilon, lag = signs.signs(t * stride + group, t * 0) * error, past.get() + observed
        past.set(error - epsilon - a * past.get())
        terms = lag * lag, lag * epsilon, *(own * c for own in (lag, epsilon) for c in x)
        for part, term in zip(parts, terms, strict=True):
            part.add(term)

    def add_record(own: list[Index]) -> None:
        deviations = [program.variable() for _ in own]  # -D
        with _pieces(program, n * 0, n, _PIECE * _PIECES) as (start, length):
            totals = [program.variable() for _ in own * count]
            with _pieces(program, start, length, _PIECE) as (first, samples):
                parts = [program.variable() for _ in totals]
                with program.loop(samples) as t:
                    for i, group in enumerate(own):
                        add_sample(first + t, group, deviations[i], parts[i :: len(own)])
                for total, part in zip(totals, parts, strict=True):
                    total.add(part.get())
            for total, (i, group) in zip(totals, itertools.product(range(count), own), strict=True):
                sums.add((groups * i + group) * WIDTH, total.get())

    at_once = min(max(1, (REGISTERS - 6) // (count + 1)), _MOST_AT_ONCE)
    turns, rest = divmod(groups, at_once)
    with program.loop(turns) as turn:
        add_record([turn * at_once + i for i in range(at_once)])
    with program.loop(rest) as i:
        add_record([turns * at_once + i])


@contextmanager
def _pieces(program: Program, start: Index, n: Index, size: int) -> Iterator[tuple[Index, Index]]:
    """A loop over the first sample and the length of each."""
    with program.loop(divmod(n + (size - 1), size)[0]) as piece:
        yield start + piece * size, (n - piece * size).at_most(size)


@traced
def _eliminate(
    program: Program, k: int, values: Memory, worst: Memory, sums: Memory, groups: Index
) -> None:
    zero, one, infinity = map(program.constant, (0.0, 1.0, math.inf))
    greatest = [program.variable() for _ in range(3)]

    def inner(left: list[Lanes], right: list[Lanes]) -> Lanes:
        return sum(map(Lanes.__mul__, left, right), zero)

    with program.loop(groups) as group:
        square, cross, *rest = (sums.load((groups * i + group) * WIDTH) for i in range(2 * k + 2))
        lag, epsilon = rest[:k], rest[k:]
        pivot, h, s = square - inner(lag, lag), cross - inner(lag, epsilon), inner(epsilon, epsilon)
        over = one / pivot
        values.store(group * WIDTH, value := s + h * h * over)
        is_sound = (zero < pivot) & (pivot + value < infinity)
        for variable, own in zip(greatest, (over, square * over, s), strict=True):
            variable.set(larger(variable.get(), is_sound.choose(own, infinity)))
    for i, variable in enumerate(greatest):
        worst.store(i * WIDTH, program.across(larger, variable.get()))
