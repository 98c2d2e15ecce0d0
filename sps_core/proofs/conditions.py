"""What a record must meet before anything is proved about it."""

import math

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.geometry.tolerances import rounding_level
from sps_core.models.arx.data import ArxData

MOST_POLES = 6
LARGEST_POLE = 10.0

_MOST_OWN_BLUR = 1e-8  # in the proof's own sums, from which an intercept removes the offsets
_MOST_BLUR = 1e-4  # in θ and in the indicator, which keep them
_LEAST_DEVIATION = 1e-150
_MOST_SKEW = 1e-7  # of the channels, which the argument takes to be orthonormal


def obstacle(data: ArxData, max_pole: float) -> str:
    """Why nothing can be proved, whatever the effort; empty if something may be."""
    if data.na and len(data.experiments) > 1:
        return "the proof's bounds on the perturbed outputs are derived for a single experiment"
    if data.na > MOST_POLES:
        return f"the model has {data.na} poles, and proofs reach up to {MOST_POLES}"
    if data.na and max_pole > LARGEST_POLE:
        return f"a proof needs a limit on the poles' modulus of {LARGEST_POLE:g} or less"
    if data.n <= data.d:
        return f"n = {data.n} samples cannot identify {data.d} parameters"
    if data.nearly_singular:
        return "the regressors are nearly dependent, so the record cannot identify the model"
    if not data.deviation > 0:
        return "the model fits the record exactly"
    if data.deviation < _LEAST_DEVIATION:
        return "the output is so small that its squares underflow; give it in other units"
    if not (blur(data, offsets=False) < _MOST_OWN_BLUR and _skew(data) < _MOST_SKEW):
        return "the residuals are so faint beside the record that rounding could shape the region"
    if not blur(data) < _MOST_BLUR:
        return "the record's offsets leave its noise too few digits; subtract them first"
    return ""


def blur(data: ArxData, *, offsets: bool = True) -> float:
    """The most that rounding may change the prediction errors by, as a share of them.

    Without `offsets`, an intercept takes each column's first value out of it, as `Design` does.
    """
    factor, inverse = data.design.factor[0].copy(), data.ellipsoid().inverse.copy()
    if data.intercept and not offsets:
        first = data.design.columns[0, :, 0].copy()
        first[-2] = 0.0
        factor[-2] -= first * math.sqrt(data.n)
        inverse[-1] += first[:-1] @ inverse
    # Sizes before any cancellation: θ̂ is rounded at that size, and θ is that large in the region.
    theta = np.abs(inverse) @ (np.abs(factor[:-1, -1]) + data.deviation)
    terms = np.hypot.reduce(np.abs(factor), axis=0) @ np.append(theta, 1.0)
    return float(rounding_level(data.d) * terms / (data.deviation * math.sqrt(data.n - data.d)))


def _skew(data: ArxData) -> float:
    rows: FloatArray = data.orthonormal.copy()
    rows[-1] /= data.deviation * math.sqrt(data.n - data.d)
    return float(np.abs(rows @ rows.T - np.eye(data.d + 1)).max())
