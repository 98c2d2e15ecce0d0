"""A campaign, and the scenarios that it spans."""

import dataclasses
import hashlib
import itertools
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PrivateAttr,
    model_validator,
)

from sps_core import choose_q
from sps_core.toolkit import (
    MOST_PARAMETERS,
    MOST_SIGNS,
    MOST_SUMS,
    FloatArray,
    Structure,
    resolution,
)
from sps_workflow.campaign.functions import Functions, NamedFunction, plain_values
from sps_workflow.campaign.inputs import AnyInput
from sps_workflow.campaign.methods import (
    BUILT_IN,
    MOST_METHODS,
    PLAIN_SPS,
    AnyMethod,
    MethodSettings,
    Power,
)
from sps_workflow.campaign.noise import AnyNoise
from sps_workflow.campaign.scenario import Point, Scenario, Value, describe
from sps_workflow.campaign.signal import Signal
from sps_workflow.campaign.sources import FromFile, Limit, Origin
from sps_workflow.campaign.sweeps import Key, Sweeps
from sps_workflow.campaign.system import (
    MARGINAL,
    Controller,
    Model,
    Orders,
    System,
    in_order,
    listed,
)
from sps_workflow.errors import InputError
from sps_workflow.settings import Section, is_label, read_toml, shown, validate

MOST_VALUES = 256  #: of n, of m, and of noises
MOST_NAMES = 2 * MOST_PARAMETERS + 1  #: of the parameters of all points together
_MOST_SCENARIOS = 10_000
_MOST_RUNS = 10**10
_OWN_ORDERS = Model()


def _distinct(values: list[int]) -> list[int]:
    if repeated := [value for value in values if values.count(value) > 1]:
        raise ValueError(f"holds {repeated[0]} more than once; remove the duplicate")
    return values


_SIZES = (
    Field(min_length=1, max_length=MOST_VALUES),
    BeforeValidator(listed),
    AfterValidator(_distinct),
)
#: JSON has no infinity, so a cube keeps that as text.
Modulus = Annotated[
    float,
    Field(gt=0, allow_inf_nan=True),
    BeforeValidator(lambda value: math.inf if value == "inf" else value),
    PlainSerializer(lambda value: "inf" if value == math.inf else value),
]
Replicates = Annotated[int, Field(ge=1, le=10**9)]


class RegionSettings(Section):
    replicates: Replicates | None = None
    grid: int | None = None
    max_pole: Modulus = 0.999


class ProofSettings(Section):
    replicates: Replicates | None = None
    tolerance: Annotated[float, Field(gt=0, lt=1)] = 0.01
    effort: Annotated[float, Field(gt=0, le=1e4)] = 1.0


class MethodsSettings(Section):
    replicates: Replicates | None = None
    regions: Replicates | None = None


class Campaign(Section):
    """Every scenario on its `axes`, and how many runs each gets.

    With sweeps, the tables that can be swept are those of one point: read them from `at(point)`.
    """

    name: str = "campaign"
    seed: Annotated[int, Field(ge=0, lt=2**128)] = 0
    confidence: Annotated[float, Field(gt=0, lt=1)] = 0.95
    n: Annotated[list[Annotated[int, Field(ge=1, le=10**7)]], *_SIZES]
    m: Annotated[list[Annotated[int, Field(ge=2, le=MOST_SUMS)]], *_SIZES]
    replicates: Replicates
    system: System
    model: Model | None = None
    controller: Controller | None = None
    input: AnyInput | None = None
    noise: Annotated[dict[str, AnyNoise], Field(min_length=1, max_length=MOST_VALUES)]
    region: RegionSettings | None = None
    proof: ProofSettings | None = None
    method: Annotated[dict[str, AnyMethod], Field(max_length=MOST_METHODS)] | None = None
    methods: MethodsSettings | None = None
    power: Power | None = None
    _source: str = PrivateAttr("campaign")
    _origin: Origin = PrivateAttr(default_factory=Origin)
    _sweeps: Sweeps = PrivateAttr(Sweeps({}, {}))
    _points: dict[Point, "Campaign"] = PrivateAttr(default_factory=dict)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        """Read and check a campaign file. Files that it names are sought beside it."""
        file = Path(path)
        values = {"name": file.stem} | read_toml(file)
        return cls.from_dict(values, str(path), Origin(file.parent.absolute()))

    @classmethod
    def from_dict(
        cls, values: dict[str, Any], source: str = "campaign", origin: Origin | None = None
    ) -> Self:
        """From the keys of a campaign file. `source` names it in messages.

        NumPy arrays and scalars serve as lists and numbers, and a `function` may be a callable.
        """
        origin = origin or Origin()
        origin = dataclasses.replace(
            origin, loaded={}, functions=dict(origin.functions), limits=dict(origin.limits)
        )
        values = plain_values(values, origin.functions, trusted=origin.folder is not None)
        if not isinstance(values, dict) or "sweep" not in values:
            return cls._plain(values, source, origin)
        base = {key: value for key, value in values.items() if key != "sweep"}
        if isinstance(base.get("sha256"), dict):
            origin = dataclasses.replace(origin, digests=base.pop("sha256"))
        try:
            sweeps = Sweeps.parse(base, values["sweep"])
        except ValueError as error:
            raise InputError(f"{source}: {error}") from None
        first = sweeps.points()[0]
        campaign = cls._plain(sweeps.plain(first), _at(source, first), origin)
        campaign._source, campaign._sweeps = source, sweeps
        campaign._check_size()
        if origin.records is None:  # a cube's points were checked when it was made
            campaign._check_points()
        return campaign

    @classmethod
    def _plain(cls, values: dict[str, Any], source: str, origin: Origin) -> Self:
        campaign = validate(cls, values, source, origin)
        campaign._source, campaign._origin = source, origin
        campaign._check_size()
        if origin.records is None and campaign.input:
            campaign._check_input_length(campaign.input.longest())
        return campaign

    def to_dict(self) -> dict[str, Any]:
        values = self.model_dump(exclude_none=True)
        if not self.sweeps:
            return values
        shared = {
            key: values[key] for key in ("name", "seed", "confidence", "n", "m", "replicates")
        }
        files = (signal for signal in self.signals().values() if isinstance(signal, FromFile))
        digests = {signal.place(): signal.sha256 for signal in files}
        return self._sweeps.to_dict() | shared | ({"sha256": digests} if digests else {})

    @property
    def sweeps(self) -> dict[str, list[Value]]:
        return {name: sweep.values for name, sweep in self._sweeps.by_name.items()}

    @property
    def axes(self) -> dict[str, list[Any]]:
        """The dimensions of a scenario, each with its values."""
        return self.sweeps | {"noise": list(self.noise), "n": self.n, "m": self.m}

    def reordered(self, axes: Mapping[str, list[Any]]) -> Self:
        """With its axes in this order, and these of their values."""
        noise = {label: self.noise[label] for label in axes["noise"]}
        campaign = self.model_copy(update={"noise": noise, "n": axes["n"], "m": axes["m"]})
        own = self._sweeps.by_name
        sweeps = {name: own[name].reordered(axes[name]) for name in axes if name in own}
        campaign._sweeps = dataclasses.replace(self._sweeps, by_name=sweeps)
        return campaign

    def points(self, table: Key = ()) -> list[Point]:
        """Every point, or just enough of them to show each form of this table."""
        return self._sweeps.points(table)

    def twins(self) -> list[tuple[str, Value, Value]]:
        """For each sweep that repeats itself, its name and two values that set the same keys."""
        pairs = ((name, sweep.twins()) for name, sweep in self._sweeps.by_name.items())
        return [(name, *pair) for name, pair in pairs if pair]

    def at(self, point: Point) -> "Campaign":
        """The plain campaign at a point of the sweeps."""
        if point and point not in self._points:
            values = self._sweeps.plain(point)
            self._points[point] = self._plain(values, _at(self.source, point), self._origin)
        return self._points[point] if point else self

    def scenarios(self) -> list[Scenario]:
        plain = list(itertools.product(self.noise, self.n, self.m))
        return [Scenario(*values, point) for point in self.points() for values in plain]

    @property
    def structure(self) -> Structure:
        """The orders of the fitted model."""
        return (self.model or _OWN_ORDERS).structure(self.system)

    @property
    def orders(self) -> Orders | Structure:
        """The same as `ArxData` takes them, if the model is ARX."""
        own = self.structure
        return Orders(own.na, own.nb, own.nk, own.intercept) if own.is_arx else own

    @property
    def d(self) -> int:
        return self.structure.d

    @property
    def theta(self) -> FloatArray:
        """θ*, the model's vector that has the system's transfer functions; or `model.target`."""
        if self.has_limit:
            raise InputError(f"{self.source}: the limit depends on the noise; use target(noise)")
        model = self.model or _OWN_ORDERS
        return np.array(model.target or model.true_parameter(self.system))

    def target(self, noise: str) -> FloatArray:
        """The vector whose coverage is measured under this noise."""
        if not self.has_limit:
            return self.theta
        if (limit := self.limits.get(self.limit_key(noise))) is None:
            raise InputError(f"{self.source}: the limit is not known yet; read it from the cube")
        return np.array(limit["theta"])

    @property
    def has_target(self) -> bool:
        return bool(self.model and self.model.target)

    @property
    def has_limit(self) -> bool:
        return bool(self.model and self.model.target == "limit")

    @property
    def limits(self) -> dict[str, Limit]:
        """Those that are known, of all points. They are computed when a cube is laid out."""
        return self._origin.limits

    def limit_key(self, noise: str) -> str:
        """Changes with all that the limit under this noise depends on."""
        signals = [signal.definition() for signal in (self.input, self.noise[noise]) if signal]
        tables = self.model_dump(include={"seed", "system", "controller"}), self.structure, signals
        return hashlib.sha256(json.dumps(tables, sort_keys=True).encode()).hexdigest()[:16]

    def parameter_names(self) -> list[str]:
        """Those of every point's model."""
        structures = {self.at(point).structure for point in self.points()}
        return in_order(name for own in structures for name in own.parameter_names)

    @property
    def source(self) -> str:
        return self._source

    @property
    def folder(self) -> Path | None:
        """Where its Python functions are sought."""
        return self._origin.folder

    @property
    def given_functions(self) -> Functions:
        """Those that workers must be sent."""
        return self._origin.functions

    @property
    def region_replicates(self) -> int:
        return (self.region.replicates or self.replicates) if self.region else 0

    @property
    def proof_replicates(self) -> int:
        return (self.proof.replicates or self.region_replicates) if self.proof else 0

    @property
    def method_replicates(self) -> int:
        wanted = self.method is not None or self.methods or self.power
        return ((self.methods and self.methods.replicates) or self.replicates) if wanted else 0

    @property
    def method_region_replicates(self) -> int:
        return (self.methods and self.methods.regions) or 0

    @property
    def max_pole(self) -> float:
        """The modulus of Θ_c."""
        return (self.region or RegionSettings()).max_pole

    def methods_on_trial(self) -> dict[str, MethodSettings]:
        """By label: the built-in SPS, and then the others, sorted."""
        others = dict(sorted((self.method or {}).items()))
        return {BUILT_IN: PLAIN_SPS} | others if self.method_replicates else {}

    @property
    def offsets(self) -> list[float]:
        return sorted({0.0, *(self.power.offsets if self.power else ())})

    def tested_points(self, n: int, noise: str | None = None) -> FloatArray:
        """θ* + offset · direction, (offsets, d). Only a limit needs the `noise`."""
        theta = self.theta if noise is None else self.target(noise)
        if not self.power:
            return theta[None]
        step = self.power.unit(n) * self.power.vector(self.structure.parameter_names)
        return theta + np.outer(self.offsets, step)

    def q(self, m: int) -> int:
        return choose_q(self.confidence, m)

    def signals(self) -> dict[str, Signal]:
        """The input and the noises, in each form that the sweeps give them, by `signal_name`."""
        signals: dict[str, Signal] = {}
        for table in [("input",), *(("noise", label) for label in self.noise)]:
            for point in self._sweeps.points(table):
                plain = self.at(point)
                if signal := plain.noise[table[-1]] if len(table) > 1 else plain.input:
                    signals[self.signal_name(table, point)] = signal
        return signals

    def signal_name(self, table: Key, point: Point) -> str:
        """Its key in the file, with the values of the sweeps that change it."""
        own = [(name, value) for name, value in point if self._sweeps.by_name[name].touches(table)]
        return ".".join(table) + (f"[{describe(own)}]" if own else "")

    def method_tables(self) -> dict[str, MethodSettings]:
        """The `[method]` tables, in each form that the sweeps give them, by `signal_name`."""
        return {
            self.signal_name(("method", label), point): self.at(point).methods_on_trial()[label]
            for label in self.method or {}
            for point in self._sweeps.points(("method", label))
        }

    def functions(self) -> dict[str, NamedFunction]:
        """The tables that run the user's code, by their keys in the file."""
        tables = {**self.signals(), **self.method_tables()}
        return {key: table for key, table in tables.items() if isinstance(table, NamedFunction)}

    def records(self) -> dict[str, FromFile]:
        """The signals that come from files, by the digest of their values."""
        signals = self.signals().values()
        return {str(signal.sha256): signal for signal in signals if isinstance(signal, FromFile)}

    def _check_size(self) -> None:
        scenarios = math.prod(map(len, self.axes.values()))
        if scenarios > _MOST_SCENARIOS or scenarios * self.replicates > _MOST_RUNS:
            raise InputError(
                f"{self.source}: replicates = {self.replicates} in {scenarios} scenarios is past "
                f"the limit of {_MOST_SCENARIOS:,} scenarios and {_MOST_RUNS:,} runs; split the "
                "campaign"
            )

    def _check_points(self) -> None:
        """Each by itself, and then what the cube could not hold of them together."""
        points = [self.at(point) for point in self.points()]
        stored = {"low", "high"} if self.method_region_replicates else set()
        if any(not point.structure.is_arx for point in points):
            stored |= {"converged", "far_share_mean"}
        if any(point.has_target for point in points):
            stored |= {"target_value", "target_se"}
        for name in stored & set(self.sweeps):
            raise InputError(f"{self.source}: this campaign stores `{name}`; rename sweep.{name}")
        if (count := len(self.parameter_names())) > MOST_NAMES:
            raise InputError(
                f"{self.source}: the points have {count} different parameters, past the limit of "
                f"{MOST_NAMES}; split the campaign"
            )

    def _check_input_length(self, length: float) -> None:
        if max(self.n) > length:
            raise InputError(
                f"{self.source}: n = {max(self.n)} is longer than the input record; "
                f"use n <= {length}"
            )
        if self.has_limit and length < math.inf:
            raise InputError(
                f'{self.source}: model.target = "limit" needs an input that goes on as n grows, '
                "and a file does not; give the target as a vector"
            )

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        self.q(min(self.m))
        if max(self.n) * max(self.m) > MOST_SIGNS:
            raise ValueError(
                f"n = {max(self.n)} with m = {max(self.m)} is past the limit of "
                f"n·m <= {MOST_SIGNS:,}; lower one, or use two campaigns"
            )
        (self.model or _OWN_ORDERS).check(self.system)
        if self.controller:
            self.controller.check(self.system)
        elif not self.system.structure.is_arx:
            try:
                self.system.check_roots("a", MARGINAL, "is unstable")
            except ValueError as error:
                raise ValueError(f"system.{error}") from None
        if (self.structure.nb or self.system.b) and self.input is None:
            needs = "system.b" if self.system.b else "model.nb"
            raise ValueError(f"input is missing, and {needs} needs one; add an [input] table")
        for table, labels in (("noise", self.noise), ("method", self.method or {})):
            for label in (label for label in labels if not is_label(label)):
                raise ValueError(
                    f"{table}.{shown(label)} is not a usable label; use 1 to 200 printable "
                    "characters"
                )
        for key, count in (
            ("region.replicates", self.region_replicates),
            ("methods.replicates", self.method_replicates),
            ("methods.regions", self.method_region_replicates),
        ):
            if count > self.replicates:
                raise ValueError(
                    f"{key} = {count} exceeds replicates = {self.replicates}; "
                    "lower the one or raise the other"
                )
        if self.region:
            self._check_region(self.region)
        if self.proof and not self.region:
            raise ValueError("proof bounds regions, and there are none; add a [region] table")
        if self.proof_replicates > self.region_replicates:
            raise ValueError(
                f"proof.replicates = {self.proof_replicates} exceeds the {self.region_replicates} "
                "regions; lower it, or raise region.replicates"
            )
        self._check_methods()
        return self

    def _check_methods(self) -> None:
        for label, method in (self.method or {}).items():
            if label == BUILT_IN and method.definition() != PLAIN_SPS.definition():
                raise ValueError(
                    f"method.{label} is the built-in SPS, which is always there; relabel yours"
                )
            try:
                method.check(self.structure)
            except ValueError as error:
                raise ValueError(f"method.{label} cannot be used: {error}") from None
        if self.power:
            self.power.vector(self.structure.parameter_names)

    def _check_region(self, region: RegionSettings) -> None:
        try:
            grid = resolution(self.d, region.grid)
        except ValueError as error:
            raise ValueError(f"region.{error}") from None
        # The cube records the grid itself, so that it does not rest on a default.
        self.__dict__["region"] = region.model_copy(update={"grid": grid})


def _at(source: str, point: Point) -> str:
    return f"{source}, at {describe(point)}" if point else source
