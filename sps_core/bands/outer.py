"""Bands that hold for every model in an ellipsoid."""

import math

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.bands import frequency, steps
from sps_core.bands.base import Bands, Transfer, times
from sps_core.bands.clearance import stays_clear
from sps_core.geometry.structure import Law

_HALVINGS = 12
_AT_ONCE = 1024  # frequencies
_LOOKS = np.linspace(0, np.pi, 129)  # the frequencies at which `remarks` looks for infinite bands


class OuterBands(Bands):
    """Over θ = `centre` + `axes` z, with |z| ≤ 1. Infinite axes bound nothing; None is no model.

    `max_pole` is a modulus that the poles are otherwise known to keep within.
    """

    def __init__(
        self,
        transfer: Transfer,
        centre: FloatArray,
        axes: FloatArray | None,
        clipped: bool = False,
        notes: list[str] | None = None,
        max_pole: float = math.inf,
    ) -> None:
        super().__init__(transfer, centre, clipped, notes or [])
        self._max_pole, self._maps = max_pole, None
        self._void = np.array([np.nan, np.nan] if axes is None else [-np.inf, np.inf])
        if axes is not None and np.isfinite(axes).all() and np.isfinite(centre).all():
            theta = np.column_stack([centre, axes])
            self._unit = 2.0 ** math.frexp(np.abs(theta[transfer.b]).max())[1]
            theta[transfer.b] /= self._unit  # so that no square underflows
            self._maps = _maps(transfer, theta)

    def _gain(self) -> FloatArray:
        return self._unit * frequency.gain(*self._maps) if self._maps else self._void

    def _magnitude(self, omega: FloatArray) -> FloatArray:
        if not (self._maps and len(omega)):
            return np.tile(np.maximum(self._void, 0.0), (len(omega), 1))
        parts = np.array_split(omega, -(-len(omega) // _AT_ONCE))
        return self._unit * np.concatenate(
            [frequency.magnitude(*self._maps, part) for part in parts]
        )

    def _turns(self, omega: FloatArray) -> FloatArray:
        if not (self._maps and len(omega)):
            return np.tile(self._void, (len(omega), 1))
        parts = np.array_split(omega, -(-len(omega) // _AT_ONCE))
        return np.concatenate([frequency.turns(*self._maps, part) for part in parts])

    def _step(self, count: int) -> FloatArray:
        band, delay = np.zeros((count, 2)), self._transfer.nk
        if count > delay:
            band[delay:] = (
                self._unit * steps.band(*self._maps, count - delay) if self._maps else self._void
            )
        return band

    def _pole_radius(self) -> float:
        if not self._maps:
            return float(np.minimum(self._void[1], self._max_pole))
        bottom = self._maps[1]
        low = float(np.abs(np.roots(bottom[:, 0])).max(initial=0.0))
        high = 1 + float(np.abs(bottom[1:]).sum(axis=1).max(initial=-1.0))  # Cauchy's bound
        for _ in range(_HALVINGS + int(math.log2(1 + high)) if high else 0):
            middle = (low + high) / 2
            low, high = (low, middle) if stays_clear(bottom, middle) else (middle, high)
        return min(high, self._max_pole)

    def _stabilised_by(self, law: Law) -> bool:
        """No root crosses the unit circle, so all models have as many outside as the centre."""
        if self.clipped or not self._maps:
            return False
        loop = self._transfer.loop(self._unit * self._maps[0].T, self._maps[1].T, law).T
        if not (loop[0, 0] and np.abs(np.roots(loop[:, 0])).max(initial=0.0) < 1):
            return False
        return stays_clear(loop, 1.0)

    def _unbounded(self) -> list[str]:
        if not self._maps:
            return []
        remarks = {
            "The gain has no bound, since an integrator, with A(1) = 0, is not ruled out.": (
                np.isinf(self.gain).any()
            ),
            "A pole on or beyond the unit circle is not ruled out. The magnitude has no upper "
            "bound where one may lie, and the band on the step response may become infinite.": (
                self.pole_radius >= 1 or not stays_clear(self._maps[1], 1.0)
            ),
            "The phase has no bound at frequencies where it may range over half a turn, as it "
            "does where the response may be zero or infinite. Beyond those, a model's phase may "
            "differ from the band by whole turns.": np.isinf(self._turns(_LOOKS)).any(),
        }
        return [remark for remark, applies in remarks.items() if applies]


def _maps(transfer: Transfer, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The numerator and the denominator as maps of (1, z), from θ as one.

    A F is not affine in z. Its part ΔA ΔF is bounded in length, and gets further entries of z.
    """
    one = np.eye(1, theta.shape[1])
    a, f = (np.concatenate([one, theta[place]]).T for place in (transfer.a, transfer.f))
    top, bottom = theta[transfer.b], (times(a, f[:1]) + times(f, a[:1])).T
    bottom[:, 0] /= 2
    if not (rest := np.linalg.norm(a[1:], axis=0).sum() * np.linalg.norm(f[1:])):
        return top, bottom
    share = min(0.5, rest / np.linalg.norm(bottom[:, 1:]))  # (1 - share) |z|² + share |more|² ≤ 1
    stretch = np.append(1.0, np.full(theta.shape[1] - 1, (1 - share) ** -0.5))
    more = np.eye(len(bottom))[:, 2:] * rest / math.sqrt(share)
    return np.pad(top * stretch, ((0, 0), (0, more.shape[1]))), np.hstack([bottom * stretch, more])
