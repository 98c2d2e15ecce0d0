"""The steps that the methods' oracles share, in plain NumPy and for all copies at once.

They do not guard against overflow, so θ must not be far from stable.
"""

import itertools

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.arx import reference
from sps_core.arx.data import ArxData
from sps_core.kernels.copies.picks import indices
from sps_core.methods.method import Draws, Record
from sps_core.signs import unpack
from sps_core.tolerances import SINGULAR, TIE


def signs(draws: Draws) -> FloatArray:
    """(m, n), the record's own first."""
    return np.vstack([np.ones(len(draws.copies)), unpack(draws.copies, len(draws.order))])


def picks(draws: Draws, n: int, how: int) -> IntArray:
    return indices(draws.copies, n, how)


def picked(errors: FloatArray, chosen: IntArray) -> FloatArray:
    return np.concatenate([errors, -errors])[chosen]


def rebuilt(record: Record, theta: FloatArray, change: FloatArray) -> FloatArray:
    """The regressors (m, n, d), had the noise been larger by `change` (m, n)."""
    from scipy.signal import lfilter  # slow to import

    data, numerator, denominator = record.data, record.numerator, record.denominator
    nk = data.structure.delay()  # only a model with one input has a controller
    a, b = [1.0, *theta[: data.na]], [0.0] * nk + [*theta[data.na : data.na + data.nb], 0.0]
    loop: FloatArray = np.polynomial.polynomial.polyadd(
        np.convolve(a, denominator), np.convolve(b, numerator)
    )
    phi = np.repeat(centred(data.regressors, data.intercept).T[None], len(change), axis=0)
    moving = [(j, j + 1, -denominator) for j in range(data.na)]
    moving += [(data.na + j, nk + j, -numerator) for j in range(data.nb) if numerator.any()]
    # Each experiment's errors at their times, counted from the last start from rest.
    runs: list[tuple[list[int], list[int]]] = []
    for own, pause in zip(data.stretches, data.design.pauses.tolist(), strict=True):
        runs += [([], [])] * (not pause)
        rows, times = runs[-1]
        first = times[-1] + 1 + pause if pause else 0
        rows += range(own.start, own.stop)
        times += range(first, first + own.stop - own.start)
    for (j, lag, top), (rows, times) in itertools.product(moving, runs):
        forcing = np.zeros((len(change), lag + times[-1] + 1))
        forcing[:, np.add(times, lag)] = change[:, rows]
        phi[:, j, rows] += lfilter(top, loop, forcing)[:, times]
    return phi.transpose(0, 2, 1)


def centred(phi: FloatArray, intercept: bool) -> FloatArray:
    """The same span, without the offsets that would cost digits."""
    return phi - np.append(phi[0, :-1], 0.0) if intercept else phi


def span(phi: FloatArray) -> FloatArray:
    """Orthonormal columns for (..., n, d), and zeros where the given ones add nothing."""
    size = np.linalg.norm(phi, axis=-2, keepdims=True)
    u, sigma, _ = np.linalg.svd(phi / np.where(size > 0, size, 1.0), full_matrices=False)
    return np.asarray(u * (sigma > SINGULAR)[..., None, :])


def perturbation_p(record: Record, theta: FloatArray, copies: FloatArray, draws: Draws) -> float:
    """Table 2 of the paper, for any copies (m, n) of the prediction errors."""
    along = copies[:, None] @ span(rebuilt(record, theta, copies - copies[0]))
    return ranked(np.sum(along**2, axis=(1, 2)), draws, TIE * copies[0] @ copies[0])


def errors(data: ArxData, theta: FloatArray) -> FloatArray:
    return reference.prediction_errors(data, theta)


def ranked(values: FloatArray, draws: Draws, tie: float) -> float:
    """The share of all m, the record included, that are not below the record."""
    tied = np.abs(values - values[0]) <= tie
    return float(np.mean(np.where(tied, draws.order >= draws.order[0], values > values[0])))


def wald(phi: FloatArray, errors: FloatArray, robust: bool) -> FloatArray:
    """The Wald statistic of θ̂ about the θ with these errors, for (..., n, d) and (..., n)."""
    (n, d), basis = phi.shape[-2:], span(phi)
    along = (errors[..., None, :] @ basis).mT
    residuals = errors - (basis @ along)[..., 0]
    if not robust:
        return np.asarray(np.sum(along**2, axis=(-2, -1)) * (n - d) / np.sum(residuals**2, axis=-1))
    weighted = basis * residuals[..., None]
    return np.asarray((along.mT @ np.linalg.solve(weighted.mT @ weighted, along))[..., 0, 0])
