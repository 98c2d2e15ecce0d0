"""The tables of the true system, the controller around it, and the model that is fitted to it."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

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
from sps_workflow.settings import Section, listed, one_or_each, shown
from sps_workflow.systems.polynomial import truth
from sps_workflow.systems.tables import ModelTable

STABLE = 1 - 1e-9
MARGINAL = 1.0001  #: integrators are meant, and rounding blurs their multiple poles


Coefficients = Annotated[list[float], BeforeValidator(listed)]
Delay = Annotated[int, Field(ge=0, le=10**4)]
#: One value, or a list with one for each input.
EachCoefficients = Annotated[list[float] | list[list[float]], one_or_each(Coefficients, depth=1)]
EachDelay = Annotated[Delay | list[Delay], one_or_each(Delay, depth=0)]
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
    b: EachCoefficients = Field(
        default_factory=list,
        description="The coefficients of B, of which the first acts on u[t−nk]. Several inputs "
        "have such a list each, and the shorter ones are padded with zeros.",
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
    f: EachCoefficients = Field(
        default_factory=list,
        description="The coefficients of F, the denominator of the input's filter, or such a "
        "list for each input. Its roots must lie inside the unit circle.",
    )
    nk: EachDelay = Field(
        default=1, description="The input's delay in samples, or a list with that of each input."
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
        self._one_form_for_each_system()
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

    def _one_form_for_each_system(self) -> None:
        """One input has no outer list, and inputs that have the same delay share it."""
        for key in ("f", "nk"):
            if (count := len(_each(getattr(self, key), key))) not in (1, len(_each(self.b))):
                raise ValueError(
                    f"{key} = {shown(getattr(self, key))} is for {count} inputs, and b is for "
                    f"{len(_each(self.b))}; give one for all of them, or one for each"
                )
        for key in "bf":
            if len(rows := _each(getattr(self, key))) == 1 or not any(rows):
                self.__dict__[key] = rows[0]
        if len(set(delays := listed(self.nk))) == 1:
            self.__dict__["nk"] = delays[0]

    def check_roots(self, key: str, modulus: float, fault: str) -> None:
        for given in _each(getattr(self, key)):
            if not roots_within(given, modulus):
                remedy = without_leading_one(key, given) or "keep its roots below 1"
                raise ValueError(
                    f"{key} = {shown(given)} {fault}, with a root of modulus "
                    f"{largest_root(given):.6g}; {remedy}"
                )

    @property
    def parts(self) -> truth.Parts:
        def padded(rows: list[list[float]]) -> list[list[float]]:
            rows = rows * (len(_each(self.b)) // len(rows))
            return [row + [0.0] * (max(map(len, rows)) - len(row)) for row in rows]

        return truth.Parts(self.a, padded(_each(self.b)), self.c, self.d, padded(_each(self.f)))

    @property
    def structure(self) -> Structure:
        a, b, c, d, f = self.parts
        delay = tuple(self.nk) if isinstance(self.nk, list) else self.nk
        return Structure._make(
            [*map(len, (a, b[0], c, d, f[0])), delay, False, len(b) * bool(self.b)]
        )

    @property
    def theta(self) -> FloatArray:
        """Its own coefficients. θ* is `Campaign.theta`, which has the model's orders."""
        return np.concatenate([np.ravel(part) for part in self.parts], dtype=np.float64)


def _each(given: Any, key: str = "b") -> list[Any]:
    """What a key says of each input, or of all alike."""
    if key == "nk":
        return list(listed(given))
    return list(given) if given and isinstance(given[0], list) else [given]


class Model(ModelTable):
    """The model that is fitted to each record. `θ*` is padded with zeros to its orders."""

    kind: Literal["polynomial"] = Field(default="polynomial", exclude=True)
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

    def structure(self, system: System) -> Structure:
        own = system.structure._replace(**self.model_dump(exclude={"target"}, exclude_none=True))
        if own.nb:
            return own._replace(inputs=max(1, own.inputs))
        return own._replace(inputs=0, nk=own.delay())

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
        self.check_target(own.parameter_names)


class Controller(Section):
    """The feedback u[t] = r[t] - (numerator / denominator)(z⁻¹) y[t], at rest before the record.

    The `input` table gives the reference r. The closed loop must be stable.
    """

    kind: Literal["polynomial"] = Field(default="polynomial", exclude=True)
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
        (a, (b, *others), _, _, (f, *_)), delay = system.parts, system.structure.delay()
        if others:
            raise ValueError(
                f"controller acts on one input, and system.b has {1 + len(others)}; remove it, or "
                "use another kind of system"
            )
        if delay < 1:
            raise ValueError(
                "system.nk = 0 makes an algebraic loop with a controller; use 1 or more"
            )
        with np.errstate(all="ignore"):
            loop = np.polynomial.polynomial.polyadd(
                np.convolve(np.convolve([1.0, *a], [1.0, *f]), self.denominator),
                np.convolve([*[0.0] * delay, *b], self.numerator),
            )
            stable = roots_within(np.asarray(loop[1:] / loop[0], np.float64), STABLE)
        if not stable:
            raise ValueError(
                f"controller.numerator = {shown(self.numerator)} leaves the closed loop unstable; "
                "change the controller or the system"
            )
