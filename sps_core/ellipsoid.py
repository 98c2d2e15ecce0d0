"""The confidence ellipsoid of asymptotic theory."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri, fdtri

from sps_core.arrays import BoolArray, FloatArray
from sps_core.bands import Bands, OuterBands, Transfer
from sps_core.labels import parameter_array
from sps_core.stability import checked_max_pole, share_of_several, share_within
from sps_core.structure import Structure


@functools.lru_cache(maxsize=64)
def chi_square_quantile(confidence: float, d: int) -> float:
    """The paper's μ."""
    return float(chdtri(d, 1 - confidence))


def f_quantile(confidence: float, d: int, n: int) -> float:
    """d · F(d, n - d), which takes the place of μ where σ² is estimated; NaN if n ≤ d."""
    return d * float(fdtri(d, n - d, confidence)) if n > d else math.nan


def ball_volume(d: int) -> float:
    return float(math.pi ** (d / 2) / math.gamma(d / 2 + 1))


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The θ with n (θ - θ̂)' R_n (θ - θ̂) ≤ `level`. Its figures are NaN where R_n is singular."""

    centre: FloatArray
    factor: FloatArray  #: F, with F' F = n R_n; triangular once its columns are reordered
    inverse: FloatArray  #: F⁻¹
    level: float
    na: int = 0  #: how many of the parameters are a's
    names: tuple[str, ...] = ()  #: of the parameters, by which a labelled θ is read
    filters: tuple[slice, ...] = ()  #: the places in θ of further polynomials that Θ_c bounds
    structure: Structure | None = None  #: of a linear model

    @property
    def axes(self) -> FloatArray:
        """The matrix that maps the unit ball onto the ellipsoid, around its centre."""
        return math.sqrt(self.level) * self.inverse

    @property
    def volume(self) -> float:
        return ball_volume(len(self.centre)) * float(math.prod(self.axes.diagonal().tolist()))

    def volume_within(self, max_pole: float | None) -> float:
        """The volume of the part whose models have every pole within this modulus."""
        modulus, na, volume = checked_max_pole(max_pole), self.na, self.volume
        if not volume > 0:
            return volume
        if self.filters:
            places = slice(na), *self.filters
            return volume * share_of_several(self.centre, self.axes, places, modulus)
        return volume * share_within(
            self.centre[:na], self.axes[:na, :na], len(self.centre), modulus
        )

    @property
    def bounds(self) -> FloatArray:
        """The smallest and largest value of each parameter, (d, 2)."""
        half = np.hypot.reduce(np.abs(self.axes), axis=1)
        return np.stack([self.centre - half, self.centre + half], axis=1)

    def statistic(self, theta: ArrayLike) -> FloatArray:
        """n (θ - θ̂)' R_n (θ - θ̂), from (..., d) to (...)."""
        names = self.names or [str(j) for j in range(len(self.centre))]
        offset = parameter_array(theta, names) - self.centre
        with np.errstate(over="ignore"):
            return np.sum((offset @ self.factor.T) ** 2, axis=-1)  # type: ignore[no-any-return]

    def contains(self, theta: ArrayLike) -> BoolArray:
        return self.statistic(theta) <= self.level

    def bands(self, input: int = 0) -> Bands:
        """On the response to this input, over the whole ellipsoid."""
        notes = ["The ellipsoid is undefined."] * (not np.isfinite(self.axes).all())
        return OuterBands(Transfer.of(self.structure, input), self.centre, self.axes, notes=notes)
