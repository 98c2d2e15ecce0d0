"""What follows from a quadric for each copy.

Both certificates end in a symmetric matrix S for each copy, such that the copy keeps up only where
w' S w ≥ 0, with w = (1, z). A matrix of NaN claims nothing.
"""

import math

import numpy as np

from sps_core.arrays import BoolArray, FloatArray
from sps_core.compiler.jit import helper, short_loops

_LEAST_CURVATURE = 1e-6
_EXCESSES = np.geomspace(1e-5, 1e3, 48)[:, None]  # of the multipliers, over the least that serves


def gram(signals: FloatArray) -> FloatArray:
    """Of each stack. Without the copy NumPy takes a symmetric routine, which is half as fast."""
    return np.asarray(signals @ signals.copy().mT)


def spectral(grams: FloatArray) -> FloatArray:
    """From each M M', a ceiling on the spectral norm of M: its Schatten norm of order 32."""
    size = np.einsum("rii->r", grams) + 1e-300
    power = grams / size[:, None, None]
    for _ in range(3):
        power = power @ power
    return np.asarray(np.sqrt(size * np.einsum("rij,rij->r", power, power) ** (1 / 16)))


def tensor_norm(tensors: FloatArray, axis: int) -> FloatArray:
    """A ceiling on each at unit vectors: the spectral norm of one axis against all the others."""
    if not tensors.size:
        return np.zeros(len(tensors))
    rows = tensors.swapaxes(axis, 1).reshape(len(tensors), tensors.shape[axis], -1)
    return spectral(rows @ rows.mT)


def symmetric(tensors: FloatArray) -> FloatArray:
    """In the last two axes."""
    return np.asarray((tensors + tensors.mT) / 2)


def concave_part(block: FloatArray) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Eigenvalues and eigenvectors of each -`block`, and whether all are safely positive."""
    known = np.asarray(np.isfinite(block).all(axis=(1, 2)))
    values, vectors = np.linalg.eigh(-np.where(known[:, None, None], block, 0.0))
    least = _LEAST_CURVATURE * np.maximum(1.0, values.max(axis=1, initial=0.0))
    usable = np.asarray(known & (values.min(axis=1, initial=np.inf) > least))
    return np.where(usable[:, None], values, 1.0), vectors, usable


class Ellipsoids:
    """The sets w' S w + rest ≥ 0, which read Σ k (x - centre)² ≤ level along their own axes."""

    def __init__(self, forms: FloatArray, directions: FloatArray) -> None:
        self._k, vectors, self._usable = concave_part(forms[:, 1:, 1:])
        self._centre = (forms[:, None, 0, 1:] @ vectors)[:, 0] / self._k
        self._level = forms[:, 0, 0] + np.vecdot(self._k, self._centre**2)
        along = directions @ vectors
        self._offsets = np.vecdot(along, self._centre[:, None])
        self._widths = np.sqrt(np.vecdot(along**2, 1 / self._k[:, None]))
        # For any μ with μ k > 1: |x|² ≤ μ level + Σ μ k centre² / (μ k - 1).
        self._mu = (1 + _EXCESSES) / self._k[:, 0]
        scaled = self._mu[:, :, None] * self._k
        self._shifts = np.vecdot(scaled / (scaled - 1), self._centre**2)

    def reaches(self, rests: FloatArray | float = 0.0) -> FloatArray:
        """Ceilings on |z| and along each direction, (copies, 1 + directions); -inf if empty."""
        level = np.where(self._usable, self._level + rests, np.inf)
        level[np.isnan(level)] = np.inf
        safe = np.clip(level, 0.0, 1e300)
        farthest = np.sqrt((self._mu * safe + self._shifts).min(axis=0))
        result = np.column_stack([farthest, self._offsets + np.sqrt(safe)[:, None] * self._widths])
        result[level < 0], result[level == np.inf] = -np.inf, np.inf
        return result


class Slices:
    """The same sets at a fixed z_a, where they are ellipsoids in δ. A `level` is their size.

    The methods take boxes of z_a, (count, 2, na), and give ceilings (copies, count, …) over each:
    -inf if the copy loses throughout.
    """

    def __init__(self, forms: FloatArray, na: int) -> None:
        own, others = slice(1 + na), slice(1 + na, None)
        k, vectors, self._usable = concave_part(forms[:, others, others])
        inverse = vectors / k[:, None] @ vectors.mT
        self._widths = np.sqrt(inverse.diagonal(axis1=1, axis2=2))[:, None]
        self._widest = 1 / k.min(axis=1, initial=np.inf)[:, None, None]  # squared
        self._centres = inverse @ forms[:, others, own]  # as maps of (1, z_a)
        self._levels = forms[:, own, own] + forms[:, own, others] @ self._centres

    def deltas(self, boxes: FloatArray) -> FloatArray:
        """On each -δ_j, and then on each δ_j."""
        level, (centre, moved) = _greatest(self._levels, boxes), self._centre_over(boxes)
        reach = moved + np.sqrt(np.maximum(level, 0.0))[:, :, None] * self._widths
        return self._marked(np.concatenate([reach - centre, reach + centre], axis=2), level)

    def distances(self, boxes: FloatArray, point: FloatArray) -> FloatArray:
        """On |z - `point`|, by (offset + radius)² ≤ (1 + 1 / t) offset² + (1 + t) radius²."""
        na, level = boxes.shape[2], _greatest(self._levels, boxes)
        centre, moved = self._centre_over(boxes)
        gaps = np.abs(centre - point[na:]) + moved
        offsets = np.sqrt(gaps * gaps @ np.ones(gaps.shape[2]))
        widest = np.sqrt(np.maximum(level, 1e-9) * self._widest[:, 0] + 1e-300)
        t = np.clip(offsets.max(axis=1) / widest.max(axis=1), 1e-6, 1e6)[:, None]
        shift = np.column_stack([-point[:na], np.eye(na)])
        # A level is not negative where its copy keeps up, so it may count more than once.
        levels = (1 + t[:, :, None]) * self._widest * self._levels
        each = (_greatest(times * levels + shift.T @ shift, boxes) for times in (1, 3))
        squares = np.minimum(*each) + (1 + 1 / t) * offsets**2
        return self._marked(np.sqrt(np.maximum(squares, 0.0))[:, :, None], level)[:, :, 0]

    def _centre_over(self, boxes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """At the middle of each box, and how far it moves within it."""
        w, half = _middles(boxes)
        return w @ self._centres.mT, half @ np.abs(self._centres[:, :, 1:]).mT

    def _marked(self, ceilings: FloatArray, level: FloatArray) -> FloatArray:
        ceilings[level < 0] = -np.inf
        ceilings[~self._usable[:, None] | ~(level < np.inf)] = np.inf
        return ceilings

    def holds(self, boxes: FloatArray) -> BoolArray:
        """False where the copy loses throughout."""
        return np.asarray(~(_greatest(self._levels, boxes) < 0) | ~self._usable[:, None])


def _middles(boxes: FloatArray) -> tuple[FloatArray, FloatArray]:
    """With a 1 in front; and the half-widths."""
    w = np.column_stack([np.ones(len(boxes)), boxes.mean(axis=1)])
    return w, (boxes[:, 1] - boxes[:, 0]) / 2


def _greatest(forms: FloatArray, boxes: FloatArray) -> FloatArray:
    """A ceiling on each form over each box, term by term around its middle: (copies, count)."""
    w, half = _middles(boxes)
    crosses = np.abs(forms[:, 1:, 1:]) * (1 - np.eye(half.shape[1]))
    total = _rows(forms) @ _rows(w[:, :, None] * w[:, None]).T
    total += _rows(crosses) @ _rows(half[:, :, None] * half[:, None]).T
    for i, own in enumerate(half.T, 1):  # NumPy is slow along a last axis that is so short
        slope, bend = np.abs(forms[:, i] @ w.T), forms[:, i, i, None]
        top = slope / np.where(bend < 0, np.maximum(-bend, 1e-150), 1.0)
        step = np.where(bend < 0, np.minimum(own, top), own)
        total += step * (2 * slope + bend * step)
    return np.asarray(total)


def _rows(matrices: FloatArray) -> FloatArray:
    return matrices.reshape(len(matrices), matrices.shape[1] * matrices.shape[2])


@helper
def ceilings(
    forms: FloatArray, rests: FloatArray, box: FloatArray, alive: BoolArray, out: FloatArray
) -> None:
    """For each copy that is alive, `out` gets a ceiling on √(|z|² + w' S w + rest) over the box.

    After it come a guess at the least value, and what each axis and the rest add to the square.
    """
    short_loops()
    d = box.shape[1]
    w, half = np.ones(d + 1), np.zeros(d + 1)
    for s in range(d):
        w[1 + s], half[1 + s] = (box[0, s] + box[1, s]) / 2, (box[1, s] - box[0, s]) / 2
    for r in range(len(forms)):
        if not alive[r]:
            continue
        if not rests[r] < math.inf:
            out[r, :], out[r, 0], out[r, 2 + d] = 0.0, math.inf, 1.0
            continue
        value, spread = -1.0, 0.0  # adding the identity to S adds 1 + |z|²
        for s in range(d + 1):
            slope = bend = 0.0
            for e in range(d + 1):
                entry = forms[r, s, e] + (s == e)
                slope, bend = slope + entry * w[e], bend + abs(entry) * half[e]
            value += slope * w[s]
            if s:
                out[r, 1 + s] = half[s] * (2 * abs(slope) + bend)
                spread += out[r, 1 + s]
        top = value + spread + rests[r]
        out[r, 0] = math.sqrt(max(top, 0.0))
        least = value - spread - rests[r] / 2
        out[r, 1] = math.sqrt(least) if least > 0 else 0.0
        out[r, 2 + d] = rests[r]
