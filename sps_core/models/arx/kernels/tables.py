"""The O(nm) step: one pass over the record, for one value of a, eight copies at a time.

Along a row the prediction errors are N̂ = e - X δ, with X the orthonormal exogenous regressors. For
copy i, let ε = α_i ∘ N̂, and let Ψ, n × na, be its output's lags without their part along X. Then

    Z_i = n ‖S_i‖² = s + h' M⁻¹ h,    M = Ψ' Ψ,    h = Ψ' ε,    s = ‖X' ε‖².

Both ε and Ψ are affine in δ, so each entry of the symmetric matrix [[M, h], [h', s]] is quadratic
in δ. A table holds the coefficients of those quadratics. A single point has one channel: e = N̂.

    a       (rows, na)
    errors  (rows, n)                 e
    signs   (records, n, bytes)       α, packed
    tables  (rows, groups, slots, 8)  copy i is at [:, i // 8, :, i % 8]

The slots run over the matrix's `pairs` of indices and, within each, over the `pairs` (c, c') of
channels, for the terms δ_c δ_c' with δ_0 = 1. Two more end the list: the error of Z_i is at most
the first (`constant`, or `error`) plus the second (`slope`) times ‖M⁻¹ h‖².
"""

import math
from collections.abc import Callable

import numpy as np

from sps_core.arrays import ByteArray, FloatArray
from sps_core.compiler.jit import Bytes3, Floats2, Floats3, Ints1, helper, kernel, specialised
from sps_core.compiler.lanes import WIDTH
from sps_core.compiler.vectors import dot
from sps_core.geometry.tolerances import EPSILON, SINGULAR, TIE
from sps_core.models.arx.kernels.design import Design
from sps_core.models.arx.kernels.sums import accumulate, correlate, is_plane, width_of
from sps_core.models.linear.gaps import bridges

#: In place of a rank, where a tie, a small pivot, overflow or rounding leaves it open.
UNSETTLED = 0

#: A table's error bound holds where the pivots of M exceed so many times its last slot.
LEAST_PIVOT = 8.0

#: Floats in one batch of tables: few enough to be in the second-level cache when they are read.
_BATCH = 64_000


def slots(na: int, channels: int) -> int:
    return (na + 1) * (na + 2) // 2 * (channels * (channels + 1) // 2) + 2


@helper
def sum_rounding(n: int) -> float:
    """Relative to the norms. It grows as √n, and the factors leave a wide margin."""
    return EPSILON * (32 + 2 * math.sqrt(n))


def batches(rows: int, floats_per_row: int, multiple: int = 1) -> list[slice]:
    size = max(1, _BATCH // floats_per_row // multiple) * multiple
    return [slice(start, start + size) for start in range(0, rows, size)]


def tabulate(
    design: Design,
    signs: ByteArray,
    m: int,
    a: FloatArray,
    errors: FloatArray,
    channels: int = 1,
    reach: float = 0.0,
    doubt: float = 0.0,
) -> FloatArray:
    """A table for each row of `a` and `errors`. Row r belongs to record r, or to the only one.

    The error bounds hold while no δ_c exceeds `reach` and N̂ is known to within the norm `doubt`.
    With several channels there is one record, and `errors` are those at each a's least-squares b.
    """
    compiled = tabulator(design.na, design.d - design.na, channels)
    return compiled(
        design.basis,
        design.norms,
        design.starts,
        bridges(a, design.pauses),
        signs,
        m,
        a,
        errors,
        reach,
        doubt,
        sum_rounding(design.n),
    )


@specialised
def tabulator(na: int, k: int, channels: int) -> Callable[..., FloatArray]:
    length, plane = slots(na, channels), is_plane(na, channels)
    at_once = max(1, width_of(na, k, channels) // WIDTH)  # groups

    @kernel
    def tabulate(
        basis: Floats3,
        norms: Floats2,
        starts: Ints1,
        bridges: Floats3,
        signs: Bytes3,
        m: int,
        a: Floats2,
        errors: Floats2,
        reach: float,
        doubt: float,
        rounding: float,
    ) -> FloatArray:
        n, stride, groups = signs.shape[1], signs.shape[2], -(-m // (at_once * WIDTH)) * at_once
        tables = np.empty((len(a), groups, length, WIDTH))
        moments = np.empty((groups if plane else 0, 1, 3, WIDTH))
        if plane:
            correlate((), (moments, basis, signs, n, stride, groups))
        for row in range(len(a)):
            r = row % len(basis)
            energy = channels * (dot(errors[row], errors[row]) + (channels - 1) * reach**2) + 1e-280
            relative = (na + k + 1) * rounding + 8 * doubt / math.sqrt(energy)
            constant = (relative + TIE / 2 / channels) * energy
            floor = (10 * SINGULAR) ** 2 * dot(norms[r, :na], norms[r, :na]) + 1e-280
            bounds = (constant, relative * channels * na, floor, reach**2)
            record = (basis[r], moments, errors[row], a[row], signs[r], n, stride, m)
            experiments = (starts, bridges[row % len(bridges)], len(starts) - 1)
            accumulate((na, k, channels), (tables[row], *record, *experiments, *bounds))
        return tables

    return tabulate
