"""Signs in a measured record that the guarantee of SPS may not hold for it."""

import numpy as np
from scipy.special import chdtrc

from sps_core import ArxData
from sps_core.arrays import FloatArray

GUARANTEE = (
    "The SPS confidence is exact if the orders are right, no flip of signs changes the noise's "
    "joint law, and the input does not depend on the noise (no feedback)."
)

_CLEARLY = 0.001  # the p-value below which a warning is given
_LAGS = 10
_WEAK = 1e-6
_OVERRANGE = 9e37  # SCPI writes 9.9E+37 for infinity, and 9.91E+37 for a missing value


def warnings(data: ArxData) -> list[str]:
    if data.n <= data.d:
        return [f"n = {data.n} samples cannot identify {data.d} parameters; use a longer record"]
    found = []
    if (largest := np.abs(np.column_stack([data.y, data.u])).max()) >= _OVERRANGE:
        found.append(
            f"the record holds {largest:.2g}, as instruments write for a sample out of range; "
            "it decides the whole fit, so use a part of the record without it"
        )
    if data.nearly_singular or _is_dull(data):
        found.append(
            "the input cannot identify this model, since it is not rich enough for these orders; "
            "lower them or excite the system more"
        )
    if data.noise_variance == 0:
        return [*found, "the model fits the record exactly, so there is no region to measure"]
    if data.nearly_exact:
        found.append("the model fits to eleven digits, so rounding may shape the region")
    residuals = data.residuals / np.abs(data.residuals).max()
    if (p := _correlation_p(residuals)) < _CLEARLY:
        found.append(
            f"the residuals are clearly correlated (p = {p:.1g}), so the confidence may not hold; "
            "try higher orders" + ("" if data.intercept else ", an intercept") + " or another delay"
        )
    if (p := _skew_p(residuals)) < _CLEARLY:
        found.append(
            f"the residuals are clearly skewed or off centre (p = {p:.1g}), so the confidence is "
            "not exact"
        )
    return found


def _self_normalised(terms: FloatArray) -> float:
    """(Σ x)² / Σ x²: its tail is about that of χ²₁ or lighter whenever the signs are random."""
    return float(terms.sum() ** 2 / (terms @ terms)) if terms.any() else 0.0


def _correlation_p(residuals: FloatArray) -> float:
    """A portmanteau test that changing variance and heavy tails do not mislead."""
    lags = range(1, min(_LAGS, max(1, len(residuals) // 5)) + 1)
    return float(
        chdtrc(len(lags), sum(_self_normalised(residuals[k:] * residuals[:-k]) for k in lags))
    )


def _skew_p(residuals: FloatArray) -> float:
    """From the signs around the median, weighted by the ranks of the distances from it.

    Only the outer half counts: skew shows in the tails, and the median's own error does not.
    """
    offsets = residuals - np.median(residuals)
    outer = offsets[np.argsort(np.abs(offsets))][len(offsets) // 2 :]
    return float(chdtrc(1, _self_normalised(np.sign(outer) * np.arange(1.0, len(outer) + 1))))


def _is_dull(data: ArxData) -> bool:
    inputs = data.regressors[:, data.na : data.d - data.intercept]
    centred = inputs - inputs[0]
    centred -= centred.mean(axis=0)
    norms = np.abs(centred).max(axis=0)
    if not inputs.shape[1] or not norms.all():
        return bool(inputs.shape[1])
    return bool(np.linalg.cond(centred / norms) > 1 / _WEAK)
