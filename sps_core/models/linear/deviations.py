"""How a copy of a linear model's record deviates from it.

The copy has the errors ε = e + Δ. Under the controller u = reference - (N / M) y, whose loop has
the polynomial L = A F M + B N, that moves y by (C F M / D L) Δ, and u by -(C F N / D L) Δ. In open
loop u stays, and y moves by (C / A D) Δ. So each gradient moves by a filter of Δ too.

    change  (copies, n)  Δ
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyadd

from sps_core.arrays import FloatArray, IntArray
from sps_core.geometry.structure import OPEN_LOOP, Law, Structure
from sps_core.models.linear.experiments import stretches
from sps_core.models.linear.gaps import bridges


class Family(NamedTuple):
    """The gradients at `place` deviate by (numerator / denominator) Δ, at successive lags."""

    place: slice
    first_lag: int  #: at least 1
    numerator: FloatArray
    denominator: FloatArray  #: which starts with 1


def families(structure: Structure, theta: FloatArray, law: Law = OPEN_LOOP) -> list[Family]:
    """The gradients that they leave out are the same in every copy."""
    in_open_loop = [
        Family(place, 1, np.array([sign]), np.append(1.0, theta[place]))
        for place, sign in zip(structure.places("acd"), (-1.0, 1.0, -1.0), strict=True)
    ]
    if not law.numerator.any():
        return in_open_loop
    a, (b,), _, _, (f,) = structure.polynomials(theta)
    n, m = law.numerator / law.denominator[0], law.denominator / law.denominator[0]
    with np.errstate(all="ignore"):
        fm, bn = np.convolve(f, m), np.convolve(b, n)
        loop = np.asarray(polyadd(np.convolve(a, fm), bn), np.float64)
    place_a, place_b, place_f = structure.places("abf")
    return [
        Family(place_a, 1, -fm, loop),
        Family(place_b, structure.delay(), -n, loop),
        *in_open_loop[1:],
        Family(place_f, 1, bn, np.convolve(f, loop)),
    ]


class Timeline(NamedTuple):
    """Where a record's errors lie in time."""

    starts: IntArray  #: as in `experiments`
    pauses: IntArray  #: as in `gaps`


def response(
    numerator: FloatArray, denominator: FloatArray, change: FloatArray, times: Timeline, lead: int
) -> Iterator[FloatArray]:
    """(numerator / denominator) Δ in each experiment, from `lead` samples before its first error.

    It starts from rest in a separate experiment, and runs on through a gap.
    """
    from scipy.signal import lfilter  # slow to import

    order = max(len(denominator), lead + len(numerator), 2) - 1
    recursion = np.pad(denominator[1:], (0, order + 1 - len(denominator)))
    latest, (each,) = np.zeros((len(change), order)), bridges(recursion[None], times.pauses)
    for own, bridge in zip(stretches(times.starts), each, strict=True):
        before = (latest @ bridge.reshape(order, order).T)[:, ::-1]
        forcing = np.hstack([_convolved(denominator, before), change[:, own]])
        w = lfilter([1.0], denominator, forcing)
        latest = w[:, : -order - 1 : -1]
        yield _convolved(numerator, w)[:, order - lead :]


def copies_gradients(
    own: FloatArray, moving: list[Family], change: FloatArray, times: Timeline
) -> FloatArray:
    """From the record's `own` ψ, (n, d), to each copy's, (copies, n, d)."""
    psi = np.repeat(own.T[None], len(change), axis=0)
    for place, first_lag, *ratio in (f for f in moving if f.place.stop > f.place.start):
        lead = first_lag + place.stop - place.start - 1
        moves = response(ratio[0], ratio[1], change, times, lead)
        for rows, moved in zip(stretches(times.starts), moves, strict=True):
            for lag, j in enumerate(range(place.start, place.stop), first_lag):
                psi[:, j, rows] += moved[:, lead - lag : -lag]
    return psi.mT


def _convolved(taps: FloatArray, x: FloatArray) -> FloatArray:
    """Along each row, from rest. SciPy would take the rows one by one."""
    result = taps[0] * x
    for lag, tap in enumerate(taps[1:], 1):
        result[:, lag:] += tap * x[:, :-lag]
    return np.asarray(result)
