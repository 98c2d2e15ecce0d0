"""Follow the rays along which a region may run far, or for ever, and too thinly for any grid.

Far out along a direction v, the prediction errors are nearly a multiple of Φ v. A rival keeps up
with the reference there only if its signs leave Φ v within the regressors' span, as happens where a
few samples alone determine v: after a step, a spike, or in a very short record.
"""

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.kernels.compiler.jit import Bytes2, Floats2, Ints1, kernel
from sps_core.kernels.compiler.vectors import dot
from sps_core.regions.frame import FARTHEST, Frame

TELLING_LEVERAGE = 0.2  # a direction that rests on more samples than 1 / this has few such rivals
_MOST_SAMPLES = 64  # the rivals are compared on so many of the greatest leverage
_MOST_RIVALS = 512
_MOST_DIRECTIONS = 12
_STARTS = 8
_PROMISING = 0.9


def far_points(
    frame: Frame, directions: FloatArray, points: FloatArray, reach: float
) -> FloatArray:
    """Points of the region well beyond `reach`, on rays from the estimate and from `points`."""
    if not len(directions):
        return directions
    inner = points[np.argsort((points**2).sum(axis=1))]
    starts = np.concatenate([np.zeros((1, frame.d)), inner[:: 1 + len(inner) // _STARTS]])
    lengths = 1.01 * FARTHEST * 0.25 ** np.arange(6)
    along = np.einsum("sd,vd->sv", starts, directions)[:, :, None]
    feet = starts[:, None] - along * directions
    for length in lengths[lengths > 1.2 * reach]:
        z = np.concatenate([feet + length * directions, feet - length * directions])
        z = z.reshape(-1, frame.d)
        if (inside := frame.holds(z)).any():
            return np.asarray(z[inside])
    return directions[:0]


def telling_directions(frame: Frame) -> FloatArray:
    """Unit vectors z that few samples determine: among all, and among those that leave a alone."""
    found = np.empty((0, frame.d))
    for first in {0, frame.na} - {frame.d} if frame.leverage >= TELLING_LEVERAGE else ():
        if len(own := _few_sample_directions(frame, frame.data.orthonormal[first:-1])):
            found = np.concatenate([found, np.pad(own, ((0, 0), (first, 0)))])
    return found


def _few_sample_directions(frame: Frame, basis: FloatArray) -> FloatArray:
    """Those of single samples, and those that a rival's signs leave most nearly in the span."""
    leverage = np.add.reduce(basis * basis)
    samples = (-leverage).argsort()[:_MOST_SAMPLES]
    if leverage[samples[0]] < TELLING_LEVERAGE:
        return np.empty((0, len(basis)))
    m = min(frame.indicator.m, _MOST_RIVALS)
    kept, promising = _kept(basis, samples, frame.indicator.signs, m)
    # The region needs q rivals, so a direction is as promising as its q-th best.
    enough = max(1, frame.q * m // frame.indicator.m)
    if promising < enough:
        return np.empty((0, len(basis)))
    vectors = np.linalg.eigh(kept).eigenvectors
    single = (basis[:, samples] / np.sqrt(np.maximum(leverage[samples], 1e-300))).T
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
    """What of the span each rival's signs keep in it, and how many may keep a direction."""
    d, count = len(basis), 0
    kept, terms = np.empty((m - 1, d, d)), np.empty(len(samples))
    alpha = np.empty((m - 1, len(samples)))
    for slot, t in enumerate(samples):
        for i in range(1, m):
            alpha[i - 1, slot] = 1 - 2 * (signs[t, i >> 3] >> (i & 7) & 1)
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
