"""An outer band on the step response, over an ellipsoid of polynomials.

Take a box of the z's on which A depends, and the model B0 / A0 at its middle. With G = A / A0 - 1,
the response differs from that model's by (1 + G)⁻¹ ℓ, where ℓ = (ΔB - ΔA B0 / A0) / A0 applied to
the step is linear in z. If κ < 1 bounds the ℓ1 norm of G's impulse response up to t, then that
differs from ℓ at t by at most κ / (1 - κ) times the largest |ℓ| so far.
"""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from sps_core.arrays import FloatArray

_SMALL_GAIN = 0.03
_MOST_BOXES, _MOST_SAMPLES = 1024, 2**21  # the latter of all boxes together
_MULTIPLIERS = np.array([1.0, 0.75, 0.5, 0.3, 0.1, 1e-6])[:, None, None] / 2
_ROUNDING = 1e-9


class _Box(NamedTuple):
    priority: float
    order: int
    ends: FloatArray  #: (2, k)
    axis: int  #: that adds most to κ
    band: FloatArray


def band(top: FloatArray, bottom: FloatArray, count: int) -> FloatArray:
    """(count, 2), without a delay. The polynomials are maps of (1, z), as in `frequency`."""
    moves = np.concatenate([bottom[1:, 1:], top[:, 1:]])
    lower = np.linalg.qr(moves.T).R.T  # A now depends on the first k of z alone
    k, order = min(len(bottom) - 1, lower.shape[1]), itertools.count()
    bottom = np.column_stack([bottom[:, 0], np.pad(lower[: len(bottom) - 1], ((1, 0), (0, 0)))])
    top = np.column_stack([top[:, 0], lower[len(bottom) - 1 :]])

    def bounded(ends: FloatArray) -> _Box:
        with np.errstate(all="ignore"):
            own, gains = _over_box(top, bottom, ends, count)
        gains = np.nan_to_num(gains, nan=1e300, posinf=1e300)
        axis = int(np.argmax(gains)) if k else 0
        return _Box(-min(float(gains.sum()), 10.0), next(order), ends, axis, own)

    boxes = [bounded(np.repeat([[-1.0], [1.0]], k, axis=1))]
    while -boxes[0].priority > _SMALL_GAIN and len(boxes) < min(_MOST_BOXES, _MOST_SAMPLES / count):
        box = heapq.heappop(boxes)
        for side in (0, 1):
            ends = box.ends.copy()
            ends[side, box.axis] = ends[:, box.axis].mean()
            if np.linalg.norm(np.clip(0.0, *ends)) <= 1:
                heapq.heappush(boxes, bounded(ends))
    bands = np.array([box.band for box in boxes])
    return np.column_stack([bands[:, :, 0].min(axis=0), bands[:, :, 1].max(axis=0)])


def _over_box(
    top: FloatArray, bottom: FloatArray, ends: FloatArray, count: int
) -> tuple[FloatArray, FloatArray]:
    """The band where the box meets the ball, and what each axis adds to κ."""
    from scipy.signal import lfilter  # slow to import

    k, middle, half = ends.shape[1], ends.mean(axis=0), (ends[1] - ends[0]) / 2
    b, a = (own[:, 0] + own[:, 1 : 1 + k] @ middle for own in (top, bottom))
    response = lfilter(b, a, np.ones(count))
    step, own, impulse = lfilter([1.0], a, [np.ones(count), response, np.eye(1, count)[0]])
    slopes = _lags(step, len(b)) @ top[:, 1:] - _lags(own, len(a)) @ bottom[:, 1:]
    gains = np.abs(_lags(impulse, len(a)) @ bottom[:, 1 : 1 + k]) * half
    kappa = np.cumsum(gains.sum(axis=1))

    shift = slopes[:, :k] @ middle
    low, high = -_support(-slopes, ends) - shift, _support(slopes, ends) - shift
    largest = np.maximum.accumulate(np.maximum(np.abs(low), np.abs(high)))
    rest = np.where(kappa < 1, kappa / (1 - kappa) * largest, np.inf)
    rest += _ROUNDING * (largest + np.maximum.accumulate(np.abs(response)))
    result = np.column_stack([response + low - rest, response + high + rest])
    return np.where(np.isfinite(result), result, [-np.inf, np.inf]), gains.sum(axis=0)


def _lags(signal: FloatArray, count: int) -> FloatArray:
    """(samples, count): the signal from rest, delayed by 0, 1, …."""
    return np.lib.stride_tricks.sliding_window_view(np.append(np.zeros(count - 1), signal), count)[
        :, ::-1
    ]


def _support(slopes: FloatArray, ends: FloatArray) -> FloatArray:
    """A ceiling on each row times z, where the box meets the ball: any μ > 0 gives one."""
    k, lengths = ends.shape[1], np.linalg.norm(slopes, axis=1, keepdims=True)
    unit = slopes / np.where(lengths > 0, lengths, 1.0)
    z = unit / (2 * _MULTIPLIERS)
    z[:, :, :k] = z[:, :, :k].clip(*ends)
    values = np.sum(z * (unit - _MULTIPLIERS * z), axis=2) + _MULTIPLIERS[:, 0]
    return np.asarray(lengths[:, 0] * values.min(axis=0))
