"""Outer bands on the frequency response, over an ellipsoid of polynomials.

A polynomial is given as a map (coefficients, 1 + k) of w = (1, z), with |z| ≤ 1. At one frequency
its value is a complex row times w. Each statement about B / A then says that a quadratic in w is
positive over the ball, which `least` checks.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sps_core.arrays import BoolArray, FloatArray
from sps_core.bands.ball import least
from sps_core.bands.base import powers

ComplexArray = NDArray[np.complex128]

_HALVINGS = 26
_WIDEST = math.log(1e6)  # of a magnitude over the centre's, beyond which rounding would decide
_TRIALS = np.linspace(0, np.pi, 25)[1:-1]  # phases, beyond the centre's
_ROUNDING = 1e-13  # of a polynomial's coefficients


def gain(top: FloatArray, bottom: FloatArray) -> FloatArray:
    """Fieller's interval: g is possible just when |b - g a| ≤ |β - g α|."""
    (b, *beta), (a, *alpha) = (
        _at(own, np.zeros(1), place)[0].real for place, own in enumerate((top, bottom))
    )
    alpha = np.array(alpha)
    if not (room := a * a - alpha @ alpha) > 1e-9 * a * a:
        return np.array([-np.inf, np.inf])
    beta = np.array(beta) - b / a * alpha  # around the centre's gain, so that no digit is lost
    half = math.sqrt((alpha @ beta) ** 2 + room * (beta @ beta)) * (1 + 1e-6)
    return np.asarray(b / a + (np.array([-half, half]) - alpha @ beta) / room)


def magnitude(top: FloatArray, bottom: FloatArray, omega: FloatArray) -> FloatArray:
    """|B / A| < M throughout if M² |A|² - |B|² is positive; and the same for A / B."""
    b, a = _values(top, bottom, omega)
    return np.column_stack([1 / _greatest_ratio(a, b), _greatest_ratio(b, a)])


def turns(top: FloatArray, bottom: FloatArray, omega: FloatArray) -> FloatArray:
    """The phase, less the centre's, lies in (φ - π, φ) if Im(B conj(A) e^(-iφ)) is negative."""
    b, a = _values(top, bottom, omega)
    b, a = (own * np.exp(-1j * np.angle(own[:, :1])) for own in (b, a))
    products = b[:, :, None] * a[:, None].conj()
    products = (products + products.mT) / 2
    return np.column_stack([-_greatest_turn(products.conj()), _greatest_turn(products)])


def _at(polynomial: FloatArray, omega: FloatArray, place: int) -> ComplexArray:
    """With four more entries of z, two of which move it by more than rounding can."""
    extra = np.zeros((len(omega), 4), np.complex128)
    extra[:, 2 * place : 2 * place + 2] = _ROUNDING * np.abs(polynomial).sum() * np.array([1, 1j])
    values = powers(omega, len(polynomial)) @ polynomial
    return np.column_stack([values[:, 0], values[:, 1:] * (1 + 1e-6), 1e3 * extra])


def _values(top: FloatArray, bottom: FloatArray, omega: FloatArray) -> tuple[ComplexArray, ...]:
    """Both as rows (frequencies, 5), since only four directions of z move them."""
    b, a = _at(top, omega, 0), _at(bottom, omega, 1)
    moves = np.stack([b.real, b.imag, a.real, a.imag], axis=2)[:, 1:]
    own = np.linalg.qr(moves).R
    return tuple(
        np.column_stack([value[:, 0], own[:, :, j] + 1j * own[:, :, j + 1]])
        for j, value in ((0, b), (2, a))
    )


def _greatest_ratio(top: ComplexArray, bottom: ComplexArray) -> FloatArray:
    def squared(value: ComplexArray) -> tuple[FloatArray, FloatArray]:
        size = np.linalg.norm(value, axis=1) + 1e-300
        unit = value / size[:, None]
        return (unit[:, :, None] * unit[:, None].conj()).real, size

    (above, high), (below, low) = squared(top), squared(bottom)

    def holds(log: FloatArray) -> BoolArray:
        return least(np.exp(2 * log)[:, None, None] * below - above) > 0

    widest = np.full(len(top), _WIDEST)
    log = _bisect(holds, -widest, widest)
    return np.asarray(np.where(holds(log), np.exp(log) * high / low, np.inf))


def _greatest_turn(products: ComplexArray) -> FloatArray:
    def holds(turn: FloatArray) -> BoolArray:
        return least(-(products * np.exp(-1j * turn)[..., None, None]).imag) > 0

    trials = holds(_TRIALS[:, None])
    turn = _bisect(holds, np.zeros(len(products)), _TRIALS[trials.argmax(axis=0)])
    return np.where(trials.any(axis=0), turn, np.inf)


def _bisect(
    holds: Callable[[FloatArray], BoolArray], low: FloatArray, high: FloatArray
) -> FloatArray:
    """`high`, or a lower value that was seen to hold."""
    for _ in range(_HALVINGS):
        is_good = holds(middle := (low + high) / 2)
        low, high = np.where(is_good, low, middle), np.where(is_good, middle, high)
    return high
