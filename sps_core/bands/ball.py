"""The least value of a quadratic over the unit ball, from below."""

import numpy as np

from sps_core.arrays import FloatArray

_HALVINGS = 24
_ROUNDING = 1e-14  # of the form's entries


def least(forms: FloatArray) -> FloatArray:
    """A floor under w' S w over w = (1, z) with |z| ≤ 1, for symmetric forms (..., k, k).

    Adding μ (|z|² - 1) only lowers it there, so every μ ≥ 0 that makes it convex gives a floor. The
    best one gives the least value itself, by the S-lemma, and bisection comes close to it.
    """
    size = np.abs(forms).sum(axis=(-2, -1))[..., None] + 1e-300
    values, vectors = np.linalg.eigh(forms[..., 1:, 1:] / size[..., None])
    squares = (forms[..., :1, 1:] @ vectors / size[..., None])[..., 0, :] ** 2
    lowest = np.maximum(-values[..., :1], 0.0) + _ROUNDING
    exponent = np.full(lowest.shape, -16.0)  # of the excess of μ over that, which is at most 1
    for halving in range(1, _HALVINGS + 1):
        is_outside = (
            np.sum(squares / (values + lowest + np.exp(exponent)) ** 2, -1, keepdims=True) > 1
        )
        exponent += np.where(is_outside, 16.0, -16.0) * 0.5**halving
    mu = lowest + np.exp(exponent)
    loss = mu + np.sum(squares / (values + mu), axis=-1, keepdims=True) + _ROUNDING
    return np.asarray(forms[..., 0, 0] - (size * loss)[..., 0])
