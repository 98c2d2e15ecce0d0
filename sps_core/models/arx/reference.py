"""The SPS indicator as the paper's Table 2 states it for one experiment, in plain NumPy.

Nothing here is fast and nothing in the product calls it: it is the oracle for the kernels.
"""

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.geometry.tolerances import SINGULAR, TIE, rounding_level
from sps_core.models.arx.data import ArxData


def prediction_errors(data: ArxData, theta: FloatArray) -> FloatArray:
    """Step 1."""
    errors = data.outputs - data.regressors @ theta
    terms = np.abs(data.outputs) + np.abs(data.regressors) @ np.abs(theta)
    return np.where(np.abs(errors) <= rounding_level(data.d) * terms, 0.0, errors)


def statistics(data: ArxData, signs: FloatArray, theta: FloatArray) -> FloatArray:
    """Steps 2 to 4: ‖S_i(θ)‖² for i = 0 … m - 1, from `signs` of shape (m - 1, n)."""
    n, na = data.n, data.na
    errors = prediction_errors(data, theta)
    perturbed = np.vstack([np.ones(n), signs]) * errors

    # Ȳ_i = Y + D_i, where A(θ) D_i = (α_i - 1) N̂ from rest. Each row is kept in its own unit,
    # which shrinks when an unstable θ makes D_i explode; S_i does not depend on that unit.
    deviation, unit = np.zeros((len(perturbed), na + n)), np.ones(len(perturbed))
    for t in range(n):
        forcing = unit * (perturbed[:, t] - errors[t])
        deviation[:, na + t] = forcing - deviation[:, t : na + t] @ theta[:na][::-1]
        exploded = np.abs(deviation[:, na + t]) > 1e100
        deviation[exploded] *= 1e-100
        unit[exploded] *= 1e-100

    observed = data.regressors.copy()
    if data.intercept:  # the same span, without the offsets that would cost digits
        observed[:, :-1] -= observed[0, :-1]
    result = np.empty(len(perturbed))
    for i in range(len(perturbed)):
        original = observed * np.where(np.arange(data.d) < na, unit[i], 1.0)
        phi = original.copy()
        for j in range(na):
            phi[:, j] -= deviation[i, na - 1 - j : na - 1 - j + n]
        size = np.hypot(np.linalg.norm(phi, axis=0), np.linalg.norm(original, axis=0))
        # With φ̄ = U Σ V', the paper's S_i = R^(-1/2) φ̄' α N̂ / n is V U' α N̂ / √n.
        u, sigma, _ = np.linalg.svd(phi / np.where(size > 0, size, 1.0), full_matrices=False)
        result[i] = np.sum((perturbed[i] @ u[:, sigma > SINGULAR]) ** 2) / n
    return result


def rank(data: ArxData, signs: FloatArray, permutation: IntArray, theta: FloatArray) -> int:
    """Steps 5 and 6: the position of ‖S_0‖² in the strict order, 1 for the smallest."""
    values = statistics(data, signs, theta)
    tied = np.abs(values[1:] - values[0]) <= TIE * np.mean(prediction_errors(data, theta) ** 2)
    smaller = np.where(tied, permutation[1:] < permutation[0], values[1:] < values[0])
    return 1 + int(smaller.sum())
