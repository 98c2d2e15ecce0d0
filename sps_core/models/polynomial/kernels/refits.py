"""Fit each sign-flipped copy anew, with a copy in each lane. `methods.refitted` defines the fit.

    y, u     as in `predictor`, without offsets and in units near 1
    theta    (points, d)
    errors   (points, n)          the record's own at each θ
    signs    (sets, n, bytes)     α, packed
    scan     (count, d)           filters C, D and F, with zeros for the other parameters
    outputs  (length, lanes)      the copies' y, which deviates by (C / A D)(α - 1) e
    result   (points, copies)     the least squared errors that were found

The points take the records in turn, and so they do the sets of signs.

What a lane does depends on that lane alone, so the record in the first is fitted as any copy is.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sps_core.arrays import ByteArray, FloatArray
from sps_core.compiler.jit import (
    Bytes3,
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    Out1,
    Out2,
    kernel,
    specialised,
)
from sps_core.compiler.lanes import (
    NATIVE_WIDTH,
    WIDTH,
    Index,
    Lanes,
    Memory,
    Program,
    larger,
    native,
)
from sps_core.geometry.structure import Structure
from sps_core.models.polynomial.kernels.predictor import (
    Delays,
    Records,
    Signals,
    is_stable,
    structure_of,
    sum_moments,
)

WALL = 0.999  #: the largest modulus of a root of C or F
MOST_STEPS = 40
#: Levenberg and Marquardt's damping at the start, and at least after a step that has failed.
LEAST_DAMPING, AFTER_FAILURE = 1e-9, 1e-2
DAMPING_FACTOR = 8.0
FLOOR = 1e-12  #: times the cost, added to R's diagonal: a gradient that is rounding moves nothing

Moments = dict[tuple[int, int], Lanes]


def least_costs(
    records: Records,
    theta: FloatArray,
    errors: FloatArray,
    signs: ByteArray,
    m: int,
    scan: FloatArray,
    enough: FloatArray,
) -> FloatArray:
    """(points, m). A descent ends once a step promises no more than that point's `enough`."""
    result = np.empty((len(theta), -(-m // NATIVE_WIDTH) * NATIVE_WIDTH))
    outputs, start = np.empty(records.y.shape[1] * NATIVE_WIDTH), np.empty(theta.shape[1] * WIDTH)
    record = records.y, records.u, records.offsets, records.starts, records.warm_up
    given = theta, errors, signs, scan, enough
    _specialise(*records.constants)(result, outputs, start, *record, *given)
    return result[:, :m]


@specialised
def _specialise(
    na: int, nb: int, nc: int, nd: int, nf: int, intercept: int, inputs: int
) -> Callable[..., None]:
    @kernel
    def refits(
        result: Out2,
        outputs: Out1,
        start: Out1,
        y: Floats2,
        u: Floats3,
        offsets: Floats2,
        starts: Ints1,
        warm_up: int,
        theta: Floats2,
        errors: Floats2,
        signs: Bytes3,
        scan: Floats2,
        enough: Floats1,
    ) -> None:
        for p in range(len(theta)):
            r = p % len(y)
            record = outputs, u[r], offsets[r], starts, len(starts) - 1, warm_up, u.shape[2]
            for first in range(0, result.shape[1], NATIVE_WIDTH):
                copies = y[r], y.shape[1], errors[p], signs[p % len(signs)], signs.shape[2], first
                fits = result[p, first:], start, scan, len(scan), enough[p], MOST_STEPS, 2
                _refit((na, nb, nc, nd, nf, intercept, inputs), (*record, theta[p], *copies, *fits))

    return refits


class _EachLane(Memory):
    """An array that has a value of its own for each lane, where the predictor expects one."""

    def broadcast(self, index: Index | int) -> Lanes:
        return self.load(index * self.width)


@native
def _refit(program: Program, *arguments: Any) -> None:
    structure, record, theta = (
        structure_of(*arguments[:7]),
        Signals(*arguments[7:14]),
        arguments[14],
    )
    result, starts, scan, count, enough, most_steps, descents = arguments[21:]
    point = [theta.broadcast(j) for j in range(structure.d)]
    _rebuild(program, structure, record, point, *arguments[15:21])
    record = record._replace(y=_EachLane(**vars(record.y)))
    scanned, least = _best_of(program, structure, record, scan, count), program.variable()
    least.set(program.constant(np.inf))
    for j, value in enumerate(point):
        starts.store(j * program.width, value)
    with program.loop(descents):  # from θ, and then from the scan
        start = [starts.load(j * program.width) for j in range(structure.d)]
        cost = _descend(program, structure, record, start, enough, most_steps)
        least.set((cost < least.get()).choose(cost, least.get()))
        for j, value in enumerate(scanned):
            starts.store(j * program.width, value)
    result.store(0, least.get())


def _rebuild(
    program: Program,
    structure: Structure,
    record: Signals,
    theta: list[Lanes],
    y: Memory,
    length: Index,
    errors: Memory,
    signs: Memory,
    stride: Index,
    first: Index,
) -> None:
    """Fill `record.y` with the outputs of the copies from `first` on."""
    a, c, d = (theta[place] for place in structure.places("acd"))
    byte, lane = divmod(first, WIDTH)
    with program.loop(length) as t:
        record.y.store(t * program.width, y.broadcast(t))
    with program.loop(record.experiments) as e:
        begin, idle = record.starts.integer(e), (e + 1) * (record.warm_up + structure.na)
        over_d, over_a = Delays(program, max(len(c), len(d))), Delays(program, len(a))
        with program.loop(record.starts.integer(e + 1) - begin) as later:
            t = begin + later
            own = errors.broadcast(t)
            change = signs.signs(t * stride + byte, divmod(lane, program.width)[0]) * own - own
            terms = [cj * old for cj, old in zip(c, over_d.get(), strict=False)]
            deviation = over_a.divide(sum(terms, over_d.divide(change, d)), a)
            record.y.store((t + idle) * program.width, y.broadcast(t + idle) + deviation)


def _best_of(
    program: Program, structure: Structure, record: Signals, scan: Memory, count: Index
) -> list[Lanes]:
    """The scanned filters with the least cost, and their least-squares A, B and intercept."""
    d, affine = structure.d, sorted(structure.affine)
    best, least = [program.variable() for _ in range(d)], program.variable()
    least.set(program.constant(np.inf))
    with program.loop(count) as k:
        x = [scan.broadcast(k * d + j) for j in range(d)]
        moments = sum_moments(program, structure, x, record, affine)
        step, promise = _solve(program, moments, [*affine, d], program.constant(LEAST_DAMPING))
        for j, value in zip(affine, step, strict=True):
            x[j] = value
        cost = moments[d, d] - promise
        is_better = cost < least.get()
        for variable, value in zip([*best, least], [*x, cost], strict=True):
            variable.set(is_better.choose(value, variable.get()))
    return [variable.get() for variable in best]


def _descend(
    program: Program,
    structure: Structure,
    record: Signals,
    start: list[Lanes],
    enough: Lanes,
    most_steps: Index,
) -> Lanes:
    """The cost at its end; infinite if it starts beyond the wall."""
    d, number = structure.d, program.constant
    x, trial = ([program.variable() for _ in range(d)] for _ in range(2))
    moments = {(i, j): program.variable() for j in range(d + 1) for i in range(j + 1)}
    damping, promise = program.variable(), program.variable()
    for variable, value in zip(
        [*trial, moments[d, d], promise], [*start, *[number(np.inf)] * 2], strict=True
    ):
        variable.set(value)
    with program.loop(most_steps):
        program.leave_unless_any(is_going := enough < promise.get())
        point = [variable.get() for variable in trial]
        there = sum_moments(program, structure, point, record, range(d))
        is_better = is_going & (there[d, d] < moments[d, d].get())
        for place in structure.places("cf"):
            scaled = [value * number(WALL**-k) for k, value in enumerate(point[place], 1)]
            is_better &= is_stable(scaled, number(1.0))
        for variable, value in [
            *zip(x, point, strict=True),
            *((moments[k], there[k]) for k in there),
        ]:
            variable.set(is_better.choose(value, variable.get()))
        less = larger(damping.get() / number(DAMPING_FACTOR), number(LEAST_DAMPING))
        more = larger(damping.get() * number(DAMPING_FACTOR), number(AFTER_FAILURE))
        damping.set(is_better.choose(less, more))
        now = {key: variable.get() for key, variable in moments.items()}
        step, hope = _solve(program, now, range(d + 1), damping.get())
        promise.set(is_going.choose(hope, number(0.0)))
        for variable, own, change in zip(trial, x, step, strict=True):
            variable.set(own.get() + change)
    return moments[d, d].get()


def _solve(
    program: Program, moments: Moments, rows: Sequence[int], damping: Lanes
) -> tuple[list[Lanes], Lanes]:
    """The damped step x = R⁻¹ g in these rows, the last of which is the errors', and g' x."""
    (*pivots, last), system, promise = rows, dict(moments), program.constant(0.0)
    floor = program.constant(FLOOR) * moments[last, last] + program.constant(1e-300)
    for j in pivots:
        system[j, j] = moments[j, j] + damping * moments[j, j] + floor
    for j in pivots:
        for k in (k for k in pivots if k > j):
            factor = system[j, k] / system[j, j]
            for later in (later for later in rows if later >= k):
                system[k, later] = system[k, later] - factor * system[j, later]
    step: dict[int, Lanes] = {}
    for j in reversed(pivots):
        known = sum((system[j, k] * step[k] for k in step), program.constant(0.0))
        step[j] = (system[j, last] - known) / system[j, j]
        promise = promise + step[j] * moments[j, last]
    return [step[j] for j in pivots], promise
