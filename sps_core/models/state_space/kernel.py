"""The statistic tr(W S' R⁻¹ S) of every copy, with a copy in each lane of a vector.

A copy's errors ε drive the model in place of the record's own e, so its state is x̄ = x + δ, with

    δ[t+1] = A δ[t] + ε[t] - e[t],    δ[0] = 0.

The statistic is what the copy's regressors explain of its whitened errors. It depends only on their
span, and on no choice of coordinates for the state. So the inputs are made orthonormal, their part
is taken out of x, and the state is given the coordinates in which what is left is orthonormal. The
sums of products of a copy are then well conditioned, even where one mode of the record dominates.
A mode that explodes in the copies alone would swamp every coordinate. Such a case is run again,
turned so that A is triangular with that mode first, and the other coordinates never feel it.

    basis        (records, fixed + states, n)  the orthonormal inputs, and then that x
    transitions  (cases, states, states)       A in those coordinates
    errors       (cases, states, n)            e in those coordinates
    whitenings   (cases, states, states)       which make those errors orthonormal
    draws        (records, n, bytes)           packed signs, or each copy's 32-bit pick of an error

The cases are the points of one record, or the records of a batch at one point.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from sps_core.arrays import ByteArray, FloatArray, IntArray
from sps_core.compiler.jit import Bytes3, Floats3, kernel, specialised
from sps_core.compiler.lanes import NATIVE_WIDTH, REGISTERS, Index, Lanes, Memory, Program, native
from sps_core.geometry.spans import inverses, orthonormalise
from sps_core.geometry.tolerances import TIE

_CHUNK = 64  # samples, whose copies stay in the first-level cache
_ROUNDING = 1e-12  # of a statistic, for each unit of its condition: a generous guess, not a bound
_WORST_SINE = 1e-7  # beyond which the plain statistic may leave a regressor out
_SWAMPED = 1e-6  # a pivot
_BELOW_DIAGONAL = 1e-13  # of A, which is only rounding
_SPARE_REGISTERS = 4


class Spans(NamedTuple):
    """The regressors of some records."""

    basis: FloatArray
    to_states: FloatArray  #: (records, states, states), from the coordinates of `basis`
    sines: FloatArray  #: (records,): the least share of a regressor that the others leave

    @classmethod
    def of(cls, states: FloatArray, fixed: FloatArray) -> Self:
        """From (records, states, n), and the regressors that all copies share."""
        basis, count = np.concatenate([fixed, states], axis=1), fixed.shape[1]
        triangles, sines = orthonormalise(basis := np.ascontiguousarray(basis))
        sines[:, :count][sines[:, :count] == 0] = 1.0  # a copy has no use for that input either
        return cls(basis, triangles[:, count:, count:], sines.min(axis=1))


class Statistics(NamedTuple):
    values: FloatArray  #: (cases, m), the record's own first
    doubts: FloatArray  #: how far rounding may have moved each
    sizes: FloatArray  #: (cases,): det(E' E) to the power of 1 / states

    def ranks(self, q: int = 0) -> IntArray:
        """0 where ties or rounding leave it open. With q, it need only be on its side of m - q."""
        with np.errstate(invalid="ignore"):
            gaps = self.values[:, 1:] - self.values[:, :1]
            doubts = self.doubts[:, 1:] + self.doubts[:, :1] + 2 * TIE
            above, below = (np.count_nonzero(own > doubts, axis=1) for own in (gaps, -gaps))
        copies = gaps.shape[1]
        is_settled = (above >= q) | (below > copies - q) if q else above + below == copies
        return np.where(is_settled, 1 + below, 0)


def statistics(
    spans: Spans,
    transitions: FloatArray,
    errors: FloatArray,
    draws: ByteArray,
    m: int,
    signed: bool,
) -> Statistics:
    """`transitions` and `errors` are in the record's own coordinates."""
    states, to_basis = errors.shape[1], inverses(spans.to_states)
    triangles, sines = orthonormalise(errors.copy())
    with np.errstate(all="ignore"):
        transitions = np.broadcast_to(to_basis @ transitions @ spans.to_states, triangles.shape)
        given = transitions, to_basis @ errors, inverses(triangles) @ spans.to_states
        run = _specialise(states, spans.basis.shape[1] - states, signed)
        values, pivots = run(spans.basis, *map(np.ascontiguousarray, given), draws, m)[:, :, :m]
        is_swamped = ~(pivots > _SWAMPED).all(axis=1) & np.isfinite(transitions).all(axis=(1, 2))
        if len(cases := np.flatnonzero(is_swamped)) and states > 1:
            turned = _turned(spans.basis[cases % len(spans.basis)], *(own[cases] for own in given))
            own_draws = draws[cases] if len(draws) > 1 else draws
            values[cases], pivots[cases] = run(*turned, own_draws, m)[:, :, :m]
        condition = 1 / (spans.sines * np.where(sines > 0, sines, 1.0).min(axis=1))
        is_regular = spans.sines[:, None] ** 2 * pivots > _WORST_SINE**2
        doubts = np.where(is_regular, _ROUNDING * (condition[:, None] + 1 / pivots), np.inf)
        sizes = np.prod(triangles.diagonal(axis1=1, axis2=2) ** (2 / states), axis=1)
    return Statistics(values, doubts, sizes)


def _turned(
    basis: FloatArray, transitions: FloatArray, errors: FloatArray, whitenings: FloatArray
) -> list[FloatArray]:
    """The same cases in the coordinates of a real Schur form, with the fastest mode first."""
    states, (poles, modes) = errors.shape[1], np.linalg.eig(transitions)
    order = np.argsort(-np.abs(poles), axis=1, kind="stable")[:, None]
    real = np.where(poles.imag[:, None] < 0, modes.imag, modes.real)  # a pair spans a real plane
    turn = np.linalg.qr(np.take_along_axis(real, order, axis=2)).Q
    schur = turn.mT @ transitions @ turn
    is_rounding = np.abs(schur) < _BELOW_DIAGONAL * np.abs(schur).max(axis=(1, 2), keepdims=True)
    schur[np.tril(is_rounding, -1)] = 0.0
    basis = np.concatenate([basis[:, :-states], turn.mT @ basis[:, -states:]], axis=1)
    return [
        np.ascontiguousarray(own) for own in (basis, schur, turn.mT @ errors, whitenings @ turn)
    ]


@specialised
def _specialise(states: int, fixed: int, signed: int) -> Callable[..., FloatArray]:
    @kernel
    def copies(
        basis: Floats3,
        transitions: Floats3,
        errors: Floats3,
        whitenings: Floats3,
        draws: Bytes3,
        m: int,
    ) -> FloatArray:
        """Each copy's statistic, and its least pivot, (2, cases, m or a few more)."""
        n, row = draws.shape[1:]
        result = np.zeros((2, len(errors), m + NATIVE_WIDTH))
        for case in range(len(errors)):
            record = basis[case % len(basis)], draws[case % len(draws)], row, n
            for first in range(0, m, NATIVE_WIDTH):
                out = result[0, case], result[1, case], first
                own = transitions[case], errors[case], whitenings[case]
                _copies((states, fixed, signed), (*out, *own, *record))
        return result

    return copies


@native
def _copies(
    program: Program,
    states: int,
    fixed: int,
    signed: bool,
    values: Memory,
    pivots: Memory,
    first: Index,
    transition: Memory,
    errors: Memory,
    whitening: Memory,
    basis: Memory,
    draws: Memory,
    row: Index,
    n: Index,
) -> None:
    """The signals are numbered: first the inputs, then x̄, and last ε."""
    width, k, each = program.width, fixed + states, range(states)
    pairs = [(i, j) for i in range(k) for j in range(max(i, fixed), k + states)]
    moving, sums = program.scratch(_CHUNK * 2 * states), program.scratch(len(pairs))
    deviation = [program.variable() for _ in each]
    for place in range(len(pairs)):
        sums.store(place * width, program.constant(0.0))

    def drawn(t: Index, own: list[Lanes]) -> list[Lanes]:
        if signed:
            byte, lane = divmod(first, 8)
            signs = draws.signs(row * t + byte, divmod(lane, width)[0])
            return [signs * error for error in own]
        word = divmod(row * t + first * 4, 8)[0]
        return [errors.after(n * i).gather(draws, word) for i in each]

    def rebuild(t: Index, step: Index) -> None:
        own, now = [errors.broadcast(n * i + t) for i in each], [v.get() for v in deviation]
        for i, error in enumerate(drawn(t, own)):
            state = basis.broadcast(n * (fixed + i) + t) + now[i]
            moving.store((step * 2 * states + i) * width, state)
            moving.store((step * 2 * states + states + i) * width, error)
            terms = (transition.broadcast(i * states + j) * now[j] for j in each)
            deviation[i].set(sum(terms, error - own[i]))

    def signal(i: int, t: Index, step: Index) -> Lanes:
        if i < fixed:
            return basis.broadcast(n * i + t)
        return moving.load((step * 2 * states + i - fixed) * width)

    with program.pieces(n, _CHUNK) as (start, count):
        with program.loop(count) as step:
            rebuild(start + step, step)
        for group in _groups(len(pairs)):
            totals = {place: program.variable() for place in group}
            for place, total in totals.items():
                total.set(sums.load(place * width))
            with program.loop(count, rolled=True) as step:
                for place, total in totals.items():
                    one, other = (signal(i, start + step, step) for i in pairs[place])
                    total.add(one * other)
            for place, total in totals.items():
                sums.store(place * width, total.get())
    gram = {pair: sums.load(place * width) for place, pair in enumerate(pairs)}
    value, pivot = _explained(program, gram, whitening, states, fixed)
    values.store(first, value)
    pivots.store(first, pivot)


def _groups(count: int) -> list[range]:
    """Even shares of the sums, each of which fits into the registers."""
    shares = -(-count // (REGISTERS - _SPARE_REGISTERS))
    ends = [count * share // shares for share in range(shares + 1)]
    return list(itertools.starmap(range, itertools.pairwise(ends)))


def _explained(
    program: Program, gram: dict[tuple[int, int], Lanes], whitening: Memory, states: int, fixed: int
) -> tuple[Lanes, Lanes]:
    """Eliminate one regressor after another. A pivot is the share of a square that is left."""
    k, zero, one = fixed + states, program.constant(0.0), program.constant(1.0)
    whole = {i: gram[i, i] + one for i in range(fixed, k)}  # of x̄ and of x, which may cancel in it
    value, least = zero, one
    for i in range(k):
        inverse = one / gram[i, i] if i in whole else one
        if i in whole:
            pivot = gram[i, i] / whole[i]
            least = (least < pivot).choose(least, pivot)
        for row in range(states):
            terms = (whitening.broadcast(row * states + j) * gram[i, k + j] for j in range(states))
            along = sum(terms, zero)
            value = value + along * along * inverse
        for later in range(max(i + 1, fixed), k):
            factor = gram[i, later] * inverse
            for j in range(later, k + states):
                gram[later, j] = gram[later, j] - factor * gram[i, j]
    return value, least
