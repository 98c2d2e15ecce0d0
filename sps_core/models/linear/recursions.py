"""Recursions in time that simulation needs."""

import math

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.compiler.jit import Floats1, Floats2, kernel
from sps_core.compiler.vectors import scale_into, subtract

_ABREAST = 8  # records that advance together, so that no step waits for the one before


@kernel
def simulate(
    a: Floats1, b: Floats1, nk: int, initial: Floats1, u: Floats2, noise: Floats2
) -> FloatArray:
    """Outputs (records, T) from inputs (records, T) and noise for the last n samples.

    `initial` holds the outputs just before those n, oldest first; earlier ones are zero.
    """
    y: FloatArray = np.empty(u.shape)
    start = u.shape[1] - noise.shape[1]
    for r in range(len(y)):
        for j in range(start):
            y[r, start - 1 - j] = initial[-1 - j] if j < len(initial) else 0.0
        scale_into(y[r, start:], 1.0, noise[r])
        for j in range(len(b)):
            subtract(y[r, start:], -b[j], u[r, start - nk - j : u.shape[1] - nk - j])
    for first in range(0, len(y), _ABREAST):
        own = y[first : first + _ABREAST]
        for t in range(start, y.shape[1]):
            for j in range(len(a)):
                now, past, weight = np.uint64(t), np.uint64(t - 1 - j), a[j]  # no wrapping round
                for r in range(len(own)):
                    own[r, now] -= weight * own[r, past]
    return y


@kernel
def simulate_loop(
    a: Floats1,
    b: Floats1,
    f: Floats1,
    nk: int,
    initial: Floats1,
    reference: Floats2,
    noise: Floats2,
    numerator: Floats1,
    denominator: Floats1,
) -> tuple[FloatArray, FloatArray]:
    """y and u of A y = (B / F) u + noise, with u = reference - (numerator / denominator) y.

    `nk` is at least 1, and F and the controller are at rest before the last n samples.
    """
    y: FloatArray = np.zeros(reference.shape)
    u: FloatArray = np.zeros(reference.shape)
    start, action = y.shape[1] - noise.shape[1], np.empty(noise.shape[1])
    w = np.empty(noise.shape[1])
    for r in range(len(y)):
        for j in range(len(initial)):
            y[r, start - len(initial) + j] = initial[j]
        for t in range(start, y.shape[1]):
            value = noise[r, t - start]
            for j in range(len(b)):
                value += b[j] * u[r, t - nk - j]
            for j in range(min(len(f), t - start)):
                value -= f[j] * w[t - start - 1 - j]
            w[t - start] = value - noise[r, t - start]
            for j in range(len(a)):
                value -= a[j] * y[r, t - 1 - j]
            y[r, t], value = value, 0.0
            for j in range(min(len(numerator), t - start + 1)):
                value += numerator[j] * y[r, t - j]
            for j in range(1, min(len(denominator), t - start + 1)):
                value -= denominator[j] * action[t - start - j]
            action[t - start] = value / denominator[0]
            u[r, t] = reference[r, t] - action[t - start]
    return y, u


def filtered(numerator: FloatArray, denominator: FloatArray, x: FloatArray) -> FloatArray:
    """(numerator / denominator) x from rest, for signals (records, n). The denominator is monic."""
    lead = max(len(numerator), len(denominator))
    padded = np.ascontiguousarray(np.concatenate([np.zeros((len(x), lead)), x], axis=1))
    result = simulate(denominator[1:].copy(), numerator, 0, np.empty(0), padded, np.zeros(x.shape))
    return np.ascontiguousarray(result[:, lead:])


def autoregression(innovations: FloatArray, pole: float, gain: float, start: float) -> FloatArray:
    """x[t] = pole · x[t-1] + gain · innovations[t] along the last axis, from x = `start` on."""
    driving, none = gain * np.atleast_2d(innovations), np.empty(0)
    u = np.empty((len(driving), driving.shape[1] + 1))
    x = simulate(np.array([-pole]), none, 0, np.array([start]), u, driving)
    return x[:, 1:].reshape(innovations.shape)


@kernel
def garch(innovations: Floats1, variance: float, alpha: float, beta: float) -> FloatArray:
    """GARCH(1,1) whose unconditional variance is `variance`, and which starts there."""
    x, current = np.empty(len(innovations)), variance
    for t in range(len(x)):
        x[t] = math.sqrt(current) * innovations[t]
        current = variance * (1 - alpha - beta) + alpha * x[t] ** 2 + beta * current
    return x
