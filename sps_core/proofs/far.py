"""The far field: a certificate that holds for every b, and needs only a box of a's.

Whatever θ is, A maps a copy's regressors into one fixed space W. So y = A' v is orthogonal to them
for any v that is orthogonal to W, and the part of ε along y is a part that they cannot explain.
"""

import math

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.arx.data import ArxData
from sps_core.kernels.compiler.jit import Floats1, Floats3, helper, kernel
from sps_core.proofs.geometry import SLACK, Geometry, filtered_lags
from sps_core.tolerances import EPSILON

_MOST_GAIN = 1000.0  # of A0 times that of 1 / A0
_MOST_LEAK = SLACK / 10
_MOST_CONDITION = 1e5
_NEGLIGIBLE = 1e-100  # decaying impulses end in subnormal numbers, which slow some processors


class FarField:
    def __init__(self, geometry: Geometry) -> None:
        self._geometry, data, na = geometry, geometry.data, geometry.na
        spanning = _spanning_rows(data)
        size = np.abs(spanning).max(axis=1, keepdims=True)
        self._shared = np.linalg.qr((spanning / np.where(size > 0, size, 1.0)).T).Q.T.copy()
        self._leak = _leak(geometry, self._shared)
        self._widest = 1 + float(np.abs(geometry.corners).sum(axis=1).max())  # the gain of any A
        # W must leave room for a certificate that grows with every δ.
        needed = len(spanning) + na * (data.d + 1) + max(1, data.d - na)
        #: Why there is no certificate, or else empty.
        self.obstacle = ""
        if data.n < needed:
            self.obstacle = f"a proof for this model needs n = {needed} samples or more"
        elif not self._leak * self._widest <= _MOST_LEAK:
            self.obstacle = "rounding has moved the regressors out of the space that must hold them"

    def table(
        self, a: FloatArray, radius: float, copies: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """One pass, at `a` with its poles drawn in to `radius` or further.

        It gives the z_a of that A0, and for each copy the inner products of the channels of y and
        of its slopes along z_a. Those are NaN where rounding may have let W leak into v.
        """
        geometry, na = self._geometry, self._geometry.na
        a, gain = self._damped(a, radius)
        rows = np.pad(self._shared, ((0, 0), (0, 1)))[None]  # room for the delay that is undone
        shared, upper = np.linalg.qr(filtered_lags(rows, a, np.ones((1, 1)), False)[0, :, 1:].T)
        least = max(1 / _MOST_CONDITION, EPSILON * gain**2 / _MOST_LEAK)
        doubtful = max(EPSILON * gain * np.linalg.cond(upper), self._leak) * gain > _MOST_LEAK
        shared[np.abs(shared) < _NEGLIGIBLE] = 0.0
        channels = geometry.channels
        sizes = np.linalg.norm(channels, axis=1, keepdims=True)
        grams = []
        for alpha in geometry.signs(copies, (na + 1) * len(channels)):
            y = np.multiply(alpha[:, None], channels, order="C")
            own = filtered_lags(y / sizes, a, np.eye(na), False)
            own /= np.sqrt(np.einsum("rit,rit->ri", own, own))[:, :, None] + 1e-300
            own -= own @ shared @ shared.T
            y -= y @ shared @ shared.T
            products = own @ own.mT
            regular = np.linalg.eigvalsh(products)[:, 0] > least**2
            products[~regular] = np.eye(own.shape[1])
            inverse = np.linalg.inv(products)
            for _ in range(2):  # the second turn removes what rounding left of the first
                y -= y @ own.mT @ inverse @ own
            left = np.concatenate([y @ shared, y @ own.mT], axis=2) / sizes
            regular &= np.abs(left).max(axis=(1, 2)) * gain <= _MOST_LEAK
            slopes = filtered_lags(y, a, np.ascontiguousarray(geometry.to_a.T), True)
            both = np.concatenate([y, slopes], axis=1)
            grams.append(np.where((regular & ~doubtful)[:, None, None], both @ both.mT, np.nan))
        return geometry.z_a(a), np.concatenate(grams)

    def _damped(self, a: FloatArray, radius: float) -> tuple[FloatArray, float]:
        largest, powers = np.abs(np.roots([1.0, *a])).max(initial=0.0), np.arange(1, len(a) + 1)
        while True:
            damped = a * min(1.0, radius / max(largest, 1e-300)) ** powers
            gain = self._geometry.gains(damped)[1]
            if gain * (1 + np.abs(damped).sum()) <= _MOST_GAIN:
                return damped, gain * self._widest
            radius = min(radius, largest) ** 2 * 0.999


def _spanning_rows(data: ArxData) -> FloatArray:
    """W's part that all copies share: the first na impulses, and X with na further lags.

    The impulses stand for the first na samples, and from there on every further lag is a stretch of
    a regressor. So no sample enters that the model does not use.
    """
    na, n = data.na, data.n
    inputs = data.regressors[:, na : data.d - data.intercept].T
    deepest = inputs[data.nb - 1 :: data.nb] if data.nb else inputs
    lags = np.concatenate([inputs[:, na:], *(deepest[:, na - i : n - i] for i in range(1, na + 1))])
    lags = np.pad(lags - lags[:, :1] * data.intercept, ((0, 0), (na, 0)))
    return np.concatenate([np.eye(na, n), np.ones((int(data.intercept), n)), lags])


def _leak(geometry: Geometry, shared: FloatArray) -> float:
    """How much lies outside the computed `shared` of what the argument needs to lie inside.

    That is every lag of X up to na, and A x_j - G_j N̂ for each channel x_j of the output's lags,
    where G_j is the slope of A along z_j. The latter is affine in z, so its parts are checked.
    """
    na, channels, no_poles = geometry.na, geometry.channels, np.empty(0)
    weights = np.array([*geometry.to_a.T, geometry.a(np.zeros(na))])
    lagged = filtered_lags(channels[None, : 1 + na], no_poles, weights, False)
    *slopes, at_estimate = lagged.reshape(na + 1, na + 1, -1)
    x, unit = channels[1 + na :], np.abs(geometry.to_a).max()
    parts = [*x, *filtered_lags(x[None], no_poles, np.eye(na), False)[0]]
    for j in range(na):
        parts.append(channels[1 + j] + at_estimate[1 + j] - slopes[j][0])
        parts += [(slopes[i][1 + j] - slopes[j][1 + i]) / unit for i in range(j)]
    return float(np.max([np.linalg.norm(part - shared @ part @ shared) for part in parts]))


@kernel
def ranges(
    grams: Floats3, origin: Floats1, boxes: Floats3, freedom: float, slack: float
) -> FloatArray:
    """Where each copy may keep up, given z_a in each box: (boxes, copies, 2k + 1).

    These are ceilings on |δ|, on each -δ_j and on each δ_j: all -inf if it loses throughout.
    """
    na = len(origin)
    size = grams.shape[1] // (na + 1)
    k = size - 1 - na
    result = np.empty((len(boxes), len(grams), 2 * k + 1))
    w, half, shift = np.zeros(size), np.empty(na), np.ones(na + 1)
    squares, form = np.empty((2**na, size, size)), np.empty((size, size))
    for cell in range(len(boxes)):
        w[0] = 1.0
        for i in range(na):
            w[1 + i] = (boxes[cell, 0, i] + boxes[cell, 1, i]) / 2
            half[i] = (boxes[cell, 1, i] - boxes[cell, 0, i]) / 2
        for r in range(len(grams)):
            gram, out, longest, along = grams[r], result[cell, r], 0.0, 0.0
            for corner in range(2**na):
                for i in range(na):
                    shift[1 + i] = boxes[cell, corner >> i & 1, i] - origin[i]
                length = along = 0.0
                for c in range(size):
                    for e in range(c + 1):
                        total = 0.0
                        for i in range(na + 1):
                            for j in range(na + 1):
                                total += shift[i] * shift[j] * gram[i * size + c, j * size + e]
                        squares[corner, c, e] = squares[corner, e, c] = total
                        length += total * w[c] * w[e] * (1 + (c != e))
                        along += gram[c, e] * w[c] * w[e] * (1 + (c != e))
                longest = max(longest, length)
            weight, bounded = along / longest, False  # the best t at the centre's worst corner
            for _ in range(3):
                out[:], bounded = -math.inf, weight > 0
                for corner in range(2**na):
                    for c in range(size):
                        for e in range(size):
                            form[c, e] = weight * (2 * gram[c, e] - weight * squares[corner, c, e])
                        form[c, c] -= slack if c else (1 + slack) * freedom
                    bounded = bounded and _widen(form, w, half, out)
                if bounded:
                    break
                weight /= 6
            if not bounded:
                out[:] = math.inf
    return result


@helper
def _widen(form: FloatArray, w: FloatArray, half: FloatArray, out: FloatArray) -> bool:
    """Raise `out` to hold the δ at which `form` is not positive; False if they are unbounded.

    Sweeping out δ leaves the least value over δ at the top left, the δ that attains it beside
    that, and the inverse of δ's own sub-matrix, the last two with their signs changed.
    """
    first, size = len(half) + 1, len(form)
    k = size - first
    for p in range(first, size):
        pivot = form[p, p]
        if not pivot > SLACK:
            return False
        for c in range(size):
            for e in range(size):
                if p != c and p != e:
                    form[c, e] -= form[c, p] * form[p, e] / pivot
        for c in range(size):
            form[c, p] = form[p, c] = form[c, p] / pivot
        form[p, p] = -1 / pivot
    least = 0.0
    for c in range(first):
        slope = 0.0
        for e in range(first):
            slope += form[c, e] * w[e]
        least += slope * w[c]
        if c:
            linear, square = 2 * abs(slope) * half[c - 1], form[c, c] * half[c - 1] ** 2
            least += -linear * linear / (4 * square) if 2 * square > linear else square - linear
            for e in range(1, c):
                least -= 2 * abs(form[c, e]) * half[c - 1] * half[e - 1]
    if least > 0:
        return True
    offset = widest = 0.0
    for j in range(k):
        centre = moved = row = 0.0
        for c in range(first):
            centre -= form[first + j, c] * w[c]
            moved += abs(form[first + j, c]) * half[c - 1] if c else 0.0
        for e in range(first, size):
            row += abs(form[first + j, e])
        reach = moved + math.sqrt(least * form[first + j, first + j])
        out[1 + j] = max(out[1 + j], reach - centre)
        out[1 + k + j] = max(out[1 + k + j], reach + centre)
        offset, widest = offset + (abs(centre) + moved) ** 2, max(widest, row)
    out[0] = max(out[0], math.sqrt(offset) + math.sqrt(-least * widest))
    return least <= 0 and offset < math.inf  # neither is NaN
