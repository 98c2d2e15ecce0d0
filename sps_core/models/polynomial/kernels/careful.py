"""The statistics one copy at a time, by orthogonalisation: right for any input and any copies.

A copy has the errors ε = e + Δ, and each of its gradients deviates from the record's by a filter of
Δ. Its statistic is the share of ‖ε‖² that the gradients explain, as in `arx.kernels.careful`.

    signals  (d + 1, n)   the record's own ψ and e
    copies   (copies, n)  ε
    starts   (experiments + 1,), where the filters are at rest again

With `weights`, (n,), it is the share of each copy's `targets` that the weighted gradients explain.
"""

import math
from collections.abc import Sequence

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.compiler.jit import Floats1, Floats2, Ints1, Out1, helper, kernel, short_loops
from sps_core.compiler.vectors import absolute_sum, dot, remove, scale_into, subtract, unit_scale
from sps_core.geometry.tolerances import SINGULAR
from sps_core.models.linear.deviations import Family
from sps_core.models.linear.regeneration import regenerate


def shares(
    signals: FloatArray,
    copies: FloatArray,
    starts: IntArray,
    families: Sequence[Family],
    intercept: bool,
    weighted: tuple[FloatArray, FloatArray] | None = None,
) -> FloatArray:
    """NaN where θ is so explosive that the record's own errors or gradients overflow.

    `weighted` gives the weights and the targets.
    """
    d, families = len(signals) - 1, [f for f in families if f.place.stop > f.place.start]
    numerators, denominators = (
        _padded([family.numerator for family in families]),
        _padded([family.denominator[1:] for family in families]),
    )
    family_of, lags = np.full(d, -1), np.zeros(d, np.int64)
    for index, (place, first_lag, *_) in enumerate(families):
        family_of[place], lags[place] = index, first_lag + np.arange(place.stop - place.start)
    order = np.roll(np.arange(d), intercept)  # the intercept, the shared ones, and the moving ones
    order = order[np.argsort(family_of[order] >= 0, kind="stable")]
    weights, targets = weighted or (np.empty(0), copies)
    return _project(
        signals, copies, weights, targets, starts, order, family_of, lags, numerators, denominators
    )


def _padded(rows: Sequence[FloatArray]) -> FloatArray:
    result = np.zeros((len(rows), max(map(len, rows), default=0)))
    for target, row in zip(result, rows, strict=True):
        target[: len(row)] = row
    return result


@helper
def _normalise(column: Out1, weights: Floats1, original: float, basis: Floats2) -> None:
    """To a unit vector orthogonal to `basis`; to zero if it adds nothing, and NaN if it overflows.

    `original` is the length of the record's own gradient, which the deviation may have cancelled.
    """
    for t in range(len(weights)):
        column[t] *= weights[t]
    size = absolute_sum(column) + original
    scale = unit_scale(size) if size < math.inf else math.nan
    scale_into(column, scale, column)
    whole = math.sqrt(dot(column, column) + (scale * original) ** 2)
    for _ in range(2):
        for j in range(len(basis)):
            remove(column, basis[j])
    length = math.sqrt(dot(column, column))
    scale_into(column, 1 / length if length > SINGULAR * whole else 0.0, column)


@kernel
def _project(
    signals: Floats2,
    copies: Floats2,
    weights: Floats1,
    targets: Floats2,
    starts: Ints1,
    order: Ints1,
    family_of: Ints1,
    lags: Ints1,
    numerators: Floats2,
    denominators: Floats2,
) -> FloatArray:
    short_loops()
    (d, n), terms = (len(order), signals.shape[1]), denominators.shape[1]
    result, basis, lengths = np.zeros(len(copies)), np.empty((d, n)), np.empty(d)
    errors, deviation, unit = np.empty(n), np.zeros(terms * len(starts) + n), 1.0
    no_bridges = np.empty((0, 0))
    for j in range(d):
        scale = unit_scale(absolute_sum(signals[j]))
        scale_into(errors, scale, signals[j])
        lengths[j] = math.sqrt(dot(errors, errors)) / scale
    for i in range(len(copies)):
        for k in range(d):
            j, column = order[k], basis[k]
            family = family_of[j]
            if family < 0 and i == 0:
                scale_into(column, 1.0, signals[j])
                _normalise(column, weights, 0.0, basis[:k])
            elif family >= 0:
                if k == 0 or family != family_of[order[k - 1]]:
                    unit = regenerate(
                        denominators[family], signals[d], copies[i], starts, no_bridges, deviation
                    )
                scale_into(column, unit, signals[j])
                for e in range(len(starts) - 1):
                    moved = deviation[terms * (e + 1) + starts[e] :]
                    for tap in range(numerators.shape[1]):
                        own = column[starts[e] + lags[j] + tap : starts[e + 1]]
                        subtract(own, -numerators[family, tap], moved[: len(own)])
                _normalise(column, weights, unit * lengths[j], basis[:k])
        scale_into(errors, 1.0, targets[i])
        _normalise(errors, weights[:0], 0.0, basis[:0])
        for k in range(d):
            result[i] += dot(basis[k], errors) ** 2
    return result
