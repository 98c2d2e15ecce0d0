"""One pass over a record, which gives its errors and gradients at θ.

    y        (records, na + length)              the outputs that the model uses
    u        (records, inputs, nb - 1 + length)  the same of the inputs
    offsets  (records, 1 + inputs)               taken from y and u in the gradients of a and b

`length` is the warm-up and the n samples after it. Several experiments stand one after another,
each in that form, and `starts` has their first errors. Offsets keep the gradients' span where the
model has an intercept, and save digits.
"""

import functools
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.compiler.jit import Floats1, Floats2, Floats3, Ints1, Out3, kernel, specialised
from sps_core.compiler.lanes import (
    NATIVE_WIDTH,
    REGISTERS,
    Index,
    Lanes,
    Mask,
    Memory,
    Program,
    larger,
    native,
    traced,
)
from sps_core.compiler.products import Part, sum_products
from sps_core.geometry.stability import greatest_gain
from sps_core.geometry.structure import Structure
from sps_core.geometry.tolerances import FAINT, rounding_level
from sps_core.models.linear.experiments import starts_of


class Records(NamedTuple):
    structure: Structure
    y: FloatArray
    u: FloatArray
    offsets: FloatArray
    warm_up: int
    starts: IntArray

    @classmethod
    def of(
        cls,
        structure: Structure,
        y: FloatArray,
        u: FloatArray,
        warm_up: int = 0,
        spans: Sequence[slice] = (),
    ) -> "Records":
        """From whole outputs (records, T) and inputs (records, T, inputs)."""
        spans, inputs = spans or [slice(0, y.shape[1])], structure.inputs
        y = np.concatenate([y[:, structure.used_outputs(span)] for span in spans], axis=1)
        used = [[u[:, structure.used_inputs(span, i), i] for span in spans] for i in range(inputs)]
        u = (
            np.stack([np.hstack(own) for own in used], axis=1)
            if inputs
            else np.empty((len(y), 0, 0))
        )
        y, u = np.ascontiguousarray(y), np.ascontiguousarray(u)
        offsets = np.zeros((len(y), 1 + inputs))
        # With an F, an input's offset has a transient that no intercept takes up.
        if structure.intercept:
            offsets[:, 0] = y[:, 0]
            offsets[:, 1:] = u[:, :, 0] if inputs and not structure.nf else 0.0
        return cls(structure, y, u, offsets, warm_up, starts_of(spans, structure.history + warm_up))

    @property
    def n(self) -> int:
        return int(self.starts[-1])

    def signals(self, theta: FloatArray, owners: IntArray) -> FloatArray:
        """ψ and then e, (points, d + 1, n), for each point of `theta` in the record `owners`."""
        result = np.empty((len(theta), self.structure.d + 1, self.n))
        given = (
            np.ascontiguousarray(theta),
            rounding_levels(self.structure, theta),
            owners,
            self.starts,
            self.warm_up,
        )
        _for_signals(*self.constants)(result, self.y, self.u, self.offsets, *given)
        return result

    def moments(self, theta: FloatArray, owners: IntArray, *, affine: bool = False) -> FloatArray:
        """From (d, points) to (d + 1, d + 1, points). Points of one record should stand together.

        If `affine`, the sums of the gradients of C, D and F are spared, and left at zero.
        """
        padded = np.zeros((len(theta), len(owners) + NATIVE_WIDTH))
        padded[:, : len(owners)] = theta
        result = np.zeros((len(theta) + 1, len(theta) + 1, padded.shape[1]))
        given = padded, owners, self.starts, self.warm_up
        _for_moments(affine, *self.constants)(result, self.y, self.u, self.offsets, *given)
        return np.ascontiguousarray(result[:, :, : len(owners)])

    @property
    def constants(self) -> tuple[int, ...]:
        return *self.structure[:5], int(self.structure.intercept), self.structure.inputs


def rounding_levels(structure: Structure, theta: FloatArray) -> FloatArray:
    """At each point, an error is zero below this share of the largest terms that v has had so far.

    The filters remember the rounding of earlier samples, and amplify it. Left as it is, that would
    pass for noise wherever the true noise is zero, and its signs are not random.
    """
    (c, d), gains = structure.places("cd"), np.ones(len(theta))
    for place in structure.places("f") if structure.nf else ():
        np.maximum(gains, greatest_gain(theta[:, place].copy()), out=gains)
    with np.errstate(over="ignore"):
        gains *= greatest_gain(theta[:, c].copy()) if structure.nc else 1.0
        gains *= 1 + np.abs(theta[:, d]).sum(axis=1) if structure.nd else 1.0
    return np.minimum(rounding_level(structure.d) * gains, FAINT)


class Delays:
    """The latest values of a signal, which start at zero."""

    def __init__(self, program: Program, count: int) -> None:
        self._past = [program.variable() for _ in range(count)]

    def get(self) -> list[Lanes]:
        """The newest first."""
        return [variable.get() for variable in self._past]

    def push(self, value: Lanes) -> None:
        for variable, lanes in zip(self._past, [value, *self.get()], strict=False):
            variable.set(lanes)

    def divide(self, value: Lanes, denominator: list[Lanes]) -> Lanes:
        """Go on with the output of 1 / (1 + `denominator`), whose input is now `value`."""
        for coefficient, past in reversed([*zip(denominator, self.get(), strict=False)]):
            value = value - coefficient * past  # the newest lag last: it is the one to wait for
        self.push(value)
        return value


class Signals(NamedTuple):
    """One of `Records`, as the traced code sees it."""

    y: Memory
    u: Memory
    offsets: Memory
    starts: Memory
    experiments: Index
    warm_up: Index
    input_length: Index


@contextmanager
def _experiments(
    program: Program, structure: Structure, theta: list[Lanes], record: Signals, level: Lanes | None
) -> Iterator[tuple[Index, Index, Callable[[Index], list[Lanes]]]]:
    """A loop that warms each up, and gives its first error, their number, and the step to each."""
    with program.loop(record.experiments) as e:
        first, warm_up = record.starts.integer(e), record.warm_up
        places = first + e * (warm_up + structure.na), first + e * (warm_up + (structure.nb - 1))
        step = _predictor(program, structure, theta, record, *places, level)
        with program.loop(warm_up) as t:
            step(t)
        yield first, record.starts.integer(e + 1) - first, lambda t: step(warm_up + t)


def _predictor(
    program: Program,
    structure: Structure,
    theta: list[Lanes],
    record: Signals,
    in_y: Index,
    in_u: Index,
    level: Lanes | None,
) -> Callable[[Index], list[Lanes]]:
    """The step that advances all filters by a sample, from rest at these places in y and u.

    With a `level` from `rounding_levels`, an error that is only rounding becomes 0.
    """
    (y, u, offsets), (na, nb, nc, nd, nf, _, intercept, inputs) = record[:3], structure
    (a,), b, (c,), (d,), f = ([theta[p] for p in structure.places(letter)] for letter in "abcdf")
    zero, one = program.constant(0.0), program.constant(1.0)
    largest, over_d, d_is_stable = program.variable(), Delays(program, nd), is_stable(d, one)

    def lines(count: int, order: int) -> list[Delays]:
        return [Delays(program, order) for _ in range(count)]

    # Each signal has a line of its own for D / C, and another for F.
    for_v, for_one, *for_y = lines(2 + na, max(nc, nd))
    for_u, for_u_over_f = ([lines(nb + 1, order) for _ in b] for order in (max(nc, nd), nf))
    w_lines, e_line = lines(inputs, nf), Delays(program, nc)

    def whitened(x: Lanes, line: Delays) -> Lanes:
        """(D / C) x. The line keeps x / C."""
        terms = [dj * old for dj, old in zip(d, line.get(), strict=False)]
        return sum(terms, line.divide(x, c))

    def step(t: Index) -> list[Lanes]:
        now, *outputs = (y.broadcast(in_y + t + (na - j)) for j in range(na + 1))
        v_terms = [now, *map(operator.mul, a, outputs), *[-theta[-1]] * intercept]
        psi_a = list(map(whitened, (offsets.broadcast(0) - old for old in outputs), for_y))
        psi_b, psi_f = [], []
        for i in range(inputs):
            oldest = record.input_length * i + in_u + t
            lags = [u.broadcast(oldest + (nb - 1 - j)) for j in range(nb)]
            driving = list(map(operator.mul, b[i], lags))
            psi_f += [-old for old in for_u_over_f[i][nb].get()]
            w = w_lines[i].divide(sum(driving[1:], driving[0]), f[i])
            signals = [*(lag - offsets.broadcast(1 + i) for lag in lags), w]
            chains = zip(signals, for_u[i], for_u_over_f[i], strict=True)
            psi_b += [line.divide(whitened(x, first), f[i]) for x, first, line in chains][:nb]
            v_terms += [-w] if nf else [-term for term in driving]
        v = sum(v_terms[1:], v_terms[0])
        psi_c, psi_d = e_line.get(), [-old for old in for_v.get()[:nd]]
        e = whitened(v, for_v)
        if level:  # v / C equals e / D, which agrees with the rounded e, but needs a stable D
            largest.set(larger(largest.get(), sum(map(abs, v_terms[1:]), abs(now))))
            e = (abs(e) < level * largest.get()).choose(zero, e)
            psi_d = list(map(d_is_stable.choose, over_d.get(), psi_d))
            over_d.divide(-e, d)
        e_line.divide(e, c)
        psi_intercept = [whitened(one, for_one)] if intercept else []
        return [*psi_a, *psi_b, *psi_c, *psi_d, *psi_f, *psi_intercept, e]

    return step


def is_stable(coefficients: list[Lanes], one: Lanes) -> Mask:
    """By Schur and Cohn, as `geometry.stability.poles_within`."""
    if not coefficients:
        return -one < one
    *rest, last = coefficients
    lower = [(x - last * y) / (one - last * last) for x, y in zip(rest, rest[::-1], strict=True)]
    return (abs(last) < one) & is_stable(lower, one)


def structure_of(*constants: int) -> Structure:
    return Structure._make([*constants[:5], 1, *constants[5:]])


@specialised
def _for_signals(
    na: int, nb: int, nc: int, nd: int, nf: int, intercept: int, inputs: int
) -> Callable[..., None]:
    @kernel
    def signals(
        result: Out3,
        y: Floats2,
        u: Floats3,
        offsets: Floats2,
        theta: Floats2,
        levels: Floats1,
        owners: Ints1,
        starts: Ints1,
        warm_up: int,
    ) -> None:
        records = y, u, offsets, starts, len(starts) - 1, warm_up, u.shape[2]
        strides = y.strides[0], u.strides[0], offsets.strides[0]
        points = result, theta, levels, owners, len(owners), result.shape[2]
        _store((na, nb, nc, nd, nf, intercept, inputs), (*records, *strides, *points))

    return signals


@functools.partial(traced, width=lambda *_: 1)
def _store(program: Program, *arguments: Any) -> None:
    structure, records = structure_of(*arguments[:7]), Signals(*arguments[7:14])
    (of_y, of_u, of_offsets), d = arguments[14:17], structure.d
    result, theta, levels, owners, points, n = arguments[17:]
    with program.loop(points) as p:
        r, point = owners.integer(p), [theta.broadcast(p * d + j) for j in range(d)]
        record = records._replace(
            y=records.y.entry(r, of_y),
            u=records.u.entry(r, of_u),
            offsets=records.offsets.entry(r, of_offsets),
        )
        each = _experiments(program, structure, point, record, levels.broadcast(p))
        with each as (first, count, step), program.loop(count) as t:
            for j, value in enumerate(step(t)):
                result.store(n * (p * (d + 1) + j) + first + t, value)


@specialised
def _for_moments(
    affine: int, na: int, nb: int, nc: int, nd: int, nf: int, intercept: int, inputs: int
) -> Callable[..., None]:
    @kernel
    def moments(
        result: Out3,
        y: Floats2,
        u: Floats3,
        offsets: Floats2,
        theta: Floats2,
        owners: Ints1,
        starts: Ints1,
        warm_up: int,
    ) -> None:
        """A lane takes a point. Those of the next record give rubbish, which is overwritten."""
        first = 0
        while first < len(owners):
            r, stop = owners[first], first + NATIVE_WIDTH
            record = y[r], u[r], offsets[r], starts, len(starts) - 1, warm_up, u.shape[2]
            given = result, theta, first, theta.shape[1]
            _sum((na, nb, nc, nd, nf, intercept, inputs, affine), (*record, *given))
            while first < stop and first < len(owners) and owners[first] == r:
                first += 1

    return moments


@native
def _sum(program: Program, *arguments: Any) -> None:
    structure, affine, record = (
        structure_of(*arguments[:7]),
        arguments[7],
        Signals(*arguments[8:15]),
    )
    (result, theta, first, stride), d = arguments[15:], structure.d
    points = [theta.load(stride * j + first) for j in range(d)]
    sums = sum_moments(program, structure, points, record, structure.affine if affine else range(d))
    for (i, j), total in sums.items():
        result.store(stride * (i * (d + 1) + j) + first, total)


def sum_moments(
    program: Program,
    structure: Structure,
    theta: list[Lanes],
    record: Signals,
    gradients: Iterable[int],
) -> dict[tuple[int, int], Lanes]:
    """The upper triangle of the moment matrix of these gradients and the errors."""
    wanted = [*sorted(gradients), structure.d]
    sums = [(program.variable(), (i, 0), (j, 0)) for i in wanted for j in wanted if i <= j]
    with _experiments(program, structure, theta, record, None) as (_, count, step):

        def signals(t: Index) -> dict[Part, Lanes]:
            return {(j, 0): value for j, value in enumerate(step(t))}

        sum_products(program, count, sums, signals, spare=REGISTERS - structure.d)
    return {(i, j): total.get() for total, (i, _), (j, _) in sums}
