"""An ellipsoid that is proved to hold the region of SPS with fixed instruments.

Let Q be an orthonormal basis of the instruments, F = Q' Φ, and θ̂ the estimate at which Q' E = 0.
With Δ = F (θ - θ̂)', the record's statistic is ‖Δ‖², and that of the copy with the signs α is

    ‖s - M Δ‖²,    s = Q' α E(θ̂),    M = Q' α Φ F⁻¹.

The copy keeps up with the record where ‖Δ‖² ≤ ‖s - M Δ‖² + κ, with κ for ties. If M has the
singular values g < 1, and w are the squares of s along its left singular vectors, the S-lemma gives

    ‖Δ‖² ≤ λ (κ + Σ w) + λ² Σ w g² / (λ (1 - g²) - 1)    for every λ > 1 / (1 - max g²).

So a poor choice of λ only loosens the bound. A member needs q such copies, and therefore lies
within the q-th largest of their bounds.
"""

import dataclasses
import math

import numpy as np

from sps_core.arrays import FloatArray, kron
from sps_core.geometry.tolerances import SINGULAR, TIE, rounding_level
from sps_core.models.model import outputs_of
from sps_core.models.regression import Regression
from sps_core.regions.ellipsoid import Ellipsoid

_LOG_EXCESS = -18.0, 40.0  # the range of log(λ / its least value - 1)
_HALVINGS = 40
_MARGIN = 1 + 1e-6  # for rounding in the bound itself, which the least excess keeps far smaller


def _fit(data: Regression, basis: FloatArray) -> Ellipsoid | None:
    """The θ with ‖Δ‖² ≤ 1; None unless the instruments tell all the regressors apart."""
    cross = basis.T @ data.regressors
    if len(cross) < cross.shape[1]:
        return None
    turn, factor = np.linalg.qr(cross)
    if not (np.abs(factor.diagonal()) > SINGULAR * np.hypot.reduce(np.abs(cross), axis=0)).all():
        return None
    signs = np.sign(factor.diagonal())
    factor, turn = factor * signs[:, None], turn * signs
    inverse, each = np.linalg.inv(factor), np.eye(outputs_of(data))
    centre = (inverse @ (turn.T @ (basis.T @ data.outputs))).T.ravel()
    own = dataclasses.replace(data.ellipsoid(), na=0, _domain=data.domain)
    factor, inverse = kron(each, factor), kron(each, inverse)
    return dataclasses.replace(own, centre=centre, factor=factor, inverse=inverse, level=1.0)


def enclosure(data: Regression, basis: FloatArray, signs: FloatArray, q: int) -> Ellipsoid:
    """`basis` is Q, of shape (n, k), and `signs` are the copies', (m - 1, n)."""
    if (fit := _fit(data, basis)) is None:
        anywhere = {"factor": np.eye(data.d), "inverse": np.eye(data.d), "level": math.inf}
        reason = "the instruments cannot tell the regressors apart"
        return dataclasses.replace(data.ellipsoid(), reason=reason, **anywhere)  # type: ignore[arg-type]
    n, k = data.regressors.shape
    rows, outputs = fit.centre.reshape(-1, k), data.outputs.reshape(n, -1)
    errors, spread = outputs - data.regressors @ rows.T, data.regressors @ fit.inverse[:k, :k]
    # Rounding moves each sum by up to `blur` + `drift` ‖Δ‖, and ties grow with ‖E(θ)‖².
    sizes = np.abs(outputs) + np.abs(data.regressors) @ np.abs(rows.T)
    blur = 2 * (rounding_level(k) * np.linalg.norm(sizes) + np.linalg.norm(basis.T @ errors))
    drift = (
        4
        * rounding_level(k)
        * np.linalg.norm(np.abs(data.regressors) @ np.abs(fit.inverse[:k, :k]))
    )
    kept = 1 - 2 * drift - 2 * TIE * np.sum(spread**2)
    sums = np.array([(basis.T * row) @ np.hstack([spread, errors]) for row in signs])
    left, gains, _ = np.linalg.svd(sums[:, :, :k])
    weights = np.square(left.mT @ sums[:, :, k:]).sum(axis=2)
    # (‖S‖ + blur)² is at most (1 + share) ‖S‖² + (1 + 1 / share) blur².
    share = blur / math.sqrt(weights.sum(axis=1).mean() or 1.0) + 1e-300
    slack = 2 * TIE * np.sum(errors**2) + blur**2 + blur * (blur / share)
    bounds = np.full(len(signs), np.inf)
    if kept > 0:
        growth = (1 + share) / kept
        bounds = _bounds(growth * gains**2, growth * weights, slack / kept)
    level = _MARGIN * float(np.sort(bounds)[-q])
    reason = (
        f"the instruments are too weak, so that {np.isinf(bounds).sum()} of the {len(signs)} "
        "copies may keep up with the record at any distance"
    )
    return dataclasses.replace(fit, level=level, reason=reason * (level == math.inf))


def _bounds(squares: FloatArray, weights: FloatArray, slack: float) -> FloatArray:
    """For each copy, from its g² and w. The bound is convex in λ, so its slope finds the least."""
    result, bounded = np.full(len(squares), np.inf), squares[:, 0] < 1
    squares, weights = squares[bounded], weights[bounded]
    least, linear = 1 / (1 - squares[:, :1]), slack + weights.sum(axis=1, keepdims=True)
    low, high = (np.full(least.shape, end) for end in _LOG_EXCESS)
    for _ in range(_HALVINGS):
        multiplier = least * (1 + np.exp(middle := (low + high) / 2))
        room = multiplier * (1 - squares) - 1
        terms = multiplier * weights * squares / room
        is_rising = linear + np.sum(terms * (1 - 1 / room), axis=1, keepdims=True) > 0
        low, high = np.where(is_rising, low, middle), np.where(is_rising, middle, high)
    result[bounded] = (multiplier * (linear + terms.sum(axis=1, keepdims=True)))[:, 0]
    return result
