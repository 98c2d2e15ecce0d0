"""Kernels on whole records of a measured state: making them, and their prediction errors.

theta    (states, k)                 [A B], with a last column for any intercept
columns  (records, k + states, n)    the k regressors, and then the next state
"""

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.compiler.jit import Floats1, Floats2, Floats3, kernel, short_loops
from sps_core.geometry.tolerances import rounding_level


@kernel
def simulate(
    theta: Floats2, gain: Floats2, start: Floats1, reference: Floats3, noise: Floats3
) -> FloatArray:
    """x beside u = reference - gain x, (records, n + 1, states + inputs). The last u is zero.

    `noise` is (records, n, states), and one `reference` may serve all records.
    """
    short_loops()
    (records, n, states), inputs = noise.shape, len(gain)
    z = np.zeros((records, n + 1, states + inputs))
    for r in range(records):
        own = r % len(reference)
        for i in range(states):
            z[r, 0, i] = start[i]
        for t in range(n):
            for i in range(inputs):
                value = reference[own, t, i]
                for j in range(states):
                    value -= gain[i, j] * z[r, t, j]
                z[r, t, states + i] = value
            for i in range(states):
                value = noise[r, t, i]
                for j in range(states + inputs):
                    value += theta[i, j] * z[r, t, j]
                z[r, t + 1, i] = value
    return z


def columns_of(x: FloatArray, u: FloatArray, intercept: bool) -> FloatArray:
    """From (records, n + 1, states) and (records, n + 1, inputs)."""
    ones = np.ones((len(x), int(intercept), x.shape[1] - 1))
    parts = x[:, :-1].mT, u[:, :-1].mT, ones, x[:, 1:].mT
    return np.ascontiguousarray(np.concatenate(parts, axis=1))


def prediction_errors(columns: FloatArray, theta: FloatArray) -> FloatArray:
    """(cases, states, n), for one record at many θ or many records at one. Rounding counts as 0."""
    return _errors(columns, np.ascontiguousarray(theta), rounding_level(theta.shape[2]))


@kernel
def _errors(columns: Floats3, theta: Floats3, level: float) -> FloatArray:
    (points, states, k), n = theta.shape, columns.shape[2]
    errors, terms = np.empty((max(points, len(columns)), states, n)), np.empty(n)
    for case in range(len(errors)):
        record = columns[case % len(columns)]
        for i in range(states):
            error = errors[case, i]
            for t in range(n):
                error[t] = record[k + i, t]
                terms[t] = abs(error[t])
            for j in range(k):
                column, coefficient = record[j], theta[case % points, i, j]
                for t in range(n):
                    error[t] -= coefficient * column[t]
                    terms[t] += abs(coefficient * column[t])
            for t in range(n):
                error[t] = 0.0 if abs(error[t]) < level * terms[t] else error[t]
    return errors
