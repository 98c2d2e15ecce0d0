"""Copies of a record, each rebuilt from rearranged errors and refitted, eight at a time.

A copy's errors ε drive the model in place of N̂. With P the polynomial of the loop, which is A if
there is no feedback, its regressors are

    φ̄_{j,t} = columns[j, t] + Σ_l taps[j, l] w_{t - delays[j] - l},    P(z⁻¹) w = ε - N̂ from rest.

With g = Σ φ̄_t ε_t, and r the residuals of ε after least squares on φ̄, the statistics are

    SHARE = g' (Σ φ̄_t φ̄_t')⁺ g / ‖ε‖²,    ROBUST = g' (Σ r_t² φ̄_t φ̄_t')⁻¹ g.

Both come from modified Gram-Schmidt, with ε as a last column. `Regressors` gives four arrays, and:

    loops    (points, terms)   P without its leading 1
    errors   (points, n)       N̂
    sizes    (d,)              the squared length of each of the columns
    seeds    (m,)              as in `picks`
    pool     (3 n,)            the 2 n errors that `picks` chooses from, and then N̂
    w        (places, 8)       with its `padding` earlier values before each experiment
    bridges  (points, experiments, padding²)  which give those after a gap; see `linear.gaps`
    places   (n,)              of each time in w
    work     (d + 1, n, 8)     φ̄ and ε, as they are orthogonalised
    damping  (n,)              growth^-t in an experiment, which keeps an unstable P's w finite
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sps_core.arrays import FloatArray, IntArray, WordArray
from sps_core.compiler.jit import Floats2, Floats3, Ints1, Words1, helper, kernel, specialised
from sps_core.compiler.lanes import WIDTH, Index, Lanes, Memory, Program, traced
from sps_core.compiler.vectors import absolute_sum, dot, plain_sum, unit_scale
from sps_core.geometry.tolerances import SINGULAR
from sps_core.models.linear.gaps import bridges
from sps_core.models.picks import RESAMPLED, pick

#: The statistic: the share of ‖ε‖² that the regressors explain, or the HC0 Wald statistic.
SHARE, ROBUST = 0, 1

_UNROLLED = 4  # taps, and terms of P; longer ones are loops at run time


class Regressors(NamedTuple):
    """A copy has `columns[j]` plus w, delayed by `delays[j]` and filtered by `taps[j]`."""

    columns: FloatArray  #: (d, n)
    delays: IntArray  #: (moving,): the columns after so many are the same in every copy
    taps: FloatArray  #: (moving, length)
    starts: IntArray  #: of the experiments
    pauses: IntArray  #: before each


def statistics(
    regressors: Regressors,
    loops: FloatArray,
    errors: FloatArray,
    seeds: WordArray,
    how: int,
    statistic: int = SHARE,
) -> FloatArray:
    """(points, m), from each point's P without its leading 1, and its N̂. Copy 0 is the record.

    Errors that are resampled are centred first.
    """
    (moving, length), d = regressors.taps.shape, len(regressors.columns)
    *record, pauses = regressors
    terms, has_gaps = loops.shape[1], any(pauses.tolist())
    padding = max([terms, *(delay + length for delay in regressors.delays.tolist())])
    order, length = (count if count <= _UNROLLED else -1 for count in (terms, length))
    rebuild = functools.partial(_specialise(d, moving, order, length, statistic), *record, padding)
    if has_gaps:  # a copy that overflows stays NaN, so that its θ comes last
        padded = np.pad(loops, ((0, 0), (0, padding - terms)))
        return rebuild(bridges(padded, pauses), loops, errors, seeds, how, 1.0)
    values = rebuild(none := np.empty((1, 0, 0)), loops, errors, seeds, how, 1.0)
    if math.isnan(values.max(initial=0.0)):
        for p in np.flatnonzero(np.isnan(values).any(axis=1) & np.isfinite(loops).all(axis=1)):
            growth, own = np.abs(np.roots([1.0, *loops[p]])).max(initial=1.0), slice(p, p + 1)
            values[own] = rebuild(none, loops[own], errors[own], seeds, how, growth)
    return values


@specialised
def _specialise(
    d: int, moving: int, order: int, length: int, statistic: int
) -> Callable[..., FloatArray]:
    @kernel
    def rebuild(
        columns: Floats2,
        delays: Ints1,
        taps: Floats2,
        starts: Ints1,
        padding: int,
        bridges: Floats3,
        loops: Floats2,
        errors: Floats2,
        seeds: Words1,
        how: int,
        growth: float,
    ) -> FloatArray:
        """NaN where w overflows. It does not if it grows by at most `growth` at each step."""
        n, m, terms = columns.shape[1], len(seeds), loops.shape[1]
        values, picks = np.empty((len(errors), m)), np.empty((n, WIDTH), np.uint32)
        w, work = np.zeros((padding * len(starts) + n) * WIDTH), np.empty((d + 1, n * WIDTH))
        places, last = np.empty(n, np.int64), 0  # the latest time within any experiment
        for e in range(len(starts) - 1):
            last = max(last, starts[e + 1] - starts[e] - 1)
            for t in range(starts[e], starts[e + 1]):
                places[t] = t + padding * (e + 1)
        pool, loop, damping = np.empty(3 * n), np.empty(terms), np.ones(n)
        unit, result, sizes = np.empty(WIDTH), np.empty(WIDTH), np.empty(d)
        for j in range(d):
            sizes[j] = dot(columns[j], columns[j])
        for t in range(n if growth > 1 else 0):
            damping[t] = growth ** float(-t)
        for first in range(0, m, WIDTH):
            pick(seeds, first, how, picks)
            for p in range(len(errors)):
                scale = _fill_pool(errors[p], how == RESAMPLED, pool)
                for j in range(terms):
                    loop[j] = loops[p, j] / growth ** (j + 1)
                for lane in range(WIDTH):  # the record itself has no deviation to make room for
                    unit[lane] = scale * (damping[last] if first + lane else 1.0)
                for e in range(len(starts) - 1):
                    start, count = starts[e], starts[e + 1] - starts[e]
                    if 0 < e < bridges.shape[1]:
                        _cross(bridges[p % len(bridges), e], w, places[start], padding)
                    given = w, work[d], pool, picks, damping, loop, terms, n
                    _drive((order,), (*given, start, count, places[start]))
                    for i in range(count * WIDTH if growth > 1 else 0):
                        w[places[start] * WIDTH + i] *= damping[last - i // WIDTH]
                own, deviation = (columns, sizes, unit), (w, places, delays, taps, taps.shape[1])
                _refit((d, moving, length, statistic), (result, work, *own, *deviation, n))
                for lane in range(min(WIDTH, m - first)):
                    values[p, first + lane] = result[lane]
        return values

    return rebuild


@helper
def _cross(bridge: FloatArray, w: FloatArray, place: int, padding: int) -> None:
    """Fill the padding before `place` from the end of the experiment before it."""
    for i in range(padding):
        for lane in range(WIDTH):
            value = 0.0
            for j in range(padding):
                value += bridge[i * padding + j] * w[(place - padding - 1 - j) * WIDTH + lane]
            w[(place - 1 - i) * WIDTH + lane] = value


@helper
def _fill_pool(errors: FloatArray, centred: bool, pool: FloatArray) -> float:
    """What `picks` chooses from, and then N̂ itself, all times the result."""
    n = len(errors)
    scale, mean = unit_scale(absolute_sum(errors) / n), plain_sum(errors) / n if centred else 0.0
    plus, minus, own = pool[:n], pool[n : 2 * n], pool[2 * n :]
    for t in range(n):
        own[t] = scale * errors[t]
    for t in range(n):
        plus[t] = own[t] - scale * mean
    for t in range(n):
        minus[t] = -own[t]
    return scale


def _sum(program: Program, count: int, given: Index, term: Callable[..., Lanes]) -> Lanes:
    """Of `count` terms, or if that is negative, of `given` terms in a loop."""
    total = program.variable()
    for j in range(count):
        total.set(total.get() + term(j) if j else term(j))
    if count < 0:
        with program.loop(given) as index:
            total.add(term(index))
    return total.get()


@traced
def _drive(
    program: Program,
    order: int,
    w: Memory,
    copy: Memory,
    pool: Memory,
    picks: Memory,
    damping: Memory,
    loop: Memory,
    terms: Index,
    n: Index,
    start: Index,
    count: Index,
    place: Index,
) -> None:
    """Gather one experiment's ε, and solve for w times `damping`."""
    past = [program.variable() for _ in range(order)]
    for j, variable in enumerate(past):
        variable.set(w.load((place - 1 - j) * WIDTH))
    with program.loop(count) as t:
        copy.store((start + t) * WIDTH, own := pool.gather(picks, (start + t) * (WIDTH // 2)))
        value = (own - pool.broadcast(n * 2 + start + t)) * damping.broadcast(t)
        for j in reversed(range(order)):  # the newest lag last: it is the one to wait for
            value = value - loop.broadcast(j) * past[j].get()
        if order < 0:
            value = value - _sum(
                program,
                -1,
                terms,
                lambda j: loop.broadcast(j) * w.load((place + t - 1 - j) * WIDTH),
            )
        for variable, lanes in zip(past, [value, *(v.get() for v in past)], strict=False):
            variable.set(lanes)
        w.store((place + t) * WIDTH, value)


@traced
def _refit(
    program: Program,
    d: int,
    moving: int,
    length: int,
    statistic: int,
    result: Memory,
    work: Memory,
    columns: Memory,
    sizes: Memory,
    unit: Memory,
    w: Memory,
    places: Memory,
    delays: Memory,
    taps: Memory,
    width: Index,
    n: Index,
) -> None:
    scale, zero = unit.load(0), program.constant(0.0)
    lags = [delays.integer(j) for j in range(moving)]
    whole = [program.variable() for _ in range(d + 1)]  # the squares of what each column is made of
    for j in range(d):
        own = sizes.broadcast(j)
        whole[j].set(own * scale * scale if j < moving else own)

    def build(t: Index) -> list[Lanes]:
        row, place = [], places.integer(t)
        for j in range(d):
            row.append(own := columns.broadcast(n * j + t))
            if j < moving:

                def term(lag: Index, j: int = j) -> Lanes:
                    return taps.broadcast(width * j + lag) * w.load((place - lags[j] - lag) * WIDTH)

                row[j] = own * scale + _sum(program, length, width, term)
                whole[j].add(row[j] * row[j])
        row.append(work.load((n * d + t) * WIDTH))
        whole[d].add(row[d] * row[d])
        return row

    def stored(t: Index) -> list[Lanes]:
        return [work.load((n * j + t) * WIDTH) for j in range(d + 1)]

    def sweep(
        source: Callable[[Index], list[Lanes]], count: int, keep: bool
    ) -> list[tuple[Lanes, list[Lanes]]]:
        """A pass for each regressor: its squared length, and its products with the later columns.

        Each pass first removes the regressor before from those columns. One that adds nothing gets
        an infinite length.
        """
        steps: list[tuple[Lanes, list[Lanes]]] = []
        for j in range(d):
            factors = [product / steps[-1][0] for product in steps[-1][1]] if j else []
            sums = [program.variable() for _ in range(j, count)]
            with program.loop(n) as t:
                row = stored(t) if j else source(t)
                for later, factor in enumerate(factors, j):
                    row[later] = row[later] - factor * row[j - 1]
                for later, total in enumerate(sums, j):
                    total.add(row[j] * row[later])
                    if (keep or j < d - 1) and (j or later < d):
                        work.store((n * later + t) * WIDTH, row[later])
            square, *products = (total.get() for total in sums)
            counts = program.constant(SINGULAR**2) * whole[j].get() < square
            steps.append((counts.choose(square, program.constant(math.inf)), products))
        return steps

    steps = sweep(build, d + 1, keep=statistic == ROBUST)
    overflow = sum((size.get() * zero for size in whole), zero)  # NaN or 0
    along, energy, value = [products[-1] for _, products in steps], whole[d].get(), zero
    if statistic == ROBUST:  # the same again, for the regressors times the residuals
        last = along[-1] / steps[-1][0]
        whole = [program.variable() for _ in range(d)]

        def weighted(t: Index) -> list[Lanes]:
            *row, errors = stored(t)
            row = [column * (errors - last * row[-1]) for column in row]
            for size, column in zip(whole, row, strict=True):
                size.add(column * column)
            return row

        steps = sweep(weighted, d, keep=False)
    for j, (square, products) in enumerate(steps):
        value = value + along[j] / square * along[j]
        if statistic == ROBUST:
            value = (square < program.constant(math.inf)).choose(value, program.constant(math.inf))
            for later, product in enumerate(products, j + 1):
                along[later] = along[later] - product / square * along[j]
    if statistic == SHARE:
        value = (zero < energy).choose(value / energy, zero)
    result.store(0, value + overflow)
