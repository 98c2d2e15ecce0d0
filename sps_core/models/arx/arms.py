"""The directions in which a region may run far, or for ever, and too thinly for any grid.

Far out along a direction v, the prediction errors are nearly a multiple of Φ v. A copy keeps up
with the reference there only if its signs leave Φ v within the regressors' span, as happens where a
few samples alone determine v: after a step, a spike, or in a very short record. The
`greatest` leverage of any sample tells whether there may be such a direction.
"""

from collections.abc import Iterator

import numpy as np

from sps_core.arrays import ByteArray, FloatArray, IntArray
from sps_core.compiler.jit import Bytes2, Floats2, Ints1, helper, kernel, short_loops
from sps_core.compiler.vectors import dot, subtract
from sps_core.models.linear.data import LinearData

TELLING_LEVERAGE = 0.2  # a direction that rests on more samples than 1 / this has few such copies
_MOST_SAMPLES = 64  # the copies are compared on so many of the greatest leverage
_MOST_COPIES = 512
_MOST_DIRECTIONS = 12
_PROMISING = 0.9


def single_sample_directions(data: LinearData, greatest: float) -> FloatArray:
    """Unit vectors z that one sample of great leverage determines, (count, d)."""
    found = [
        np.pad(single[:2], ((0, 0), (first, 0)))
        for first, _, _, single in _subspaces(data, greatest)
    ]
    return np.concatenate([np.empty((0, data.d)), *found])


def open_directions(
    data: LinearData, greatest: float, signs: ByteArray, m: int, q: int
) -> FloatArray:
    """Those of single samples or of a few together, along which q of these copies may keep up."""
    found = np.empty((0, data.d))
    for first, basis, samples, single in _subspaces(data, greatest):
        if len(own := _open(basis, samples, single, signs, m, q)):
            found = np.concatenate([found, np.pad(own, ((0, 0), (first, 0)))])
    return found


def _subspaces(
    data: LinearData, greatest: float
) -> Iterator[tuple[int, FloatArray, IntArray, FloatArray]]:
    """All of z, and the part that leaves a alone, wherever some sample has a telling leverage.

    Each comes as its first coordinate, its regressors, the samples of the greatest leverage, and
    their own directions.
    """
    for first in {0, data.na} - {data.d} if greatest >= TELLING_LEVERAGE else ():
        basis = data.orthonormal[first:-1]
        leverages = np.add.reduce(basis * basis)
        samples = (-leverages).argsort()[:_MOST_SAMPLES]
        if leverages[samples[0]] >= TELLING_LEVERAGE:
            single = (basis[:, samples] / np.sqrt(np.maximum(leverages[samples], 1e-300))).T
            yield first, basis, samples, single


def _open(
    basis: FloatArray, samples: IntArray, single: FloatArray, signs: ByteArray, m: int, q: int
) -> FloatArray:
    """Among `single`, and the directions that a copy's signs leave most nearly in the span."""
    (kept, promising), enough = _kept(basis, samples, signs, min(m, _MOST_COPIES)), _enough(m, q)
    if promising < enough:
        return np.empty((0, len(basis)))
    vectors = np.linalg.eigh(kept).eigenvectors
    candidates = np.concatenate([single[: 2 * len(basis)], vectors[:, :, 0], vectors[:, :, -1]])
    promise = np.sort(np.linalg.norm(kept @ candidates.T, axis=1), axis=0)[-enough]
    chosen: list[FloatArray] = []
    for v in candidates[np.argsort(-promise, kind="stable")][
        : np.count_nonzero(promise > _PROMISING)
    ]:
        if len(chosen) < _MOST_DIRECTIONS and all(abs(v @ w) < 1 - 1e-9 for w in chosen):
            chosen.append(v)
    return np.array(chosen).reshape(-1, len(basis))


@kernel
def _kept(basis: Floats2, samples: Ints1, signs: Bytes2, m: int) -> tuple[FloatArray, int]:
    """What of the span each copy's signs keep in it, and how many may keep a direction."""
    d, count = len(basis), 0
    kept, terms = np.empty((m - 1, d, d)), np.empty(len(samples))
    alpha = np.empty((m - 1, len(samples)))
    for slot, t in enumerate(samples):
        for i in range(1, m):
            alpha[i - 1, slot] = 1 - 2 * (np.int64(signs[t, i >> 3]) >> (i & 7) & 1)
    squares = np.zeros(m - 1)
    for j in range(d):
        for k in range(j + 1):
            for slot, t in enumerate(samples):
                terms[slot] = basis[j, t] * basis[k, t]
            for i in range(m - 1):
                kept[i, j, k] = kept[i, k, j] = total = dot(alpha[i], terms)
                squares[i] += (1 if j == k else 2) * total * total
    for square in squares:
        count += int(square > _PROMISING**2)
    return kept, count


@kernel
def leverage(basis: Floats2, inverse: Floats2, scale: float, na: int) -> float:
    """The greatest of any sample, from one record's part of a `Design`."""
    return _greatest(_regressors(basis, inverse, scale, na))


@helper
def may_be_open(
    basis: Floats2, inverse: Floats2, scale: float, signs: Bytes2, m: int, q: int
) -> bool:
    """False only if a record with one pole has no `open_directions`, which is quicker to tell."""
    regressors, compared = _regressors(basis, inverse, scale, 1), min(m, _MOST_COPIES)
    samples = np.empty(min(basis.shape[1], _MOST_SAMPLES), np.int64)
    for t in range(len(samples)):
        samples[t] = t
    for first in range(2):
        own = regressors[first:]
        if _greatest(own) >= TELLING_LEVERAGE and (
            len(samples) < basis.shape[1]
            or _kept(own, samples, signs, compared)[1] >= _enough(m, q)
        ):
            return True
    return False


@helper
def _enough(m: int, q: int) -> int:
    """The region needs q copies, so a direction is as promising as its q-th best."""
    return max(1, q * min(m, _MOST_COPIES) // m)


@helper
def _regressors(basis: Floats2, inverse: Floats2, scale: float, na: int) -> FloatArray:
    """As in `ArxData.orthonormal`."""
    rows = np.zeros((len(inverse), basis.shape[1]))
    for i in range(len(rows)):
        for j in range(0 if i < na else i, i + 1):
            subtract(rows[i], -inverse[j, i] / scale if i < na else -1.0, basis[j])
    return rows


@helper
def _greatest(regressors: Floats2) -> float:
    """The greatest squared length of a column."""
    short_loops()
    greatest = 0.0
    for t in range(regressors.shape[1]):
        total = 0.0
        for i in range(len(regressors)):
            total += regressors[i, t] * regressors[i, t]
        greatest = max(greatest, total)
    return greatest
