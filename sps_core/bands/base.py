"""What all bands offer, and the transfer function that they are about."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sps_core.arguments.checks import finite_array, whole_number
from sps_core.arrays import FloatArray
from sps_core.geometry.structure import Law, Structure

_MOST_VALUES = 10**5  # frequencies or samples
_MOST_TAPS = 256


class Transfer(NamedTuple):
    """B / (A F) from one input, delayed by `nk`. Polynomials are in ascending powers of z⁻¹."""

    a: slice  #: the places in θ
    b: slice
    f: slice
    nk: int

    @classmethod
    def of(cls, structure: Structure | None, input: int) -> Self:
        if structure is None or not structure.nb:
            raise ValueError("only a polynomial model with an input has bands on its response")
        if whole_number("input", input, 0) >= structure.inputs:
            raise ValueError(f"input must be 0 to {structure.inputs - 1}, not {input}")
        b, f = (structure.places(letter)[input] for letter in "bf")
        return cls(structure.places("a")[0], b, f, structure.delay(input))

    def polynomials(self, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The numerator without its delay, and the denominator, for each row of `theta`."""
        a, f = (
            np.pad(theta[:, place], ((0, 0), (1, 0)), constant_values=1)
            for place in (self.a, self.f)
        )
        return theta[:, self.b], times(a, f)

    def values(self, theta: FloatArray, omega: FloatArray) -> NDArray[np.complex128]:
        """(points, frequencies), without the delay."""
        top, bottom = (own @ powers(omega, own.shape[1]).T for own in self.polynomials(theta))
        with np.errstate(all="ignore"):
            return np.asarray(top / bottom)

    def steps(self, theta: FloatArray, count: int) -> FloatArray:
        """(points, count): the response to a unit step at t = 0."""
        top, bottom = self.polynomials(theta)
        order, driven = bottom.shape[1] - 1, np.cumsum(top, axis=1)
        y = np.zeros((order + count, len(theta)))
        with np.errstate(all="ignore"):
            for t in range(self.nk, count):
                past = np.vecdot(y[t : t + order].T, bottom[:, :0:-1])
                y[order + t] = driven[:, min(t - self.nk, top.shape[1] - 1)] - past
        return y[order:].T

    def phase(self, theta: FloatArray, omega: FloatArray) -> FloatArray:
        """Of one model: continuous in ω, and within ±π just above ω = 0."""
        omega = np.append(1e-9, omega)
        turning = np.zeros(len(omega))  # each factor 1 - root z⁻¹, on a branch without jumps
        for sign, (own,) in zip((1, -1), self.polynomials(theta[None]), strict=True):
            turning -= sign * omega * np.argmax(own != 0)
            for root in np.roots(own):
                if abs(root) <= 1:
                    turning += sign * np.angle(1 - root * np.exp(-1j * omega))
                else:
                    turning += sign * (np.angle(1 - np.exp(1j * omega) / root) - omega)
        angles = np.angle(self.values(theta[None], omega)[0])
        start = np.angle(np.exp(1j * (angles[0] - self.nk * omega[0])))
        turns = np.round((start + turning - turning[0] - angles) / (2 * np.pi))
        return np.asarray(angles + 2 * np.pi * turns - self.nk * omega)[1:]

    def loop(self, top: FloatArray, bottom: FloatArray, law: Law) -> FloatArray:
        """The closed loop's polynomial for each row, which is linear in both."""
        one, other = times(bottom, law.denominator[None]), times(top, law.numerator[None])
        total = np.zeros((len(top), max(one.shape[1], self.nk + other.shape[1])))
        total[:, : one.shape[1]] = one
        total[:, self.nk : self.nk + other.shape[1]] += other
        return total


def powers(omega: FloatArray, count: int) -> NDArray[np.complex128]:
    """Of z⁻¹ on the unit circle, (frequencies, count)."""
    return np.asarray(np.exp(-1j * np.outer(omega, np.arange(count))))


def times(left: FloatArray, right: FloatArray) -> FloatArray:
    """Products of polynomials, row by row."""
    product = np.zeros((len(left), left.shape[1] + right.shape[1] - 1))
    for j in range(right.shape[1]):
        product[:, j : j + left.shape[1]] += left * right[:, j, None]
    return product


class Bands(ABC):
    """The least and the greatest response to one input, over a set of models.

    They are not constructed directly. Those of `Proof.bands` and `Ellipsoid.bands` hold for every
    model of the set. Those of `Region.bands` are attained by the models that were found, so they
    can only be too narrow.

    Every band has its lower end first. What cannot be bounded is ±inf, and `remarks` says why. An
    empty set has NaN.

    Parameters
    ----------
    transfer, estimate, clipped, notes
        The response's place in θ, θ̂, the flag below, and the first `remarks`. They are internal.

    Attributes
    ----------
    clipped : bool
        Whether the set is cut at the edge of Θ_c, and so are its bands.

    Examples
    --------
    The system has the pole 0.7, and the static gain 1 / 0.3.

    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_core import SPS, ArxData
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
    >>> sps = SPS(ArxData(y, u), rng=0)
    >>> bands = sps.enclose().bands()
    >>> print(bands.gain.round(1), round(bands.pole_radius, 2))
    [3.  3.7] 0.73
    """

    _kind = "outer"

    def __init__(
        self, transfer: Transfer, estimate: FloatArray, clipped: bool, notes: list[str]
    ) -> None:
        self._transfer, self._estimate, self._notes = transfer, estimate, notes
        self.clipped = clipped

    def __repr__(self) -> str:
        gain = f"gain=[{self.gain[0]:.4g}, {self.gain[1]:.4g}]"
        poles = f"pole_radius={self.pole_radius:.4g}"
        return f"Bands({self._kind}, {gain}, {poles}, clipped={self.clipped})"

    def __str__(self) -> str:
        return "\n".join([repr(self), *self.remarks()])

    @cached_property
    def gain(self) -> FloatArray:
        """The least and the greatest static gain, of shape (2,)."""
        return self._gain()

    @cached_property
    def pole_radius(self) -> float:
        """No pole of the response lies beyond this modulus; for a region, none that was found."""
        return self._pole_radius()

    @property
    def reason(self) -> str:
        """The `remarks` as one text, which is empty if there are none."""
        return " ".join(self.remarks())

    def remarks(self) -> list[str]:
        """List what a reader must know before quoting the bands, in sentences."""
        return [*self._notes, *self._unbounded()]

    def magnitude(self, omega: ArrayLike) -> FloatArray:
        """Bound the magnitude of the frequency response.

        Parameters
        ----------
        omega : array_like, shape (...)
            Up to 100,000 frequencies, in radians per sample.

        Returns
        -------
        ndarray, shape (..., 2)
            The band at each frequency, as a plain ratio and not in decibels.

        Raises
        ------
        ValueError
            If there are too many frequencies, or one lies beyond ±π.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from sps_core import ArxData
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
        >>> low, high = ArxData(y, u).ellipsoid().bands().magnitude(np.pi)
        >>> print(f"{low:.2f} {high:.2f}")  # the truth is 1 / 1.7
        0.56 0.61
        """
        own = _frequencies(omega)
        return self._magnitude(own.ravel()).reshape(*own.shape, 2)

    def phase(self, omega: ArrayLike) -> FloatArray:
        """Bound the phase of the frequency response.

        Parameters
        ----------
        omega : array_like, shape (...)
            Frequencies, as for `magnitude`.

        Returns
        -------
        ndarray, shape (..., 2)
            The band in radians, unwrapped along the estimate's phase from the frequency 0 on.
            Beyond a frequency at which it is infinite, it holds only up to whole turns.
        """
        own = _frequencies(omega)
        if not np.isfinite(self._estimate).all():
            return self._turns(own.ravel()).reshape(*own.shape, 2)
        middle = np.nan_to_num(self._transfer.phase(self._estimate, own.ravel()))
        return np.asarray(middle[:, None] + self._turns(own.ravel())).reshape(*own.shape, 2)

    def step(self, count: int) -> FloatArray:
        """Bound the response to a unit step at t = 0.

        Parameters
        ----------
        count : int
            The number of samples, from 1 to 100,000.

        Returns
        -------
        ndarray, shape (count, 2)
            The band at t = 0 … `count` - 1.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from sps_core import ArxData
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
        >>> print(ArxData(y, u).ellipsoid().bands().step(3).round(1))  # the truth is 0, 1, 1.7
        [[0.  0. ]
         [1.  1. ]
         [1.6 1.8]]
        """
        if whole_number("count", count, 1) > _MOST_VALUES:
            raise ValueError(f"count = {count} is past the limit; use at most {_MOST_VALUES:,}")
        return self._step(int(count))

    def stabilised_by(self, numerator: ArrayLike, denominator: ArrayLike = (1.0,)) -> bool:
        """Say whether u = r - (`numerator` / `denominator`)(z⁻¹) y makes every model's loop stable.

        Parameters
        ----------
        numerator : array_like
            Up to 256 coefficients, in ascending powers of z⁻¹.
        denominator : array_like, default (1.0,)
            The same. The first must not be 0.

        Returns
        -------
        bool
            For a proof or an ellipsoid, False means only that stability is not proved, and a
            clipped proof always gives False. For a region, True speaks of every model that was
            found, which is no guarantee.

        Raises
        ------
        TypeError
            If a system object is given in place of coefficients.

        Examples
        --------
        A gain k moves the true pole to 0.7 - k.

        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from sps_core import SPS, ArxData
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
        >>> sps = SPS(ArxData(y, u), rng=0)
        >>> bands = sps.enclose().bands()
        >>> print(bands.stabilised_by([0.5]), bands.stabilised_by([2.0]))
        True False
        """
        if hasattr(numerator, "dt"):
            raise TypeError("give the controller's coefficients, in ascending powers of z⁻¹")
        law = Law(
            *(np.atleast_1d(finite_array("the controller", x)) for x in (numerator, denominator))
        )
        if any(x.ndim != 1 or not 0 < len(x) <= _MOST_TAPS for x in law) or not law.denominator[0]:
            raise ValueError(
                f"numerator and denominator must be lists of 1 to {_MOST_TAPS} numbers, the "
                "second not starting with 0"
            )
        return self._stabilised_by(law)

    @abstractmethod
    def _gain(self) -> FloatArray: ...

    @abstractmethod
    def _pole_radius(self) -> float: ...

    @abstractmethod
    def _magnitude(self, omega: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _turns(self, omega: FloatArray) -> FloatArray:
        """The band on the phase, less the estimate's."""

    @abstractmethod
    def _step(self, count: int) -> FloatArray: ...

    @abstractmethod
    def _stabilised_by(self, law: Law) -> bool: ...

    @abstractmethod
    def _unbounded(self) -> list[str]:
        """Why some band is infinite."""


def _frequencies(omega: ArrayLike) -> FloatArray:
    own = finite_array("omega", omega)
    if own.size > _MOST_VALUES:
        raise ValueError(f"omega has {own.size:,} values; use at most {_MOST_VALUES:,}")
    if (np.abs(own) > np.pi * (1 + 1e-9)).any():
        raise ValueError(
            "omega must lie within ±π, in radians per sample; multiply radians per second by the "
            "sampling time"
        )
    return own
