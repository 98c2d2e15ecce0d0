"""The methods on trial, and the offsets from θ* at which their power is measured."""

import dataclasses
import functools
import math
import operator
from abc import abstractmethod
from collections.abc import Callable
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Literal,
    NamedTuple,
    Self,
    get_type_hints,
)

import numpy as np
from numpy.random import Generator
from pydantic import BeforeValidator, Field, create_model, model_validator

from sps_core.arrays import FloatArray
from sps_core.methods import KINDS, Function, Method
from sps_core.methods.function import rewinding
from sps_core.methods.method import Condition
from sps_core.models.record import Draws
from sps_workflow.errors import choices
from sps_workflow.functions import FunctionWithArguments
from sps_workflow.settings import Section, listed, shown
from sps_workflow.systems.system import System

BUILT_IN = "sps"  #: the label of the method that has the signs and the permutation of `runs`
MOST_METHODS = 64
MOST_OFFSETS = 64  #: 0 among them


Conditions = Annotated[list[Condition], BeforeValidator(listed)]


class Promise(NamedTuple):
    """That a method covers exactly 1 - q/m, or at least that much, under these conditions."""

    kind: Literal["exact", "valid"]
    conditions: tuple[str, ...]
    is_stated: bool  #: by the campaign, and so of its very system


class MethodSettings(Section):
    """A confidence method that is on trial beside SPS, on the same records."""

    valid_when: Conditions | None = Field(
        default=None,
        description="The conditions under which the method claims at least its confidence, in "
        "place of its kind's own. An empty list makes no such claim.",
    )

    def claims(self) -> list[Promise]:
        """The stronger one first."""
        exact, valid = self._own_claims()
        valid = valid if self.valid_when is None else tuple(self.valid_when)
        both = (
            Promise("exact", exact, "exact_when" in self.model_fields_set),
            Promise("valid", valid, self.valid_when is not None),
        )
        return [claim for claim in both if claim.conditions]

    @abstractmethod
    def _own_claims(self) -> tuple[tuple[Condition, ...], tuple[Condition, ...]]:
        """When it is exact, and when it is valid; empty for never."""

    @abstractmethod
    def title(self) -> str:
        """What it is, in words."""

    def caution(self, n: int, d: int, m: int, q: int) -> str:
        """As that of `Method`."""
        return ""

    @abstractmethod
    def build(self) -> Method:
        """That of a function imports it."""

    @abstractmethod
    def draws(self, generator: Callable[[], Generator], n: int, m: int) -> Draws:
        """`generator` gives one that is wound to the start of the run's own stream."""

    def check(self, system: System) -> None:
        """Raise TypeError or ValueError if it does not suit the system's model."""

    def definition(self) -> dict[str, Any]:
        """What keys its random stream. Defaults are left out, so a new key changes no stream."""
        return self.model_dump(exclude_defaults=True, exclude={"exact_when", "valid_when"})


class _Compiled(MethodSettings):
    """One of `sps_core.methods`, whose fields are its keys."""

    numerics: ClassVar[type[Method]]

    @functools.cached_property
    def method(self) -> Method:
        return self.numerics(**self.model_dump(exclude={"kind", "valid_when"}))

    @model_validator(mode="after")
    def _is_valid(self) -> Self:
        self.method  # noqa: B018 (it checks its own fields)
        return self

    def _own_claims(self) -> tuple[tuple[Condition, ...], tuple[Condition, ...]]:
        return self.method.exact_when, self.method.valid_when

    def title(self) -> str:
        return self.method.title

    def caution(self, n: int, d: int, m: int, q: int) -> str:
        return self.method.caution(n, d, m, q)

    def check(self, system: System) -> None:
        system.check(self.method)

    def build(self) -> Method:
        return self.method

    def draws(self, generator: Callable[[], Generator], n: int, m: int) -> Draws:
        return self.method.draw(generator(), n, m)


def _key(field: dataclasses.Field[Any]) -> Any:
    default: Any = ... if field.default is dataclasses.MISSING else field.default
    return Field(default, description=field.metadata.get("description"))


def _settings(kind: type[Method]) -> type[_Compiled]:
    hints, name = get_type_hints(kind), f"{kind.__name__}Settings"
    keys: dict[str, Any] = {
        key.name: (hints[key.name], _key(key)) for key in dataclasses.fields(kind)
    }
    tag: Any = (Literal[kind.kind], ...)
    model = create_model(name, __base__=_Compiled, __module__=__name__, kind=tag, **keys)
    model.numerics, model.__doc__ = kind, f"The method is {kind.title or kind.kind}."
    globals()[name] = model  # where pickle looks for it
    return model


class PythonMethod(FunctionWithArguments, MethodSettings):
    """A method of your own.

    `function(data, theta, m, rng, **arguments)` returns a p-value for each row of `theta`.
    """

    call = ("data", "theta", "m", "rng")
    kind: Literal["python"]
    exact_when: Conditions = Field(
        default=[],
        description="The conditions under which the method claims to cover exactly 1 − q/m. An "
        "empty list makes no such claim.",
    )

    def _own_claims(self) -> tuple[tuple[Condition, ...], tuple[Condition, ...]]:
        return tuple(self.exact_when), ()

    def title(self) -> str:
        return "a function in Python"

    def build(self) -> Method:
        method = Function(self.load(), **self.arguments)
        method.name = self.function
        return method

    def draws(self, generator: Callable[[], Generator], n: int, m: int) -> Draws:
        return rewinding(generator, m)


_SETTINGS = {kind.kind: _settings(kind) for kind in KINDS}
PLAIN_SPS: MethodSettings = _SETTINGS["sps"].model_validate({"kind": "sps"})

if TYPE_CHECKING:
    AnyMethod = MethodSettings
else:
    AnyMethod = Annotated[
        functools.reduce(operator.or_, _SETTINGS.values()) | PythonMethod,
        Field(discriminator="kind"),
    ]

Bounded = Annotated[float, Field(ge=-1e100, le=1e100)]


def _numbers(value: Any) -> Any:
    return list(value.values()) if isinstance(value, dict) else listed(value)


class Power(Section):
    """The vectors `θ* + offset · direction`, at which the methods' power is measured."""

    direction: Any = Field(
        description="A value for each parameter, or a table of them by name, such as `{ a1 = 1 }`."
    )
    offsets: Annotated[list[Bounded], Field(min_length=1), BeforeValidator(listed)] = Field(
        description="Up to 63 multiples of the direction. The offset 0 is always tested too."
    )
    local: bool = Field(
        default=False,
        description="Whether each offset is divided by √n, so that power has a limit as n grows.",
    )

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        values = _numbers(self.direction)
        if not all(type(v) in (int, float) and abs(v) <= 1e100 for v in values) or not any(values):
            raise ValueError(
                f"direction = {shown(self.direction)} is not valid; give a finite number for each "
                "parameter, not all of them 0"
            )
        named = isinstance(self.direction, dict)
        floats = [float(value) for value in values]
        self.__dict__["direction"] = (
            dict(zip(self.direction, floats, strict=True)) if named else floats
        )
        if len(set(self.offsets)) < len(self.offsets):
            raise ValueError(f"offsets = {shown(self.offsets)} holds a value twice; remove one")
        if len({0.0, *self.offsets}) > MOST_OFFSETS:
            raise ValueError(f"offsets is past the limit; use at most {MOST_OFFSETS - 1} beside 0")
        return self

    def vector(self, names: list[str]) -> FloatArray:
        """The direction in a model with these parameters."""
        if isinstance(self.direction, dict):
            for name in (name for name in self.direction if name not in names):
                raise ValueError(f"power.direction.{name} is no parameter; {choices(name, names)}")
            return np.array([self.direction.get(name, 0.0) for name in names])
        if len(self.direction) != len(names):
            raise ValueError(
                f"power.direction = {shown(self.direction)} does not suit the model; give a value "
                f"for each of {', '.join(names)}, or a table such as {{ {names[0]} = 1 }}"
            )
        return np.array(self.direction)

    def unit(self, n: int) -> float:
        return 1 / math.sqrt(n) if self.local else 1.0
