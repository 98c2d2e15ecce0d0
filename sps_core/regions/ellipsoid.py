"""The confidence ellipsoid of asymptotic theory."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri, fdtri

from sps_core.arguments.labels import parameter_array
from sps_core.arrays import BoolArray, FloatArray
from sps_core.bands import Bands, OuterBands, Transfer
from sps_core.geometry.stability import all_within, checked_max_pole, share_of, share_within
from sps_core.geometry.structure import Structure


@functools.lru_cache(maxsize=64)
def chi_square_quantile(confidence: float, d: int) -> float:
    """The paper's μ."""
    return float(chdtri(d, 1 - confidence))


@functools.lru_cache(maxsize=64)
def f_quantile(confidence: float, d: int, n: int, outputs: int = 1) -> float:
    """d · F(d, n - d), which takes the place of μ where one σ² is estimated; NaN if n ≤ d."""
    if outputs > 1:
        return chi_square_quantile(confidence, d)
    return d * float(fdtri(d, n - d, confidence)) if n > d else math.nan


@functools.cache
def ball_volume(d: int) -> float:
    return float(math.pi ** (d / 2) / math.gamma(d / 2 + 1))


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The θ with n (θ - θ̂)' R_n (θ - θ̂) ≤ `level`.

    `Model.ellipsoid`, `Model.f_ellipsoid` and `methods.IvSps.enclose` make one, and the constructor
    takes the attributes below. Its figures are NaN where R_n is singular.

    Attributes
    ----------
    centre : ndarray, shape (d,)
        The estimate θ̂.
    factor : ndarray, shape (d, d)
        F, with F' F = n R_n. It is triangular once its columns are reordered.
    inverse : ndarray, shape (d, d)
        F⁻¹.
    level : float
        The largest `statistic` of a point that belongs.
    na : int
        How many of the parameters are a's.
    names : tuple of str
        The names of the parameters, by which a labelled θ is read.
    filters : tuple of slice
        The places in θ of further polynomials that Θ_c bounds.
    structure : Structure or None
        The orders of a linear model, which `bands` needs.
    reason : str
        Why it is unbounded, if it is. Its `level` is then infinite.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_core import ArxData
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
    >>> print(ArxData(y, u).ellipsoid(0.95).bounds.round(2))  # the truth is (-0.7, 1)
    [[-0.73 -0.68]
     [ 0.96  1.03]]
    """

    centre: FloatArray
    factor: FloatArray
    inverse: FloatArray
    level: float
    na: int = 0
    names: tuple[str, ...] = ()
    filters: tuple[slice, ...] = ()
    structure: Structure | None = None
    reason: str = ""
    #: The model's Θ_c, where `na` and `filters` do not describe it.
    _domain: Callable[[float], Callable[[FloatArray], BoolArray] | None] | None = field(
        default=None, repr=False
    )

    @property
    def axes(self) -> FloatArray:
        """The matrix that maps the unit ball onto the ellipsoid, around its centre."""
        if self.level == math.inf:
            return np.diag(np.full(len(self.centre), math.inf))
        return math.sqrt(self.level) * self.inverse

    @property
    def volume(self) -> float:
        """The volume of the whole ellipsoid, in the units of θ."""
        return _volume(self.inverse.diagonal().tolist(), self.level)

    def volume_within(self, max_pole: float | None) -> float:
        """Measure the part whose models have every pole within a modulus.

        Parameters
        ----------
        max_pole : float or None
            The modulus, which bounds the roots of any `filters` too. None sets no limit.

        Returns
        -------
        float
            The volume of that part. With more than one pole, or with filters, it is taken on
            evenly spread points.
        """
        return volumes_at(self, self.level, checked_max_pole(max_pole))[1]

    @property
    def bounds(self) -> FloatArray:
        """The smallest and largest value of each parameter, (d, 2)."""
        half = np.hypot.reduce(np.abs(self.axes), axis=1)
        return np.stack([self.centre - half, self.centre + half], axis=1)

    def statistic(self, theta: ArrayLike) -> FloatArray:
        """Compute n (θ - θ̂)' R_n (θ - θ̂).

        Parameters
        ----------
        theta : array_like, shape (..., d)
            Parameter vectors, as for `SPS.rank`.

        Returns
        -------
        float or ndarray, shape (...)
            The statistic, which is to be compared with `level`.
        """
        names = self.names or [str(j) for j in range(len(self.centre))]
        offset = parameter_array(theta, names) - self.centre
        with np.errstate(over="ignore"):
            return np.sum((offset @ self.factor.T) ** 2, axis=-1)  # type: ignore[no-any-return]

    def contains(self, theta: ArrayLike) -> BoolArray:
        """Say whether θ belongs to the ellipsoid.

        Parameters
        ----------
        theta : array_like, shape (..., d)
            Parameter vectors, as for `SPS.rank`.

        Returns
        -------
        bool or ndarray of bool, shape (...)
            True where `statistic` is at most `level`.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from sps_core import ArxData
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
        >>> print(ArxData(y, u).ellipsoid().contains([[-0.7, 1.0], [-0.5, 1.0]]))
        [ True False]
        """
        return self.statistic(theta) <= self.level

    def bands(self, input: int = 0) -> Bands:
        """Bound the response to one input over the whole ellipsoid.

        Parameters
        ----------
        input : int, default 0
            Which input, counted from 0.

        Returns
        -------
        Bands
            They have the ellipsoid's asymptotic confidence.

        Raises
        ------
        ValueError
            If the model is not linear, or has no such input.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from sps_core import ArxData
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
        >>> print(ArxData(y, u).f_ellipsoid().bands().gain.round(1))  # the truth is 1 / 0.3
        [3.  3.6]
        """
        why = f"unbounded: {self.reason}" if self.reason else "undefined"
        notes = [f"The ellipsoid is {why}."] * (not np.isfinite(self.axes).all())
        return OuterBands(Transfer.of(self.structure, input), self.centre, self.axes, notes=notes)


def _volume(diagonal: list[float], level: float) -> float:
    if level == math.inf:
        return math.inf
    root = math.sqrt(level)
    return ball_volume(len(diagonal)) * math.prod([root * x for x in diagonal])


def volumes_at(ellipsoid: Ellipsoid, level: float, max_pole: float) -> tuple[float, float]:
    """Its `volume` and its `volume_within`, were it of this level."""
    volume = _volume(ellipsoid.inverse.diagonal().tolist(), level)
    if not 0 < volume < math.inf or max_pole == math.inf:
        return volume, volume
    return volume, volume * _share(ellipsoid, math.sqrt(level), max_pole)


def _share(ellipsoid: Ellipsoid, root: float, modulus: float) -> float:
    """Of its volume, in Θ_c, were its level this `root` squared."""
    centre, inverse, na = ellipsoid.centre, ellipsoid.inverse, ellipsoid.na
    if ellipsoid.filters:
        places = [slice(na), *ellipsoid.filters]
        return share_of(centre, root * inverse, lambda theta: all_within(theta, places, modulus))
    if ellipsoid._domain and (domain := ellipsoid._domain(modulus)):
        return share_of(centre, root * inverse, domain)
    if na == 1 and abs(centre.item(0)) + root * abs(inverse.item(0)) < modulus:  # as it mostly is
        return 1.0
    return share_within(centre[:na], root * inverse[:na, :na], len(centre), modulus)
