"""What the linear models share: a checked record, and the orders of its model."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sps_core import systems
from sps_core.arrays import FloatArray, finite_array, positive_number, whole_number
from sps_core.labels import check_same_times, parameter_array, times_of
from sps_core.model import Model
from sps_core.regions import Domain
from sps_core.stability import all_within
from sps_core.structure import MOST_PARAMETERS, Structure


class LinearData(Model):
    """The first `structure.history` samples are initial conditions, and `warm_up` more follow."""

    def __init__(
        self, y: ArrayLike, u: ArrayLike | None, orders: Structure, warm_up: int = 0
    ) -> None:
        """The number of inputs is taken from `u`."""
        checked = [whole_number(*pair, 0) for pair in zip(orders._fields, orders[:6], strict=False)]
        self.na, self.nb, self.nc, self.nd, self.nf, self.nk = checked
        if not isinstance(orders.intercept, bool | np.bool_):
            raise TypeError(f"intercept must be True or False, not {orders.intercept!r}")
        self.intercept, self.warm_up = bool(orders.intercept), whole_number("warm_up", warm_up, 0)
        if self.nf and not self.nb:
            raise ValueError(f"nf = {self.nf} has no input to filter; raise nb, or use nf = 0")
        self.y = finite_array("y", y)
        if self.y.ndim == 2 and self.y.shape[1] == 1:
            self.y = self.y[:, 0]
        if self.y.ndim != 1:
            raise ValueError(f"y must be one signal of shape (T,), not {self.y.shape}")
        self.u = _inputs(u, self.nb, len(self.y))
        self.times = times_of("y", y)  #: the labels of the samples, if they came with any
        if self.nb:
            check_same_times("y", self.times, "u", times_of("u", u))

        self.structure = Structure._make([*checked, self.intercept, self.u.shape[1]])
        self.d, initial = self.structure.d, self.structure.history
        if self.d == 0:
            raise ValueError("the model has no parameters; raise na or nb")
        if self.d > MOST_PARAMETERS:
            raise ValueError(f"the model has {self.d} parameters; the limit is {MOST_PARAMETERS}")
        self.n = len(self.y) - initial - self.warm_up
        if self.n < 1:
            raise ValueError(
                f"{len(self.y)} samples are too few: the first {initial} are initial conditions"
                + f", and the warm-up takes {self.warm_up} more" * bool(self.warm_up)
            )

    @property
    def parameter_names(self) -> list[str]:
        return self.structure.parameter_names

    @property
    def used_inputs(self) -> slice:
        """The samples of `u` that the model uses."""
        stop = len(self.y) - self.nk
        return slice(stop - self.n - self.warm_up - self.nb + 1, stop) if self.nb else slice(0, 0)

    @property
    @abstractmethod
    def regressors(self) -> FloatArray:
        """The record's own ψ_t at the estimate, for t = 1 … n, (n, d)."""

    @property
    @abstractmethod
    def nearly_singular(self) -> bool:
        """Whether some regressor is, to six digits, a combination of the others."""

    @property
    @abstractmethod
    def nearly_exact(self) -> bool:
        """Whether the residuals are so faint beside the output that rounding shapes the region."""

    def system(self, theta: ArrayLike | None = None, *, input: int = 0, dt: float = 1.0) -> Any:
        """The response to one input as a `scipy.signal.dlti`, at the estimate unless given a θ."""
        point = self.estimate if theta is None else self._one(theta)
        return systems.system_of(self.structure, point, input, positive_number("dt", dt))

    def parameters(self, system: Any, others: ArrayLike | None = None) -> FloatArray:
        """The θ of a discrete SciPy or python-control system, or of a list with one for each input.

        No system says what the intercept, C and D are, so they are taken from the θ `others`.
        """
        given = list(system) if isinstance(system, list | tuple) else [system]
        rest = np.full(self.d, np.nan) if others is None else self._one(others)
        theta = systems.parameters_of(self.structure, given, rest)
        if open_ := [
            name for name, x in zip(self.parameter_names, theta, strict=True) if np.isnan(x)
        ]:
            raise ValueError(
                f"a system leaves {', '.join(open_)} open; give a θ to take that from, as in "
                "others=data.estimate"
            )
        return theta

    def _one(self, theta: ArrayLike) -> FloatArray:
        if (point := parameter_array(theta, self.parameter_names)).ndim != 1:
            raise ValueError(f"theta must be one parameter vector, not of shape {point.shape}")
        return point

    def domain(self, max_pole: float) -> Domain | None:
        """The models whose A, C, D and F have all their roots within `max_pole`."""
        places = [place for place in self.structure.places("acdf") if place.stop > place.start]
        if not places or max_pole == math.inf:
            return None
        return lambda theta: all_within(theta, places, max_pole)


def _inputs(u: ArrayLike | None, nb: int, length: int) -> FloatArray:
    if nb == 0:
        return np.empty((length, 0))
    if u is None:
        raise ValueError(f"nb = {nb} needs an input u; use nb = 0 for a model without one")
    inputs = finite_array("u", u)
    if inputs.ndim not in (1, 2) or len(inputs) != length or 0 in inputs.shape[1:]:
        raise ValueError(
            f"u must have shape ({length},) or ({length}, inputs) to match y, not {inputs.shape}"
        )
    return inputs if inputs.ndim == 2 else inputs[:, None]
