"""The true system, the controller around it, and the model that is fitted to it."""

from collections.abc import Iterable
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from sps_core.toolkit import MOST_PARAMETERS, FloatArray, poles_within
from sps_workflow.settings import Section, shown


def listed(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple | range) else [value]


Coefficients = Annotated[list[float], BeforeValidator(listed)]
Order = Annotated[int, Field(ge=0, le=MOST_PARAMETERS)]
Polynomial = Annotated[list[float], Field(min_length=1, max_length=256), BeforeValidator(listed)]


class System(Section):
    """y[t] + a1 y[t-1] + … = b1 u[t-nk] + … + noise[t]"""

    a: Coefficients = Field(default_factory=list)
    b: Coefficients = Field(default_factory=list)
    nk: Annotated[int, Field(ge=0, le=10**4)] = 1
    initial_output: Coefficients | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.d > MOST_PARAMETERS:
            raise ValueError(
                f"a and b hold {self.d} coefficients, past the limit; use at most {MOST_PARAMETERS}"
            )
        if self.initial_output is None:
            self.__dict__["initial_output"] = [0.0] * len(self.a)
        elif len(self.initial_output) != len(self.a):
            raise ValueError(
                f"initial_output = {shown(self.initial_output)} does not suit a; "
                f"give {len(self.a)} values, the oldest first"
            )
        return self

    @property
    def d(self) -> int:
        return len(self.a) + len(self.b)

    @property
    def theta(self) -> FloatArray:
        """Its own coefficients. θ* is `Campaign.theta`, which has the model's orders."""
        return np.array(self.a + self.b, dtype=np.float64)


class Orders(NamedTuple):
    """Of the fitted model, as `ArxData` takes them."""

    na: int
    nb: int
    nk: int
    intercept: bool

    @property
    def d(self) -> int:
        return self.na + self.nb + self.intercept

    @property
    def parameter_names(self) -> list[str]:
        counts = {"a": self.na, "b": self.nb}
        names = [f"{letter}{j + 1}" for letter, count in counts.items() for j in range(count)]
        return names + ["c"] * self.intercept


def in_order(parameter_names: Iterable[str]) -> list[str]:
    return sorted(set(parameter_names), key=lambda name: (name[0], int(name[1:] or 0)))


class Model(Section):
    na: Order | None = None
    nb: Order | None = None
    intercept: bool = False

    def orders(self, system: System) -> Orders:
        na = len(system.a) if self.na is None else self.na
        return Orders(na, len(system.b) if self.nb is None else self.nb, system.nk, self.intercept)

    def check(self, system: System) -> None:
        orders = self.orders(system)
        for key, order, least in (
            ("na", orders.na, len(system.a)),
            ("nb", orders.nb, len(system.b)),
        ):
            if order < least:
                raise ValueError(
                    f"model.{key} = {order} is smaller than the system, so there is no true "
                    f"parameter; use {least} or more"
                )
        if orders.d == 0:
            raise ValueError("system.a = [] and b = [] leave no parameter; give a coefficient")
        if orders.d > MOST_PARAMETERS:
            raise ValueError(
                f"model has {orders.d} parameters, past the limit; use at most {MOST_PARAMETERS}"
            )


class Controller(Section):
    """u[t] = r[t] - (numerator / denominator)(z⁻¹) y[t], at rest before the record."""

    numerator: Polynomial
    denominator: Polynomial = Field(default_factory=lambda: [1.0])

    def check(self, system: System) -> None:
        if not self.denominator[0]:
            raise ValueError(
                f"controller.denominator = {shown(self.denominator)} would need future outputs; "
                "make its first value other than 0"
            )
        if not system.b:
            raise ValueError("controller has nothing to act on; give system.b, or remove it")
        if system.nk < 1:
            raise ValueError(
                "system.nk = 0 makes an algebraic loop with a controller; use 1 or more"
            )
        with np.errstate(all="ignore"):
            loop = np.polynomial.polynomial.polyadd(
                np.convolve([1.0, *system.a], self.denominator),
                np.convolve([0.0] * system.nk + system.b, self.numerator),
            )
            stable = poles_within(np.ascontiguousarray(loop[None, 1:] / loop[0]), 1 - 1e-9)[0]
        if not stable:
            raise ValueError(
                f"controller.numerator = {shown(self.numerator)} leaves the closed loop unstable; "
                "change the controller or the system"
            )
