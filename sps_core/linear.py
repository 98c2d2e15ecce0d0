"""What the linear models share: a checked record, and the orders of its model."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sps_core import systems
from sps_core.arrays import FloatArray, positive_number, whole_number
from sps_core.experiments import Several, checked_signals, starts_of, stretches
from sps_core.labels import parameter_array
from sps_core.model import Model
from sps_core.regions import Domain
from sps_core.stability import all_within
from sps_core.structure import MOST_PARAMETERS, Delay, Structure


class LinearData(Model):
    """Each experiment starts with `structure.history` initial conditions, and then `warm_up`."""

    def __init__(
        self, y: ArrayLike | Several, u: ArrayLike | None, orders: Structure, warm_up: int = 0
    ) -> None:
        """The number of inputs is taken from `u`."""
        checked = [whole_number(*pair, 0) for pair in zip(orders._fields, orders[:5], strict=False)]
        self.na, self.nb, self.nc, self.nd, self.nf = checked
        if not isinstance(orders.intercept, bool | np.bool_):
            raise TypeError(f"intercept must be True or False, not {orders.intercept!r}")
        self.intercept, self.warm_up = bool(orders.intercept), whole_number("warm_up", warm_up, 0)
        if self.nf and not self.nb:
            raise ValueError(f"nf = {self.nf} has no input to filter; raise nb, or use nf = 0")
        self.y, self.u, spans, times = checked_signals(y, u, self.nb)
        self.experiments = spans  #: the samples of each in `y` and `u`
        self.times = times  #: the labels of a single experiment's samples, if they came with any
        self.nk = checked_delay(orders.nk, self.u.shape[1])

        self.structure = Structure._make([*checked, self.nk, self.intercept, self.u.shape[1]])
        self.d, initial = self.structure.d, self.structure.history
        if self.d == 0:
            raise ValueError("the model has no parameters; raise na or nb")
        if self.d > MOST_PARAMETERS:
            raise ValueError(f"the model has {self.d} parameters; the limit is {MOST_PARAMETERS}")
        for i, span in enumerate(spans):
            if (length := span.stop - span.start) <= initial + self.warm_up:
                raise ValueError(
                    f"{length} samples{f' in y[{i}]' * (len(spans) > 1)} are too few: the first "
                    f"{initial} are initial conditions"
                    + f", and the warm-up takes {self.warm_up} more"
                    * bool(self.warm_up)
                )
        self.n = len(self.y) - len(spans) * (initial + self.warm_up)

    @classmethod
    def pooled(
        cls, y: Sequence[ArrayLike], u: Sequence[ArrayLike] | None = None, *orders: Any, **keys: Any
    ) -> Self:
        """Several experiments on one system, from a list of outputs and a list of inputs.

        The other arguments are those of the class. Each experiment has its own initial conditions
        and warm-up, and their noises must be independent of each other, so none may be given twice.
        The errors, and so the signs, run through the experiments in turn.
        """
        return cls(Several(y), u, *orders, **keys)  # type: ignore[arg-type]

    @property
    def stretches(self) -> list[slice]:
        """The prediction errors of each experiment, among the n."""
        return stretches(starts_of(self.experiments, self.structure.history + self.warm_up))

    @property
    def parameter_names(self) -> list[str]:
        return self.structure.parameter_names

    @property
    def used_inputs(self) -> slice:
        """The samples of `u` from the first that the model uses to the last."""
        whole = slice(0, len(self.y))
        each = [self.structure.used_inputs(whole, i) for i in range(self.structure.inputs)]
        return slice(
            min((s.start for s in each), default=0), max((s.stop for s in each), default=0)
        )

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


def checked_delay(nk: Any, inputs: int) -> Delay:
    """A single number, wherever that says it all."""
    if not np.iterable(nk) or isinstance(nk, str):
        return whole_number("nk", nk, 0)
    delays = tuple(whole_number("nk", each, 0) for each in nk)
    if len(delays) not in (1, inputs or 1):
        raise ValueError(
            f"nk has {len(delays)} delays for {inputs} input{'s' * (inputs != 1)}; give one for "
            "all, or one for each"
        )
    return delays if len(set(delays)) > 1 else delays[0]
