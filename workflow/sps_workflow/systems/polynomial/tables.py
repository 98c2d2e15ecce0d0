"""The tables of the true system, the controller around it, and the model that is fitted to it."""

from collections.abc import Iterable
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from sps_core.arrays import FloatArray
from sps_core.geometry.stability import poles_within
from sps_core.geometry.structure import MOST_PARAMETERS, Structure
from sps_workflow.settings import Section, listed, shown
from sps_workflow.systems.polynomial import truth

STABLE = 1 - 1e-9
MARGINAL = 1.0001  #: integrators are meant, and rounding blurs their multiple poles


Coefficients = Annotated[list[float], BeforeValidator(listed)]
Order = Annotated[int, Field(ge=0, le=MOST_PARAMETERS)]
Polynomial = Annotated[list[float], Field(min_length=1, max_length=256), BeforeValidator(listed)]


def largest_root(coefficients: Iterable[float]) -> float:
    """Of the polynomial that has these after its leading 1."""
    return float(np.abs(np.roots([1.0, *coefficients])).max(initial=0.0))


def roots_within(coefficients: list[float] | FloatArray, modulus: float) -> bool:
    return bool(poles_within(np.array([coefficients], np.float64), modulus)[0])


def without_leading_one(key: str, given: list[float]) -> str:
    """A hint, if these coefficients look like a whole polynomial."""
    is_whole = len(given) > 1 and given[0] == 1
    return (
        f"`{key}` leaves out the leading 1, so you may mean {key} = {shown(given[1:])}" * is_whole
    )


class System(Section):
    """The true system, A y = (B / F) u + (C / D) noise. A, C, D and F leave out their leading 1."""

    a: Coefficients = Field(
        default_factory=list,
        description="The coefficients of A, as in y[t] + a1 y[t−1] + … = b1 u[t−nk] + … + "
        "noise[t].",
    )
    b: Coefficients = Field(
        default_factory=list,
        description="The coefficients of B, of which the first acts on u[t−nk].",
    )
    c: Coefficients = Field(
        default_factory=list,
        description="The coefficients of C, the numerator of the noise's filter. Its roots must "
        "lie inside the unit circle.",
    )
    d: Coefficients = Field(
        default_factory=list,
        description="The coefficients of D, the denominator of the noise's filter. Its roots "
        "must lie inside the unit circle.",
    )
    f: Coefficients = Field(
        default_factory=list,
        description="The coefficients of F, the denominator of the input's filter. Its roots "
        "must lie inside the unit circle.",
    )
    nk: Annotated[int, Field(ge=0, le=10**4)] = Field(
        default=1, description="The input's delay, in samples."
    )
    initial_output: Coefficients | None = Field(
        default=None,
        description="The outputs before the record, one for each `a`, the oldest first. By "
        "default they are zeros.",
    )

    @model_serializer(mode="wrap")
    def _dump(self, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """An ARX system is stored without the further polynomials, as in every format."""
        return {k: v for k, v in handler(self).items() if v or k not in ("c", "d", "f")}

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (count := self.structure.d) > MOST_PARAMETERS:
            keys = "a and b" if self.structure.is_arx else "a, b, c, d and f"
            raise ValueError(
                f"{keys} hold {count} coefficients, past the limit; use at most {MOST_PARAMETERS}"
            )
        if self.f and not self.b:
            raise ValueError(f"f = {shown(self.f)} has no input to filter; give b, or remove it")
        for key, fault in (("c", "is not invertible"), ("d", "is unstable"), ("f", "is unstable")):
            self.check_roots(key, STABLE, fault)
        if self.initial_output is None:
            self.__dict__["initial_output"] = [0.0] * len(self.a)
        elif len(self.initial_output) != len(self.a):
            raise ValueError(
                f"initial_output = {shown(self.initial_output)} does not suit a; "
                f"give {len(self.a)} values, the oldest first"
            )
        return self

    def check_roots(self, key: str, modulus: float, fault: str) -> None:
        if not roots_within(given := getattr(self, key), modulus):
            remedy = without_leading_one(key, given) or "keep its roots below 1"
            raise ValueError(
                f"{key} = {shown(given)} {fault}, with a root of modulus "
                f"{largest_root(given):.6g}; {remedy}"
            )

    @property
    def parts(self) -> list[list[float]]:
        return [self.a, self.b, self.c, self.d, self.f]

    @property
    def structure(self) -> Structure:
        return Structure._make([*map(len, self.parts), self.nk, False, int(bool(self.b))])

    @property
    def theta(self) -> FloatArray:
        """Its own coefficients. θ* is `Campaign.theta`, which has the model's orders."""
        return np.concatenate(self.parts, dtype=np.float64)


class Model(Section):
    """The model that is fitted to each record. `θ*` is padded with zeros to its orders."""

    na: Order | None = Field(
        default=None, description="The length of `a`, by default the system's."
    )
    nb: Order | None = Field(
        default=None, description="The length of `b`, by default the system's."
    )
    nc: Order | None = Field(
        default=None, description="The length of `c`, by default the system's."
    )
    nd: Order | None = Field(
        default=None, description="The length of `d`, by default the system's."
    )
    nf: Order | None = Field(
        default=None, description="The length of `f`, by default the system's."
    )
    intercept: bool = Field(
        default=False,
        description="Whether to add a constant, the parameter `c`, whose true value is 0.",
    )
    target: Any = Field(
        default=None,
        description="The vector whose coverage is measured in place of `θ*`. It is a value for "
        'each parameter, or `"limit"` for where the estimate goes as n grows. A '
        "model that cannot hold the system needs it.",
    )

    @model_validator(mode="after")
    def _has_a_usable_target(self) -> Self:
        if self.target is not None and self.target != "limit":
            if not all(type(v) in (int, float) and abs(v) <= 1e100 for v in listed(self.target)):
                raise ValueError(
                    f"target = {shown(self.target)} is not valid; give a list with a finite number "
                    'for each parameter, or "limit"'
                )
            self.__dict__["target"] = [float(value) for value in listed(self.target)]
        return self

    def structure(self, system: System) -> Structure:
        given = {k: v for k, v in vars(self).items() if v is not None and k != "target"}
        structure = system.structure._replace(**given)
        return structure._replace(inputs=int(structure.nb > 0))

    def true_parameter(self, system: System) -> FloatArray | None:
        """Another A would take other initial conditions, so those must then be zeros."""
        theta = truth.padded(system.parts, structure := self.structure(system))
        if theta is None and not any(system.initial_output or ()):
            return truth.refactored(system.parts, structure)
        return theta

    def check(self, system: System) -> None:
        own = self.structure(system)
        if own.d > MOST_PARAMETERS:
            raise ValueError(
                f"model has {own.d} parameters, past the limit; use at most {MOST_PARAMETERS}"
            )
        if own.nf and not own.nb:
            raise ValueError(f"model.nf = {own.nf} has no input to filter; raise nb, or use nf = 0")
        if self.target is None and self.true_parameter(system) is None:
            orders = zip(own._fields, own[:5], system.structure[:5], strict=False)
            key, order, least = next(triple for triple in orders if triple[1] < triple[2])
            raise ValueError(
                f"model.{key} = {order} is smaller than the system, so there is no true "
                f'parameter; use {least} or more, or give model.target, such as "limit"'
            )
        if own.d == 0:
            raise ValueError("system.a = [] and b = [] leave no parameter; give a coefficient")
        if isinstance(self.target, list) and len(self.target) != own.d:
            raise ValueError(
                f"model.target = {shown(self.target)} does not suit the model; give a value for "
                f"each of {', '.join(own.parameter_names)}"
            )


class Controller(Section):
    """The feedback u[t] = r[t] - (numerator / denominator)(z⁻¹) y[t], at rest before the record.

    The `input` table gives the reference r. The closed loop must be stable.
    """

    numerator: Polynomial = Field(
        description="The numerator's coefficients, in rising powers of z⁻¹."
    )
    denominator: Polynomial = Field(
        default_factory=lambda: [1.0],
        description="The denominator's coefficients, in rising powers of z⁻¹. The first must not "
        "be 0.",
    )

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
                np.convolve(np.convolve([1.0, *system.a], [1.0, *system.f]), self.denominator),
                np.convolve([0.0] * system.nk + system.b, self.numerator),
            )
            stable = roots_within(np.asarray(loop[1:] / loop[0], np.float64), STABLE)
        if not stable:
            raise ValueError(
                f"controller.numerator = {shown(self.numerator)} leaves the closed loop unstable; "
                "change the controller or the system"
            )
