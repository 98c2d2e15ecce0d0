"""What a coverage run needs of `Design` at the paper's orders, from one pass over each record.

The columns x_t = u_{t-nk}, -y_{t-1} and N̂_t(θ) are Q R, and R is the Cholesky factor of their
products. That squares their condition, so R is NaN unless they are far from dependent. Such records
are left to `Design`.

    y        (records, n + 1)     from the initial condition on
    u        (records, n or more) from x_1 on
    factors  (records, 3, 3)      R
"""

import math

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.compiler.jit import Floats2, Out2, Out3, helper, reduction
from sps_core.geometry.structure import Structure

_LEAST_PIVOT = 1e-4  # of its column's square, so that R keeps some twelve digits
_LEAST_ERRORS = 1e-8  # of the square of the terms that N̂ is the difference of
_LEAST_EXPLAINED = 1e-10  # of the square of the residuals
_SMALLEST = 1e-200  # of a square, and its inverse the greatest


def suits(structure: Structure) -> bool:
    return (structure.na, structure.nb, structure.d) == (1, 1, 2)


def aligned(structure: Structure, y: FloatArray, u: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Those of a batch, as the kernels take them."""
    own = y[:, structure.history - 1 :], u[:, structure.history - structure.delay() :, 0]
    return np.ascontiguousarray(own[0]), np.ascontiguousarray(own[1])


def factors(y: FloatArray, u: FloatArray, theta: FloatArray) -> FloatArray:
    _factorise(result := np.zeros((len(y), 3, 3)), y, u, *theta.tolist())
    return result


def ellipsoid_statistics(y: FloatArray, u: FloatArray, theta: FloatArray) -> FloatArray:
    """What the regressors explain of N̂(θ), over σ̂²; NaN where rounding would shape that."""
    along_x, along_lag, rest = factors(y, u, theta)[:, :, 2].T ** 2
    share = (along_x + along_lag) / rest
    return np.where(share > _LEAST_EXPLAINED, share * (y.shape[1] - 3), np.nan)


@reduction
def _factorise(factors: Out3, y: Floats2, u: Floats2, a: float, b: float) -> None:
    for r in range(len(y)):
        xx = xl = ll = xe = le = ee = 0.0
        for t in range(y.shape[1] - 1):
            x, lag = u[r, t], -y[r, t]
            error = y[r, t + 1] - a * lag - b * x
            xx, xl, ll = xx + x * x, xl + x * lag, ll + lag * lag
            xe, le, ee = xe + x * error, le + lag * error, ee + error * error
        _cholesky(factors[r], xx, xl, ll, xe, le, ee, a, b)


@helper
def _cholesky(
    factor: Out2,
    xx: float,
    xl: float,
    ll: float,
    xe: float,
    le: float,
    ee: float,
    a: float,
    b: float,
) -> None:
    """No reduction, which would be free to multiply before it divides, and so to overflow."""
    of_lag, cross = ll - xl / xx * xl, le - xl / xx * xe
    of_errors = ee - xe / xx * xe - cross / of_lag * cross
    is_sound = (
        of_lag > _LEAST_PIVOT * ll
        and of_errors > _LEAST_PIVOT * ee * (ll / of_lag)
        and ee > _LEAST_ERRORS * (a * ll * a + b * xx * b)
        and min(xx, ll, ee) > _SMALLEST
        and xx + ll + ee < 1 / _SMALLEST
    )
    unit = 1.0 if is_sound else math.nan
    factor[0, 0], factor[1, 1] = unit * math.sqrt(xx), unit * math.sqrt(of_lag)
    factor[0, 1], factor[0, 2] = xl / factor[0, 0], xe / factor[0, 0]
    factor[1, 2], factor[2, 2] = cross / factor[1, 1], unit * math.sqrt(of_errors)
