"""A user's own function as a method."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.methods.method import Draws, Method, Record
from sps_core.model import Model
from sps_core.regions import Region

_LEAP = 2**22  # words, for a generator that cannot jump


class Function(Method):
    """`function(data, theta, m, rng, **arguments)` gives a p-value for each row of `theta`.

    It gets a generator in the same state at each call, so all points have the same draws if it
    draws before it looks at them. NaN says that it is undefined at a point.
    """

    kind = "python"
    takes = Model

    def __init__(self, function: Callable[..., Any], /, **arguments: Any) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable, not {function!r}")
        self.function, self.arguments = function, arguments
        self.name: str = getattr(function, "__name__", repr(function))  #: in messages

    def __repr__(self) -> str:
        arguments = [f"{key}={value!r}" for key, value in self.arguments.items()]
        return f"Function({', '.join([self.name, *arguments])})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Function) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(self.function)

    def draw(self, rng: np.random.Generator, n: int, m: int) -> Draws:
        """The generator's present state. It moves on, so that a second call has other draws."""
        kept = np.array(copy.deepcopy(rng), object)
        bits: Any = rng.bit_generator
        if hasattr(bits, "jumped"):
            bits.state = bits.jumped().state
        else:
            bits.random_raw(_LEAP, output=False)
        return Draws(kept, np.arange(m))

    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        rng, arguments = copy.deepcopy((draws.copies.item(), self.arguments))
        result = self.function(record.data, theta.copy(), len(draws.order), rng, **arguments)
        return checked_p_values(self.name, result, len(theta))

    def region_of(
        self, record: Record, draws: Draws, q: int, grid: int | None, max_pole: float
    ) -> Region:
        ellipsoid = record.data.ellipsoid()
        theta = ellipsoid.centre + np.outer([0.1, 0.3, -0.5, 0.7], ellipsoid.axes[:, 0])
        if np.isfinite(theta).all():
            first, again = (self.p_values(record, x, draws) for x in (theta, theta[::-1]))
            if not np.allclose(first, again[::-1], rtol=1e-6, atol=1e-12, equal_nan=True):
                raise ValueError(
                    f"{self.name} gives a point different p-values in different calls, so it has "
                    "no region; draw from rng alone, and before looking at theta"
                )
        return super().region_of(record, draws, q, grid, max_pole)


def checked_p_values(name: str, result: Any, count: int) -> FloatArray:
    p = np.ma.filled(result, np.nan) if np.ma.is_masked(result) else np.asarray(result)
    if p.dtype.kind not in "iuf":
        what = "None" if result is None else f"values of type {p.dtype}"
        raise TypeError(f"{name} returned {what}; it must return p-values")
    if p.shape != (count,):
        raise ValueError(
            f"{name} returned shape {p.shape}; it must be ({count},), a p-value for each row of "
            "theta"
        )
    if (p < 0).any() or (p > 1).any():
        side = "below 0" if (p < 0).any() else "above 1"
        raise ValueError(f"{name} returned a value {side}; p-values lie in [0, 1]")
    return np.asarray(p, np.float64)
