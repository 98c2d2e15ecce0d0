"""The near field: each copy's statistic over a small box, from one pass at an A0 nearby.

A table holds the inner products of signals, in sets of one for each channel. The first set is
α ∘ channels. The next na are the perturbed lags at A0, and the rest are their slopes along z_a.
"""

import math
from typing import NamedTuple

import numpy as np

from sps_core.arrays import BoolArray, FloatArray, IntArray
from sps_core.compiler.jit import helper, short_loops, steering
from sps_core.proofs.geometry import Filters, Geometry

_SLACK = 1e-5  # of |ε|, for rounding and for ties
_MOST_BULK = 1e3  # the lags' terms, beside what is left of them once they are orthonormal
_LEAST_SINGULAR_VALUE = 0.05


class Table(NamedTuple):
    grams: FloatArray  #: (copies, signals, signals), of the parts that X does not explain
    along: FloatArray  #: (copies, channels, k): the first set's coordinates along X
    norms: FloatArray  #: (copies, signals), of the whole signals
    origin: FloatArray  #: the z_a of A0
    kappas: FloatArray  #: from `Geometry.kappas`


def slack(geometry: Geometry) -> float:
    """More than the usual only beside large offsets."""
    return max(_SLACK, 10 * geometry.blur)


def table(geometry: Geometry, origin: FloatArray, copies: IntArray) -> Table:
    na, channels, a = geometry.na, geometry.channels, geometry.a(origin)
    filters, x = geometry.along_z(a), -channels[1 + na :].T
    grams, along, norms = [], [], []
    for alpha in geometry.signs(copies, len(channels) * (na + 1) * (na + 2) // 2):
        signals = _signals(channels, alpha, filters)
        whole, explained = signals @ signals.mT, signals @ x
        grams.append(whole - explained @ explained.mT)
        along.append(explained[:, : len(channels)])
        norms.append(np.sqrt(whole.diagonal(axis1=1, axis2=2)))
    parts = (np.ascontiguousarray(np.concatenate(part)) for part in (grams, along, norms))
    return Table(next(parts), next(parts), next(parts), origin, geometry.kappas(a))


@helper
def _slope(na: int, i: int, j: int) -> int:
    """The set that holds the slope of lag i along z_j, which is also that of lag j along z_i."""
    return 1 + na + max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


def _signals(channels: FloatArray, alpha: FloatArray, filters: Filters) -> FloatArray:
    errors, na = alpha[:, None] * channels, len(filters.a)
    lags = filters.apply(channels - errors)
    slopes = [filters._replace(steps=filters.steps[: i + 1]).apply(lags[:, i]) for i in range(na)]
    lags[:, :, 0] -= channels[1 : 1 + na]
    sets = np.concatenate([errors[:, None], lags, *slopes], axis=1)
    return sets.reshape(len(alpha), -1, channels.shape[1])


class _Box(NamedTuple):
    """A box of z. Entry 0 of `w` and `half` is that of the constant channel."""

    w: FloatArray  #: (1, z) at the centre
    half: FloatArray  #: the half-widths
    shift: FloatArray  #: of the centre's z_a from the table's origin
    longest: float  #: the greatest |ε|
    tail: float  #: κ / (1 - κ)


@steering
def ceilings(
    table: Table,
    corners: FloatArray,
    freedom: float,
    slack: float,
    alive: BoolArray,
    out: FloatArray,
) -> None:
    """For each copy that is alive, `out` gets a ceiling on |P ε| over the box.

    After it come a guess at the least value, and what each axis and the remainder add to it.
    The symbols are those of docs/explanation/proofs.md. The steps share these arrays, in which x
    runs over the channels of ε and then over the lags at the centre:

        vectors[x, e]      the inner product of x with the table's signal e
        products[x, j, s]  that of x with lag j at the centre (s = 0), or with its change along
                           the half-edge s
        loose[j]           bounds on the lengths of lag j's products of two half-edges, of its
                           remainder, and of all its terms
        parts[s]           (h / λ, X' ε) at the centre (s = 0), or its change along the half-edge s
    """
    box = _measured(table, corners, freedom)
    na, size = len(box.shift), len(box.w)
    vectors, products = np.empty((size + na, table.grams.shape[1])), np.empty((size + na, na, size))
    loose, parts = np.empty((na, 3)), np.empty((size, size - 1))
    for r in range(len(alive)):
        if not alive[r]:
            continue
        _lags_at_centre(table, r, box, vectors, loose)
        _lags_along_edges(box, vectors, products)
        regular = _orthonormalise(products, loose)
        rho, remainder = _rests(loose)
        least = 1 - _shrinkage(products, out, r) - rho  # λ
        regular = regular and least > _LEAST_SINGULAR_VALUE
        least = least if regular else 1.0
        value = _affine_parts(table, r, box, products, least, parts)
        affine = _longest_sum(parts, value if regular else box.longest, out, r)
        top = affine + (_pairs(box, products) + rho * box.longest) / least + slack * box.longest
        out[r, 0] = top if regular and top < math.inf else math.inf
        out[r, 1], out[r, 1 + size] = 2 * value - out[r, 0], remainder * box.longest


@helper
def _measured(table: Table, corners: FloatArray, freedom: float) -> _Box:
    short_loops()
    na, d = len(table.origin), corners.shape[1]
    w, half, shift = np.ones(d + 1), np.zeros(d + 1), np.empty(na)
    square, kappa = freedom, 0.0
    for s in range(d):
        w[1 + s] = (corners[0, s] + corners[1, s]) / 2
        half[1 + s] = (corners[1, s] - corners[0, s]) / 2
        square += (abs(w[1 + s]) + half[1 + s]) ** 2
    for i in range(na):
        shift[i] = w[1 + i] - table.origin[i]
        kappa += (abs(shift[i]) + half[1 + i]) * table.kappas[i]
    return _Box(w, half, shift, math.sqrt(square), kappa / (1 - kappa) if kappa < 0.9 else math.inf)


@helper
def _lags_at_centre(
    table: Table, r: int, box: _Box, vectors: FloatArray, loose: FloatArray
) -> None:
    """Fill `vectors` and `loose` for copy r. A lag is its set at A0 (i = -1), less its slopes."""
    grams, norms, (w, half, shift, _, tail) = table.grams, table.norms, box
    na, size, signals = len(shift), len(w), grams.shape[1]
    for c in range(size if na else 0):
        for e in range(signals):
            vectors[c, e] = grams[r, c, e]
    for j in range(na):
        first = cross = bulk = 0.0
        for e in range(signals):
            vectors[size + j, e] = 0.0
        for i in range(-1, na):
            start = (1 + j if i < 0 else _slope(na, i, j)) * size
            whole = edges = 0.0
            for c in range(size):
                weight = w[c] if i < 0 else -shift[i] * w[c]
                for e in range(signals):
                    vectors[size + j, e] += weight * grams[r, start + c, e]
                whole += (abs(w[c]) + half[c]) * norms[r, start + c]
                edges += half[c] * norms[r, start + c]
            if i < 0:
                bulk = whole
            else:
                first += (abs(shift[i]) + half[1 + i]) * whole
                cross += half[1 + i] * edges
        loose[j, 0], loose[j, 1], loose[j, 2] = cross, tail * first, bulk + first


@helper
def _lags_along_edges(box: _Box, vectors: FloatArray, products: FloatArray) -> None:
    """Fill `products`. A half-edge changes its channel's weight, and one of z_a changes A too."""
    w, half, shift, _, _ = box
    na, size = len(shift), len(w)
    for x in range(size + na):
        for j in range(na):
            for c in range(size):
                products[x, j, c] = vectors[x, (1 + j) * size + c]
            for i in range(na):
                start = _slope(na, i, j) * size
                for c in range(size):
                    products[x, j, c] -= shift[i] * vectors[x, start + c]
            centre = 0.0
            for c in range(size):
                centre += w[c] * products[x, j, c]
                products[x, j, c] *= half[c]
            products[x, j, 0] = centre
            for i in range(na):
                start, slope = _slope(na, i, j) * size, 0.0
                for c in range(size):
                    slope += w[c] * vectors[x, start + c]
                products[x, j, 1 + i] -= half[1 + i] * slope


@helper
def _orthonormalise(products: FloatArray, loose: FloatArray) -> bool:
    """Mix the lags into Ψ, by Gram and Schmidt. False if too much cancels to trust the result."""
    _, na, size = products.shape
    regular = True
    for j in range(na):
        for i in range(j + 1):
            if i < j:
                keep, take = 1.0, products[size + i, j, 0]
            else:
                keep, take = 1 / np.sqrt(products[size + j, j, 0]), 0.0
            for s in range(size):
                for x in range(size + na):
                    products[x, j, s] = keep * products[x, j, s] - take * products[x, i, s]
                for e in range(na):
                    own, other = products[size + j, e, s], products[size + i, e, s]
                    products[size + j, e, s] = keep * own - take * other
            for e in range(3):
                loose[j, e] = keep * loose[j, e] + abs(take) * loose[i, e]
        regular = regular and loose[j, 2] < _MOST_BULK
    return regular


@helper
def _rests(loose: FloatArray) -> tuple[float, float]:
    """ρ, and what the remainder alone would make it."""
    short_loops()
    whole = remainder = 0.0
    for j in range(len(loose)):
        whole += (loose[j, 0] + loose[j, 1]) ** 2
        remainder += loose[j, 1] ** 2
    return math.sqrt(whole), math.sqrt(remainder)


@helper
def _shrinkage(products: FloatArray, out: FloatArray, r: int) -> float:
    """Σ ‖sym(Ψ_0' Ψ_s)‖. Each term is also put in its axis's place in `out`."""
    short_loops()
    _, na, size = products.shape
    total = 0.0
    for s in range(1, size):
        square = 0.0
        for i in range(na):
            for j in range(na):
                square += (products[size + i, j, s] + products[size + j, i, s]) ** 2
        out[r, 1 + s] = math.sqrt(square) / 2
        total += out[r, 1 + s]
    return total


@helper
def _pairs(box: _Box, products: FloatArray) -> float:
    """Σ |Ψ_s' ε_e| over all pairs of half-edges."""
    short_loops()
    _, na, size = products.shape
    total = 0.0
    for s in range(1, size):
        for e in range(1, size if na else 0):
            square = 0.0
            for j in range(na):
                square += products[e, j, s] ** 2
            total += box.half[e] * math.sqrt(square)
    return total


@helper
def _affine_parts(
    table: Table, r: int, box: _Box, products: FloatArray, least: float, parts: FloatArray
) -> float:
    """Fill `parts`, and give |P ε| at the centre."""
    short_loops()
    along, w, half = table.along, box.w, box.half
    _, na, size = products.shape
    square = 0.0
    for s in range(size):
        for j in range(na):
            total = half[s] * products[s, j, 0]
            for c in range(size):
                total += w[c] * products[c, j, s]
            parts[s, j] = total / least
            square += 0.0 if s else total * total
        for j in range(size - 1 - na):
            total = half[s] * along[r, s, j]
            for c in range(0 if s else size):
                total += w[c] * along[r, c, j]
            parts[s, na + j] = total
            square += 0.0 if s else total * total
    return math.sqrt(square)


@helper
def _longest_sum(parts: FloatArray, scale: float, out: FloatArray, r: int) -> float:
    """A ceiling on |parts[0] + Σ x_s parts[s]| over the box.

    Each axis's place in `out` goes from its shrinkage, which costs `scale` times as much, to all
    that the axis adds.
    """
    short_loops()
    size, d = parts.shape
    square = 0.0
    for s in range(size):
        for e in range(s + 1):
            inner = 0.0
            for j in range(d):
                inner += parts[s, j] * parts[e, j]
            square += abs(inner) * (1 + (e < s))
        if s:
            out[r, 1 + s] = out[r, 1 + s] * scale + math.sqrt(inner)
    return math.sqrt(square)
