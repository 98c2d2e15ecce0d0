"""Bands that points of a region attain. The true bands can only be wider."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.bands.base import Bands, Transfer
from sps_core.geometry.stability import poles_within
from sps_core.geometry.structure import Law

_MOST_AT_ONCE = 2**21  # values
_FREQUENCIES = np.geomspace(0.02, 3.0, 8)  # at which the region's ends are sought
_TIMES = [1, 3, 7, 15, 31, 63]  # the same, after the delay
_NUDGE = 1e-6  # of the ellipsoid's axes

Figures = Callable[[FloatArray], FloatArray]  #: from θ (points, d) to (points, count)


class AttainedBands(Bands):
    """Over `points`, and over those that `farthest` finds along the slopes of each figure.

    `farthest` takes directions in z, where θ = estimate + `axes` z.
    """

    _kind = "found"

    def __init__(
        self,
        transfer: Transfer,
        estimate: FloatArray,
        axes: FloatArray,
        points: FloatArray,
        farthest: Callable[[FloatArray], FloatArray],
        clipped: bool,
        notes: list[str],
    ) -> None:
        super().__init__(transfer, estimate, clipped, notes)
        self._axes, self._points, self._farthest = axes, points, farthest

    def _ends(self, figures: Figures) -> FloatArray:
        if not len(self._points):
            return self._points
        with np.errstate(all="ignore"):
            up, down = (figures(self._estimate + side * _NUDGE * self._axes.T) for side in (1, -1))
            slopes = (up - down).T / np.linalg.norm(up - down, axis=0)[:, None]
        slopes = slopes[np.isfinite(slopes).all(axis=1)]
        return (
            self._farthest(np.concatenate([slopes, -slopes])) if len(slopes) else self._points[:0]
        )

    @cached_property
    def _for_gain(self) -> FloatArray:
        ends = self._ends(lambda theta: self._transfer.values(theta, np.zeros(1)).real)
        return np.concatenate([self._points, ends])

    @cached_property
    def _for_all(self) -> FloatArray:
        def figures(theta: FloatArray) -> FloatArray:
            own = self._transfer
            logs = np.log(
                own.values(theta, _FREQUENCIES) / own.values(self._estimate[None], _FREQUENCIES)
            )
            steps = own._replace(nk=1).steps(theta, _TIMES[-1] + 1)[:, _TIMES]
            return np.column_stack([logs.real, logs.imag, steps, _radii(own.polynomials(theta)[1])])

        return np.concatenate([self._for_gain, self._ends(figures)])

    def _range(self, points: FloatArray, figures: Figures, count: int) -> FloatArray:
        band, step = np.full((count, 2), np.nan), max(1, _MOST_AT_ONCE // max(count, 1))
        for start in range(0, len(points), step):
            values = figures(points[start : start + step])
            band[:, 0] = np.fmin(band[:, 0], np.fmin.reduce(values, axis=0))
            band[:, 1] = np.fmax(band[:, 1], np.fmax.reduce(values, axis=0))
        return band

    def _gain(self) -> FloatArray:
        top, bottom = (own.sum(axis=1) for own in self._transfer.polynomials(self._for_gain))
        if len(bottom) and bottom.min() <= 0 <= bottom.max():
            return np.array([-np.inf, np.inf])
        return self._range((top / bottom)[:, None], lambda values: values, 1)[0]  # type: ignore[no-any-return]

    def _pole_radius(self) -> float:
        radii = _radii(self._transfer.polynomials(self._for_all)[1])
        return float(radii.max()) if len(radii) else math.nan

    def _magnitude(self, omega: FloatArray) -> FloatArray:
        values = self._transfer.values
        return self._range(self._for_all, lambda theta: np.abs(values(theta, omega)), len(omega))

    def _turns(self, omega: FloatArray) -> FloatArray:
        omega = np.copysign(np.abs(omega).clip(1e-9, np.pi - 1e-9), omega)  # where -1 has a side

        def turns(theta: FloatArray) -> FloatArray:
            values = self._transfer.values
            with np.errstate(all="ignore"):
                return np.angle(values(theta, omega) / values(self._estimate[None], omega))

        return self._range(self._for_all, turns, len(omega))

    def _step(self, count: int) -> FloatArray:
        return self._range(self._for_all, lambda theta: self._transfer.steps(theta, count), count)

    def _stabilised_by(self, law: Law) -> bool:
        def loops_of(theta: FloatArray) -> FloatArray:
            return self._transfer.loop(*self._transfer.polynomials(theta), law)

        def radii(theta: FloatArray) -> FloatArray:
            return _radii(np.nan_to_num((own := loops_of(theta)) / own[:, :1]))[:, None]

        loops = loops_of(np.concatenate([self._for_all, self._ends(radii)]))
        if not len(loops) or not loops[:, 0].all():
            return False
        return bool(poles_within(loops[:, 1:] / loops[:, :1], 1 - 1e-9).all())

    def _unbounded(self) -> list[str]:
        return [
            "The gain has no bound, since the region holds models on both sides of an integrator."
        ] * bool(np.isinf(self.gain).any())


def _radii(polynomials: FloatArray) -> FloatArray:
    """The largest modulus of a root of each. They start with 1."""
    order = polynomials.shape[1] - 1
    companions = np.eye(order, k=-1) - np.eye(order, 1) * polynomials[:, None, 1:]
    return np.asarray(np.abs(np.linalg.eigvals(companions)).max(axis=1, initial=0.0))
