"""Power at the threshold that gives a method its nominal coverage, on the same runs."""

import math
from typing import Literal

import numpy as np
from scipy.special import bdtrc

from sps_core.arrays import FloatArray

_CLEARLY = 1e-4  # how often an exact method is left without a figure
_SIDES: tuple[Literal["left", "right"], ...] = ("left", "right")


def adjusted_power(p_values: FloatArray, true: int, level: float) -> tuple[FloatArray, FloatArray]:
    """With its standard error, for each column of (runs, offsets). The column `true` is θ*'s.

    The threshold is itself estimated. An error δ in the share of true vectors that it rejects
    moves the power by slope · δ, where the slope is that of power against level.

    No threshold parts the runs that tie at the least p-value, such as 1/m, and rejecting some of
    them at random would understate the power. So all are rejected. If that is clearly too many of
    the true vectors, the p-values give no figure.
    """
    null = np.sort(p_values[~np.isnan(p_values[:, true]), true])
    power, error = np.full((2, p_values.shape[1]), np.nan)
    if not (runs := len(null)):
        return power, error
    power[true], error[true] = level, 0.0 if runs > 1 else np.nan
    tied = int(np.sum((null == np.nanmin(p_values)) & (null < 1)))
    if tied and bdtrc(tied - 1, runs, level) < _CLEARLY:
        return power, error
    step = min(2 * math.sqrt(level * (1 - level) / runs), level, 1 - level)
    level = max(level, tied / runs)
    levels = max(level - step, tied / runs), level, level + step
    misses = _rejections(p_values[:, true], null, level)
    for j, p in enumerate(p_values.T):
        if j == true or not (defined := ~np.isnan(p)).any():
            continue
        low, own, high = (_rejections(p, null, each) for each in levels)
        slope = (high - low)[defined].mean() / (levels[2] - levels[0])
        power[j], influence = own[defined].mean(), own - slope * misses
        if len(influence := influence[~np.isnan(influence)]) > 1:
            error[j] = influence.std(ddof=1) / math.sqrt(len(influence))
    return power, error


def _rejections(p: FloatArray, null: FloatArray, level: float) -> FloatArray:
    """Each one's chance of rejection by the test that rejects just this share of `null`."""
    threshold = null[min(int(level * len(null)), len(null) - 1)]
    below, through = (np.searchsorted(null, threshold, side) for side in _SIDES)
    tied = min(1.0, (level * len(null) - below) / (through - below))
    return np.where(np.isnan(p), np.nan, (p < threshold) + tied * (p == threshold))
