"""Power at the threshold that gives a method its nominal coverage, on the same runs."""

import math
from typing import Literal

import numpy as np

from sps_core.toolkit import FloatArray

_SIDES: tuple[Literal["left", "right"], ...] = ("left", "right")


def adjusted_power(p_values: FloatArray, true: int, level: float) -> tuple[FloatArray, FloatArray]:
    """With its standard error, for each column of (runs, offsets). The column `true` is θ*'s.

    The threshold is itself estimated. An error δ in the share of true vectors that it rejects
    moves the power by slope · δ, where the slope is that of power against level.
    """
    null = np.sort(p_values[~np.isnan(p_values[:, true]), true])
    power, error = np.full((2, p_values.shape[1]), np.nan)
    if not len(null):
        return power, error
    step = min(2 * math.sqrt(level * (1 - level) / len(null)), level, 1 - level)
    misses = _rejections(p_values[:, true], null, level)
    for j, p in enumerate(p_values.T):
        if not (defined := ~np.isnan(p)).any():
            continue
        low, own, high = (_rejections(p, null, level + side * step) for side in (-1, 0, 1))
        slope = (high - low)[defined].mean() / (2 * step)
        power[j], influence = own[defined].mean(), own - slope * misses
        if len(influence := influence[~np.isnan(influence)]) > 1:
            error[j] = 0.0 if j == true else influence.std(ddof=1) / math.sqrt(len(influence))
    return power, error


def _rejections(p: FloatArray, null: FloatArray, level: float) -> FloatArray:
    """Each one's chance of rejection by the test that rejects just this share of `null`."""
    threshold = null[min(int(level * len(null)), len(null) - 1)]
    below, through = (np.searchsorted(null, threshold, side) for side in _SIDES)
    tied = (level * len(null) - below) / (through - below)
    return np.where(np.isnan(p), np.nan, (p < threshold) + tied * (p == threshold))
