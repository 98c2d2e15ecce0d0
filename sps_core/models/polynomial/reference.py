"""The SPS indicator of A y = (B / F) u + (C / D) e + c for one experiment, in plain NumPy.

Nothing here is fast and nothing in the product calls it: it is the oracle for the kernels. It works
in long doubles, whose range holds the copies of an explosive θ.
"""

import numpy as np
from scipy.signal import lfilter

from sps_core.arrays import FloatArray, IntArray
from sps_core.geometry.stability import all_within
from sps_core.geometry.tolerances import SINGULAR, TIE
from sps_core.models.polynomial.data import PolynomialData
from sps_core.models.polynomial.kernels.predictor import rounding_levels


def delayed(x: FloatArray, lag: int) -> FloatArray:
    return np.concatenate([np.zeros((*x.shape[:-1], lag)), x], axis=-1)[..., : x.shape[-1]]


def errors_and_gradients(data: PolynomialData, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
    """e and ψ of the record itself after the warm-up, (n,) and (d, n)."""
    a, b, c, d, f = data.structure.polynomials(theta.astype(np.longdouble))
    t = np.arange(data.structure.history, len(data.y))
    y = np.array([data.y[t - j] for j in range(data.na + 1)], np.longdouble)
    lags = [data.structure.delay(i) + np.arange(data.nb) for i in range(len(b))]
    u = [data.u[t - own[:, None], i].astype(np.longdouble) for i, own in enumerate(lags)]
    w = [lfilter([1], f[i], b[i, lags[i]] @ u[i]) for i in range(len(u))]
    constant = theta[-1] * data.intercept
    v = a @ y - sum(w) - constant
    driving = w if data.nf else [np.abs(b[i, lags[i]]) @ np.abs(u[i]) for i in range(len(u))]
    terms = np.abs(a) @ np.abs(y) + sum(map(np.abs, driving)) + abs(constant)
    e = lfilter(d, c, v)
    e[np.abs(e) < rounding_levels(data.structure, theta[None]) * np.maximum.accumulate(terms)] = 0
    is_stable = all_within(theta[None], data.structure.places("d"), 1.0)[0]
    v_over_c = lfilter([1], d, e) if is_stable else lfilter([1], c, v)
    psi = [-lfilter(d, c, lagged) for lagged in y[1:]]
    psi += [lfilter(d, c, lfilter([1], f[i], lagged)) for i in range(len(u)) for lagged in u[i]]
    psi += [delayed(lfilter([1], c, e), j + 1) for j in range(data.nc)]
    psi += [-delayed(v_over_c, j + 1) for j in range(data.nd)]
    for i in range(len(u)):
        psi += [-delayed(lfilter(d, c, lfilter([1], f[i], w[i])), j + 1) for j in range(data.nf)]
    psi += [lfilter(d, c, np.ones_like(v))] * data.intercept
    return e[data.warm_up :], np.array(psi)[:, data.warm_up :]


def shares(data: PolynomialData, signs: FloatArray, theta: FloatArray) -> FloatArray:
    """‖S_i‖² over the mean squared error, for i = 0 … m - 1, from `signs` of shape (m - 1, n)."""
    (e, own), structure = errors_and_gradients(data, theta), data.structure
    copies = np.vstack([np.ones(data.n), signs]) * e

    # A copy's output is the record's plus (C / AD)(ε - e), and only these gradients feel that.
    psi = np.repeat(own[:, None], len(copies), axis=1)
    for place, sign in zip(structure.places("acd"), (-1, 1, -1), strict=True):
        deviation = lfilter([sign], np.append(np.longdouble(1), theta[place]), copies - e)
        for lag, j in enumerate(range(place.start, place.stop), 1):
            psi[j] += delayed(deviation, lag)

    # Project each copy's errors on its own gradients. One that adds nothing is dropped.
    basis, moving = list[FloatArray](), structure.indices("acd")
    for j in [data.d - 1] * data.intercept + structure.indices("bf") + moving:
        column, whole = psi[j], np.hypot(_lengths(psi[j]), _lengths(own[j]) * (j in moving))
        for earlier in 2 * basis:
            column = column - np.sum(column * earlier, axis=1, keepdims=True) * earlier
        length = _lengths(column)
        basis.append(column / np.where(length > SINGULAR * whole, length, np.inf))
    explained = np.square(np.sum(np.array(basis) * copies, axis=2)).sum(axis=0)
    return np.asarray(explained / (e @ e or 1), np.float64)


def rank(data: PolynomialData, signs: FloatArray, permutation: IntArray, theta: FloatArray) -> int:
    """The position of ‖S_0‖² in the strict order; last where θ is so large that it overflows."""
    with np.errstate(all="ignore"):
        signals = np.vstack(errors_and_gradients(data, theta)).astype(np.float64)
        values = shares(data, signs, theta)
        if not (np.isfinite(np.abs(signals).sum(axis=1)).all() and np.isfinite(values).all()):
            return len(permutation)
    tied = np.abs(values[1:] - values[0]) <= TIE
    return 1 + int(np.where(tied, permutation[1:] < permutation[0], values[1:] < values[0]).sum())


def _lengths(x: FloatArray) -> FloatArray:
    return np.asarray(np.hypot.reduce(np.abs(x), axis=-1, keepdims=True))
