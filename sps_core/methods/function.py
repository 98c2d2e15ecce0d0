"""A user's own function as a method."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.methods.method import Method
from sps_core.models.model import Model
from sps_core.models.record import Draws, Record
from sps_core.regions import Region

_LEAP = 2**22  # words, for a generator that cannot jump


class Function(Method):
    """A function of your own as a method. It takes any `Model`.

    Parameters
    ----------
    function : callable
        `function(data, theta, m, rng, **arguments)` gives a p-value for each row of `theta`,
        which has the shape (points, d). NaN says that it is undefined at a point. It gets a
        generator in the same state each time that one call or one search asks it, so all points
        have the same draws if it draws before it looks at them.
    **arguments
        Further keyword arguments for `function`.

    Attributes
    ----------
    function : callable
        As given.
    arguments : dict
        As given.
    name : str
        The function's name in messages.

    Raises
    ------
    TypeError
        If `function` is not callable, or on use, if it does not return numbers.
    ValueError
        On use, if it returns another shape or a value outside [0, 1]. `region` also refuses a
        function that gives a point different p-values in different calls.

    Examples
    --------
    This one flips the signs of the errors, and compares their correlation with the input.

    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_core import ArxData, methods
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
    >>> def flips(data, theta, m, rng):
    ...     signs = rng.choice([-1, 1], size=(m - 1, data.n))
    ...     terms = (data.outputs - theta @ data.regressors.T) * data.regressors[:, -1]
    ...     copies, own = np.abs(terms @ signs.T), np.abs(terms.sum(axis=1, keepdims=True))
    ...     return (1 + np.sum(copies >= own, axis=1)) / m
    >>> print(methods.Function(flips)(ArxData(y, u), [[-0.7, 1.0], [-0.7, 1.2]], rng=0) > 0.05)
    [ True False]
    """

    kind = "python"
    takes = Model

    def __init__(self, function: Callable[..., Any], /, **arguments: Any) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable, not {function!r}")
        self.function, self.arguments = function, arguments
        self.name: str = getattr(function, "__name__", repr(function))

    def __repr__(self) -> str:
        arguments = [f"{key}={value!r}" for key, value in self.arguments.items()]
        return f"Function({', '.join([self.name, *arguments])})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Function) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(self.function)

    def draw(self, rng: np.random.Generator, n: int, m: int) -> Draws:
        """Keep the generator's present state. It moves on, so that a second call has other draws.

        The arguments and the result are those of `Method.draw`.
        """
        kept = copy.deepcopy(rng)
        bits: Any = rng.bit_generator
        if hasattr(bits, "jumped"):
            bits.state = bits.jumped().state
        else:
            bits.random_raw(_LEAP, output=False)
        return rewinding(partial(copy.deepcopy, kept), m)

    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        rng, arguments = draws.copies.item()(), copy.deepcopy(self.arguments)
        result = self.function(record.data, theta.copy(), len(draws.order), rng, **arguments)
        return _checked_p_values(self.name, result, len(theta))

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


def rewinding(generator: Callable[[], np.random.Generator], m: int) -> Draws:
    """The draws of a `Function`, from what gives a generator in the same state each time."""
    return Draws(np.array(generator, object), np.arange(m))


def _checked_p_values(name: str, result: Any, count: int) -> FloatArray:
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
