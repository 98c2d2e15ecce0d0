"""The moment matrices of all sign-flipped copies, in one pass with a copy in each lane.

    signals  (points, d + 1, n)              the record's own ψ and e, from `predictor`
    starts   (experiments + 1,)              where the recursions begin anew
    theta    (points, d)
    signs    (records, n, bytes)             α, packed
    result   (points, d + 1, d + 1, copies)  where `copies` is m, rounded up to whole vectors

The sums that are the same in every copy are left out here, and `sweeps` adds them. D must be
stable, or the lane of the record itself would drift from its own gradients by rounding.

With weights w, the sums are those of w ψ and of α r, for any r that stands in for the errors.
`signals` then has the rows w ψ and r, and after them the errors themselves and w.

In single precision the pass takes half the time. `rounding` bounds its error, and `sweeps` passes
on the few comparisons that this leaves open.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from sps_core.arrays import ByteArray, FloatArray, IntArray
from sps_core.compiler.jit import (
    Bytes3,
    Floats2,
    Floats3,
    Ints1,
    Out4,
    Singles2,
    Singles3,
    kernel,
    specialised,
)
from sps_core.compiler.lanes import (
    NATIVE_WIDTH,
    REGISTERS,
    WIDTH,
    Index,
    Lanes,
    Memory,
    Program,
    native,
    single,
)
from sps_core.compiler.products import SHARED, Part, sum_products
from sps_core.geometry.stability import all_within, greatest_gain
from sps_core.geometry.structure import Structure
from sps_core.geometry.tolerances import EPSILON
from sps_core.models.polynomial.kernels.predictor import Delays

_PIECE = 64  # samples that are summed apart, which keeps the rounding small
_SPARE = REGISTERS + 4  # the recursions' steps need few registers of their own


def moments(
    structure: Structure,
    signals: FloatArray,
    starts: IntArray,
    theta: FloatArray,
    signs: ByteArray,
    owners: IntArray,
    m: int,
    precision: type[np.floating],
) -> FloatArray:
    (na, nb, nc, nd, _, _, _, inputs), d = structure, structure.d
    width, specialise = (WIDTH, _singles) if precision is np.float32 else (NATIVE_WIDTH, _doubles)
    result = np.zeros((len(theta), d + 1, d + 1, -(-m // width) * width))
    with np.errstate(over="ignore"):
        given = signals.astype(precision, copy=False), theta.astype(precision, copy=False)
    weighted = int(signals.shape[1] > d + 1)
    specialise(na, nb * inputs, nc, nd, d, weighted)(result, *given, signs, owners, starts)
    return result


def rounding(
    structure: Structure, theta: FloatArray, n: int, precision: type[np.floating]
) -> FloatArray:
    """γ at each point: a sum errs by at most γ times the lengths of its two signals.

    A recursion 1 / P amplifies each step's rounding by at most its greatest gain. In double
    precision that is left out, since the careful kernel has the same recursions.
    """
    roundings = np.full(len(theta), _PIECE + 3.0)
    for place in structure.places("acd") if precision is np.float32 else ():
        if order := place.stop - place.start:
            terms = (order + 2) * (1 + np.abs(theta[:, place]).sum(axis=1))
            own = _PIECE + 3 + 2 * terms * greatest_gain(theta[:, place].copy())
            roundings = np.maximum(roundings, own)
    gamma = roundings * float(np.finfo(precision).eps) / 2 + (n + 16 * structure.d) * EPSILON
    return np.where(all_within(theta, structure.places("d"), 1.0), gamma, np.inf)


@specialised
def _doubles(na: int, all_b: int, nc: int, nd: int, d: int, weighted: int) -> Callable[..., None]:
    @kernel
    def doubles(
        result: Out4, signals: Floats3, theta: Floats2, signs: Bytes3, owners: Ints1, starts: Ints1
    ) -> None:
        sizes = signals.shape[2], signs.shape[2], result.shape[3], len(starts) - 1
        strides = result.strides[0], signals.strides[0], theta.strides[0], signs.strides[0]
        given = owners, len(owners), result, signals, theta, signs, *strides, starts
        _sum_doubles((na, all_b, nc, nd, d, weighted), (*given, *sizes))

    return doubles


@specialised
def _singles(na: int, all_b: int, nc: int, nd: int, d: int, weighted: int) -> Callable[..., None]:
    @kernel
    def singles(
        result: Out4,
        signals: Singles3,
        theta: Singles2,
        signs: Bytes3,
        owners: Ints1,
        starts: Ints1,
    ) -> None:
        sizes = signals.shape[2], signs.shape[2], result.shape[3], len(starts) - 1
        strides = result.strides[0], signals.strides[0], theta.strides[0], signs.strides[0]
        given = owners, len(owners), result, signals, theta, signs, *strides, starts
        _sum_singles((na, all_b, nc, nd, d, weighted), (*given, *sizes))

    return singles


def _sum_each(program: Program, *arguments: Any) -> None:
    """At each point, with its record's signs."""
    orders, (owners, points), stacks = arguments[:6], arguments[6:8], arguments[8:12]
    strides, shared = arguments[12:16], arguments[16:]
    with program.loop(points) as p:
        own = map(Memory.entry, stacks, (p, p, p, owners.integer(p)), strides)
        _sum(program, *orders, *own, *shared)


def _sum(
    program: Program,
    na: int,
    all_b: int,
    nc: int,
    nd: int,
    d: int,
    weighted: int,
    result: Memory,
    signals: Memory,
    theta: Memory,
    signs: Memory,
    starts: Memory,
    n: Index,
    stride: Index,
    copies: Index,
    experiments: Index,
) -> None:
    structure = Structure(na, all_b, nc, nd, inputs=1)
    families = {letter: structure.indices(letter) for letter in "acd"}
    moving = [*structure.indices("acd"), d]  # the errors themselves come last
    parts = [(j, 0) if j in moving else (SHARED, j) for j in range(d + 1)]
    pairs = [(i, j) for i in range(d) for j in range(i, d + 1) if i in moving or j in moving]

    def own(t: Index, j: int) -> Lanes:
        return signals.broadcast(n * j + t)

    with program.loop(divmod(copies, program.width)[0]) as vector, program.loop(experiments) as e:
        start, stop = starts.integer(e), starts.integer(e + 1)
        byte, half = divmod(vector, WIDTH // program.width)
        lines = {letter: Delays(program, len(indices)) for letter, indices in families.items()}
        for letter in "cd":  # these gradients are lags of ε / C and -ε / D, which go on from here
            for j in reversed(families[letter]):
                psi = own(start, j)
                lines[letter].push(psi / own(start, d + 2) if weighted else psi)

        def step(first: Index, later: Index) -> dict[Part, Lanes]:
            t = first + later
            values = {part: own(t, j) for j, part in enumerate(parts)}
            alpha = signs.signs(t * stride + byte, half)
            values[d, 0], errors = alpha * values[d, 0], own(t, d + weighted)
            flipped = alpha * errors
            driving = {"a": errors - flipped, "c": flipped, "d": -flipped}
            for letter, indices in families.items():
                for j, past in zip(indices, lines[letter].get(), strict=True):
                    moved = own(t, d + 2) * past if weighted else past
                    values[j, 0] = values[j, 0] + moved if letter == "a" else moved
                lines[letter].divide(driving[letter], [theta.broadcast(j) for j in indices])
            return values

        with program.pieces(stop - start, _PIECE) as (later, length):
            sums = [(program.variable(), parts[i], parts[j]) for i, j in pairs]
            first = start + later
            given = length, sums, functools.partial(step, first)
            sum_products(
                program, *given, lambda t, j: own(first + t, j), spare=_SPARE - (na + nc + nd)
            )
            for (i, j), (total, *_) in zip(pairs, sums, strict=True):
                result.add(copies * (i * (d + 1) + j) + vector * program.width, total.get())


_sum_doubles, _sum_singles = native(_sum_each), single(_sum_each)
