"""The orders of a linear model A y = (B / F) u + (C / D) e + c, and the layout of its θ."""

import functools
from typing import NamedTuple, TypeAlias

import numpy as np

from sps_core.arrays import FloatArray

MOST_PARAMETERS = 32

Delay: TypeAlias = int | tuple[int, ...]  #: one for all inputs, or one for each


class Polynomials(NamedTuple):
    """Coefficients in ascending powers of the delay. B and F have a row for each input."""

    a: FloatArray
    b: FloatArray  #: after the zeros of its delay
    c: FloatArray
    d: FloatArray
    f: FloatArray


class Law(NamedTuple):
    """The controller u = reference - (numerator / denominator) y, in rising powers of the delay."""

    numerator: FloatArray
    denominator: FloatArray


OPEN_LOOP = Law(np.zeros(1), np.ones(1))


class Structure(NamedTuple):
    """θ holds the a's, b's, c's, d's and f's, and last any intercept. An input has its B and F."""

    na: int = 0
    nb: int = 0
    nc: int = 0
    nd: int = 0
    nf: int = 0
    nk: Delay = 1
    intercept: bool = False
    inputs: int = 0

    @property
    def d(self) -> int:
        return self.na + self.nc + self.nd + (self.nb + self.nf) * self.inputs + self.intercept

    @property
    def is_arx(self) -> bool:
        return not (self.nc or self.nd or self.nf)

    @property
    def history(self) -> int:
        """How many leading samples are initial conditions."""
        longest = max(self.nk) if isinstance(self.nk, tuple) else self.nk
        return max(self.na, longest + self.nb - 1) if self.nb else self.na

    def delay(self, input: int = 0) -> int:
        return self.nk[input] if isinstance(self.nk, tuple) else self.nk

    def used_outputs(self, span: slice) -> slice:
        """The samples of y that the model uses of an experiment: na more than follow `history`."""
        return slice(span.start + self.history - self.na, span.stop)

    def used_inputs(self, span: slice, input: int) -> slice:
        """The same of one input: nb - 1 more."""
        delay = self.delay(input)
        return slice(span.start + self.history - delay - self.nb + 1, span.stop - delay)

    @property
    def parameter_names(self) -> list[str]:
        return list(_names(self))

    def places(self, letters: str) -> list[slice]:
        """Where in θ these polynomials' coefficients stand, with a B and an F for each input."""
        return [place for letter in letters for place in _places(self)[letter]]

    def indices(self, letters: str) -> list[int]:
        return [j for place in self.places(letters) for j in range(place.start, place.stop)]

    @property
    def affine(self) -> list[int]:
        """The parameters in which the errors are affine: any intercept, the b's and a's."""
        return [self.d - 1] * self.intercept + self.indices("ba")

    def polynomials(self, theta: FloatArray) -> Polynomials:
        def rows(letter: str, leading: list[list[float]], width: int) -> FloatArray:
            result = np.zeros((len(leading), width), np.result_type(theta, 1.0))
            for row, first, place in zip(result, leading, self.places(letter), strict=True):
                row[: len(first) + place.stop - place.start] = [*first, *theta[place]]
            return result

        delays = [self.delay(i) for i in range(self.inputs)]
        (a,), (c,), (d,) = (rows(x, [[1]], 1 + getattr(self, f"n{x}")) for x in "acd")
        b = rows("b", [[0] * delay for delay in delays], max(delays, default=0) + self.nb)
        return Polynomials(a, b, c, d, rows("f", [[1]] * self.inputs, 1 + self.nf))


@functools.cache
def _places(structure: Structure) -> dict[str, list[slice]]:
    places, start = dict[str, list[slice]](), 0
    for letter, order in zip("abcdf", structure[:5], strict=True):
        count = structure.inputs if letter in "bf" else 1
        places[letter] = [slice(start + i * order, start + (i + 1) * order) for i in range(count)]
        start += count * order
    return places


@functools.cache
def _names(structure: Structure) -> tuple[str, ...]:
    names = [
        f"{letter}{j + 1}" + f"_u{i + 1}" * (len(places) > 1)
        for letter, places in _places(structure).items()
        for i, place in enumerate(places)
        for j in range(place.stop - place.start)
    ]
    return (*names, *["c"] * structure.intercept)
