"""The far field: a quadric for each copy, which holds for every θ and is tightest near one A0.

Whatever θ is, A maps a copy's regressors into one fixed space W. So y = A' v is orthogonal to them
for any v that is orthogonal to W, and the part of ε along y is a part that they cannot explain.
With y0 the part of ε that is orthogonal to W / A0, and A = A0 (I + G), y is y0 + G' y0. If g is the
size of G, then |y|² ≤ (1 + 2 tilt g + growth g²) |y0|², and the copy keeps up only where

    |y0|² ≤ ν (1 + 2 tilt g + growth g²).
"""

from typing import NamedTuple

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.geometry.tolerances import EPSILON
from sps_core.models.arx.data import ArxData
from sps_core.proofs.cells import Cells
from sps_core.proofs.geometry import Filters, Geometry, along, filtered_lags
from sps_core.proofs.quadrics import gram, symmetric, tensor_norm

_SLACK = 1e-5  # of |ε|²
_MOST_LEAK = _SLACK / 10
_MOST_CONDITION = 1e5
_NEGLIGIBLE = 1e-100  # decaying impulses end in subnormal numbers, which slow some processors


class Table(NamedTuple):
    squares: FloatArray  #: (copies, d + 1, d + 1): |y0|², less a slack; NaN for no claim
    tilts: FloatArray
    growths: FloatArray
    filters: Filters
    level: float  #: ν

    def forms(self, typical: float) -> FloatArray:
        """The quadrics, by 2 g ≤ t + g² / t. Any t > 0 serves, and a `typical` g serves best."""
        weights = self.level * (self.growths + self.tilts / typical)
        to_u, origin, forms = self.filters.to_u, self.filters.origin, -self.squares
        size = np.column_stack([-to_u @ origin, to_u])  # u, as a map of (1, z_a)
        forms[:, : len(origin) + 1, : len(origin) + 1] += weights[:, None, None] * (size.T @ size)
        forms[:, 0, 0] += self.level * (1 + self.tilts * typical)
        return np.asarray(forms)

    def forms_for(self, cells: Cells) -> FloatArray:
        return self.forms(float(np.clip(0.7 * self.filters.size(cells.boxes), 1e-4, 0.5)))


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

    def table(self, a: FloatArray, radius: float, copies: IntArray) -> Table:
        """One pass, where A0 is `a` with its poles drawn in to `radius` or further."""
        geometry, na = self._geometry, self._geometry.na
        a = geometry.damped(a, radius)
        gain = geometry.gain(a) / (1 + np.abs(a).sum()) * self._widest  # of any A / A0
        filters = geometry.filters(a)
        rows = np.pad(self._shared, ((0, 0), (0, 1)))[None]  # room for the delay that is undone
        shared, upper = np.linalg.qr(filtered_lags(rows, a, np.ones((1, 1)), False)[0, :, 1:].T)
        least = max(1 / _MOST_CONDITION, EPSILON * gain**2 / _MOST_LEAK)
        doubtful = max(EPSILON * gain * np.linalg.cond(upper), self._leak) * gain > _MOST_LEAK
        shared[np.abs(shared) < _NEGLIGIBLE] = 0.0
        channels = geometry.channels
        sizes = np.linalg.norm(channels, axis=1, keepdims=True)
        slack = max(_SLACK, 10 * geometry.blur) * np.diag(sizes[:, 0] ** 2)
        parts = []
        for alpha in geometry.signs(copies, (na + 1) * len(channels)):
            y = np.multiply(alpha[:, None], channels, order="C")
            own = filtered_lags(y / sizes, a, np.eye(na), False)
            own /= np.sqrt(np.einsum("rit,rit->ri", own, own))[:, :, None] + 1e-300
            own -= along(own, shared.T)
            y -= along(y, shared.T)
            products = gram(own)
            regular = np.linalg.eigvalsh(products)[:, 0] > least**2
            products[~regular] = np.eye(own.shape[1])
            inverse = np.linalg.inv(products)
            for _ in range(2):  # the second turn removes what rounding left of the first
                y -= y @ own.mT @ inverse @ own
            left = np.concatenate([y @ shared, y @ own.mT], axis=2) / sizes
            regular &= np.abs(left).max(axis=(1, 2)) * gain <= _MOST_LEAK
            squares, tilts, growths = _bounds(y, slack, filters)
            squares[~regular | doubtful] = np.nan
            parts.append((squares, tilts, growths))
        squares, tilts, growths = map(np.concatenate, zip(*parts, strict=True))
        return Table(squares, tilts, growths, filters, geometry.squares)


def _bounds(
    y: FloatArray, slack: FloatArray, filters: Filters
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """`Table`'s first three fields. The slack is spent twice: on rounding, and as a ridge here."""
    squares = gram(y)
    unit = np.linalg.inv(np.linalg.cholesky(squares + slack)) @ y
    once = filters.apply(unit, transposed=True)
    tilts = tensor_norm(symmetric(once @ unit[:, None].mT), 1)
    once = once.reshape(len(y), -1, y.shape[2])
    return squares - 2 * slack, tilts, np.asarray(np.linalg.eigvalsh(gram(once))[:, -1], float)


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
