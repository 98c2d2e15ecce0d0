"""The moment matrices of all sign-flipped copies, in one pass with a copy in each lane.

    signals  (points, d + 1, n)              the record's own ψ and e, from `predictor`
    theta    (points, d)
    signs    (records, n, bytes)             α, packed
    result   (points, d + 1, d + 1, copies)  where `copies` is m, rounded up to whole vectors

The sums that are the same in every copy are left out here, and `sweeps` adds them. D must be
stable, or the lane of the record itself would drift from its own gradients by rounding.
"""

import functools
from collections.abc import Callable

import numpy as np

from sps_core.arrays import ByteArray, FloatArray, IntArray
from sps_core.kernels.compiler.jit import Bytes3, Floats2, Floats3, Ints1, Out4, kernel
from sps_core.kernels.compiler.lanes import (
    NATIVE_WIDTH,
    REGISTERS,
    WIDTH,
    Index,
    Lanes,
    Memory,
    Program,
    native,
)
from sps_core.kernels.compiler.products import SHARED, Part, sum_products
from sps_core.kernels.polynomial.predictor import Delays
from sps_core.structure import Structure

_SPARE = REGISTERS + 4  # the recursions' steps need few registers of their own


def moments(
    structure: Structure,
    signals: FloatArray,
    theta: FloatArray,
    signs: ByteArray,
    owners: IntArray,
    m: int,
) -> FloatArray:
    (na, nb, nc, nd, _, _, _, inputs), d = structure, structure.d
    result = np.empty((len(theta), d + 1, d + 1, -(-m // NATIVE_WIDTH) * NATIVE_WIDTH))
    _specialise(na, nb * inputs, nc, nd, d)(result, signals, theta, signs, owners)
    return result


@functools.cache
def _specialise(na: int, all_b: int, nc: int, nd: int, d: int) -> Callable[..., None]:
    @kernel
    def copies(
        result: Out4, signals: Floats3, theta: Floats2, signs: Bytes3, owners: Ints1
    ) -> None:
        for p in range(len(owners)):
            sizes = signals.shape[2], signs.shape[2], result.shape[3]
            _sum(
                (na, all_b, nc, nd, d), (result[p], signals[p], theta[p], signs[owners[p]], *sizes)
            )

    return copies


@native
def _sum(
    program: Program,
    na: int,
    all_b: int,
    nc: int,
    nd: int,
    d: int,
    result: Memory,
    signals: Memory,
    theta: Memory,
    signs: Memory,
    n: Index,
    stride: Index,
    copies: Index,
) -> None:
    structure = Structure(na, all_b, nc, nd, inputs=1)
    families = {letter: structure.indices(letter) for letter in "acd"}
    moving = [*structure.indices("acd"), d]  # the errors themselves come last
    parts = [(j, 0) if j in moving else (SHARED, j) for j in range(d + 1)]
    pairs = [(i, j) for i in range(d) for j in range(i, d + 1) if i in moving or j in moving]

    def own(t: Index, j: int) -> Lanes:
        return signals.broadcast(n * j + t)

    with program.loop(divmod(copies, program.width)[0]) as vector:
        byte, half = divmod(vector, WIDTH // program.width)
        lines = {letter: Delays(program, len(indices)) for letter, indices in families.items()}
        for letter in "cd":  # these gradients are lags of ε / C and -ε / D, which go on from here
            for j in reversed(families[letter]):
                lines[letter].push(own(vector * 0, j))

        def step(t: Index) -> dict[Part, Lanes]:
            values = {part: own(t, j) for j, part in enumerate(parts)}
            errors = values[d, 0]
            values[d, 0] = flipped = signs.signs(t * stride + byte, half) * errors
            driving = {"a": errors - flipped, "c": flipped, "d": -flipped}
            for letter, indices in families.items():
                for j, past in zip(indices, lines[letter].get(), strict=True):
                    values[j, 0] = values[j, 0] + past if letter == "a" else past
                lines[letter].divide(driving[letter], [theta.broadcast(j) for j in indices])
            return values

        sums = [(program.variable(), parts[i], parts[j]) for i, j in pairs]
        sum_products(program, n, sums, step, own, spare=_SPARE - (na + nc + nd))
        for (i, j), (total, *_) in zip(pairs, sums, strict=True):
            result.store(copies * (i * (d + 1) + j) + vector * program.width, total.get())
