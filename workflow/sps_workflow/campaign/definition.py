"""A campaign, and the scenarios that it spans."""

import dataclasses
import hashlib
import inspect
import itertools
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from sps_core import choose_q
from sps_core.toolkit import FloatArray, Structure, is_system, ratio_of, resolution
from sps_workflow.campaign import checks, writing
from sps_workflow.campaign.functions import (
    Functions,
    FunctionWithArguments,
    NamedFunction,
    plain_values,
)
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
from sps_workflow.campaign.sizes import (
    MOST_VALUES,
    Lengths,
    MethodsSettings,
    ProofSettings,
    RegionSettings,
    Replicates,
    Sums,
)
from sps_workflow.campaign.sources import FromFile, Limit, Origin
from sps_workflow.campaign.statistics import MOST_STATISTICS, Statistic
from sps_workflow.campaign.sweeps import Key, Sweeps
from sps_workflow.campaign.system import Controller, Model, Orders, System, in_order
from sps_workflow.errors import InputError
from sps_workflow.settings import Section, read_toml, validate

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(Section)  # pydantic does not export it

_OWN_ORDERS = Model()


class _Listed(ModelMetaclass):
    def __dir__(cls) -> list[str]:
        """What `help` and the API reference show. Every other member works all the same."""
        files = ["from_dict", "from_file", "to_dict", "to_file"]
        return [*files, "at", "axes", "points", "scenarios", "target", "theta"]


class Campaign(Section, metaclass=_Listed):
    """What to simulate: a system, its scenarios, and how many runs each gets.

    Make one with `from_file` or `from_dict`, which also take `sweep` tables, and give it to `run`.
    Its keys are read-only attributes, and `Campaign.model_fields[key].description` describes each.
    With sweeps, the tables that can be swept are those of one point: read them from `at(point)`.

    Attributes
    ----------
    name : str
        The title of the report.
    seed : int
        The seed that keys every random stream.
    confidence : float
        The level of the regions.
    n : list of int
        The lengths of the records.
    m : list of int
        The numbers of sums.
    replicates : int
        The number of runs of each scenario, which is a noise, an n, an m and a point of the sweeps.
    system : table
        The true system.
    model : table or None
        The fitted model, by default of the system's orders.
    controller : table or None
        The feedback around the system.
    input : table or None
        The input, or under feedback the reference.
    noise : dict of tables
        The noises, by label.
    region : table or None
        How the regions of SPS are measured.
    proof : table or None
        How outer bounds on the regions are proved.
    method : dict of tables, or None
        The methods on trial beside SPS, by label.
    methods : table or None
        How many runs and regions the methods get.
    power : table or None
        Where the methods' power is measured.
    statistic : dict of tables, or None
        Figures of your own for each run, by label.

    Examples
    --------
    >>> from sps_workflow import Campaign
    >>> campaign = Campaign.from_file("results/shape.toml")
    >>> campaign.n, campaign.replicates, campaign.theta.tolist()
    ([40, 400, 4000, 16000], 500, [-0.7, 1.0])
    >>> Campaign.from_dict(campaign.to_dict() | {"n": 25, "m": 20}).axes
    {'noise': ['laplace'], 'n': [25], 'm': [20]}
    """

    other_keys: ClassVar = ("sweep",)

    name: str = Field(
        default="campaign",
        description="The title of the report. That of a file is by default the file's stem.",
    )
    seed: Annotated[int, Field(ge=0, lt=2**128)] = Field(
        default=0, description="The seed that keys every random stream."
    )
    confidence: Annotated[float, Field(gt=0, lt=1)] = Field(
        default=0.95,
        description="The level of the regions. It gives q = ⌊(1 − confidence) m⌋, which must be "
        "at least 1.",
    )
    n: Lengths = Field(description="The lengths of the records, as one value or a list.")
    m: Sums = Field(description="The numbers of sums, as one value or a list.")
    replicates: Replicates = Field(description="The number of runs of each scenario.")
    system: System = Field(description="The true system, which makes the records.")
    model: Model | None = Field(
        default=None,
        description="The fitted model. By default it has the system's orders and no intercept.",
    )
    controller: Controller | None = Field(
        default=None, description="The feedback around the system. Without it the loop is open."
    )
    input: AnyInput | None = Field(
        default=None,
        description="The input, or under feedback the reference. It is needed if the system or "
        "the model has a `b`.",
    )
    noise: Annotated[dict[str, AnyNoise], Field(min_length=1, max_length=MOST_VALUES)] = Field(
        description="A table for each noise, by its label in the cube."
    )
    region: RegionSettings | None = Field(
        default=None, description="How the regions of SPS are measured. Without it they are not."
    )
    proof: ProofSettings | None = Field(
        default=None, description="How outer bounds on the regions are proved. It needs `region`."
    )
    method: Annotated[dict[str, AnyMethod], Field(max_length=MOST_METHODS)] | None = Field(
        default=None,
        description="A table for each method on trial beside SPS, by its label in the cube.",
    )
    methods: MethodsSettings | None = Field(
        default=None, description="How many runs and regions the methods get."
    )
    power: Power | None = Field(
        default=None,
        description="The wrong parameter vectors at which the methods' power is measured.",
    )
    statistic: Annotated[dict[str, Statistic], Field(max_length=MOST_STATISTICS)] | None = Field(
        default=None, description="A table for each figure of your own, by its label in the cube."
    )
    _source: str = PrivateAttr("campaign")
    _origin: Origin = PrivateAttr(default_factory=Origin)
    _sweeps: Sweeps = PrivateAttr(Sweeps({}, {}))
    _points: dict[Point, "Campaign"] = PrivateAttr(default_factory=dict)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        """Read and check a campaign file.

        Parameters
        ----------
        path : str or path-like
            The TOML file. Files that it names are sought beside it.

        Returns
        -------
        Campaign

        Raises
        ------
        InputError
            If the file cannot be read, or a key is unknown, missing or wrong.
        """
        file = Path(path)
        values = {"name": file.stem} | read_toml(file)
        return cls.from_dict(values, str(path), Origin(file.parent.absolute()))

    @classmethod
    def from_dict(
        cls, values: dict[str, Any], source: str = "campaign", origin: Origin | None = None
    ) -> Self:
        """Make and check a campaign from the keys of a campaign file.

        Parameters
        ----------
        values : dict
            The keys. NumPy arrays and scalars serve as lists and numbers, and a `function` may be a
            callable. `system` may be a discrete system of SciPy or python-control, which gives `a`,
            `b` and `nk`.
        source : str, default "campaign"
            What messages call the campaign.
        origin : Origin, optional
            Where its files and functions are sought, by default in the working directory.

        Returns
        -------
        Campaign

        Raises
        ------
        InputError
            If a key is unknown, missing or wrong.
        """
        origin = origin or Origin()
        origin = dataclasses.replace(
            origin, loaded={}, functions=dict(origin.functions), limits=dict(origin.limits)
        )
        if isinstance(values, Mapping) and is_system(values.get("system")):
            try:
                a, b, nk, _ = ratio_of(values["system"])
            except (TypeError, ValueError) as error:
                raise InputError(f"{source}: {error}") from None
            values = {**values, "system": {"a": a, "b": b, "nk": nk if len(b) else 1}}
        values = plain_values(
            values, origin.functions, origin.names, trusted=origin.folder is not None
        )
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
        checks.check_size(campaign)
        if origin.records is None:  # a cube's points were checked when it was made
            checks.check_points(campaign)
        return campaign

    @classmethod
    def _plain(cls, values: dict[str, Any], source: str, origin: Origin) -> Self:
        campaign = validate(cls, values, source, origin)
        campaign._source, campaign._origin = source, origin
        checks.check_size(campaign)
        if origin.records is None:
            checks.check_input_length(campaign)
        return campaign

    def to_file(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write a new campaign file, and beside it the values of its data files.

        Parameters
        ----------
        path : str or path-like
            The TOML file. If it exists, `InputError` is raised and nothing is written.

        Returns
        -------
        list of pathlib.Path
            The files that were written.
        """
        return writing.write(self, Path(path))

    def to_dict(self) -> dict[str, Any]:
        """Return the keys of the campaign file with its sweeps, as `from_dict` takes them."""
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
        """The values of each sweep, by its name."""
        return {name: sweep.values for name, sweep in self._sweeps.by_name.items()}

    @property
    def axes(self) -> dict[str, list[Any]]:
        """The dimensions of a scenario, each with its values."""
        return self.sweeps | {"noise": list(self.noise), "n": self.n, "m": self.m}

    def reordered(self, axes: Mapping[str, list[Any]]) -> Self:
        """Return a copy with the `axes` in this order, and with these of their values."""
        noise = {label: self.noise[label] for label in axes["noise"]}
        campaign = self.model_copy(update={"noise": noise, "n": axes["n"], "m": axes["m"]})
        own = self._sweeps.by_name
        sweeps = {name: own[name].reordered(axes[name]) for name in axes if name in own}
        campaign._sweeps = dataclasses.replace(self._sweeps, by_name=sweeps)
        return campaign

    def points(self, table: Key = ()) -> list[Point]:
        """List the points of the sweeps, each as a tuple of (name, value) pairs.

        With a `table` such as `("input",)`, list just enough of them to show each of its forms.
        """
        return self._sweeps.points(table)

    def twins(self) -> list[tuple[str, Value, Value]]:
        """List each sweep that repeats itself, with two of its values that set the same keys."""
        pairs = ((name, sweep.twins()) for name, sweep in self._sweeps.by_name.items())
        return [(name, *pair) for name, pair in pairs if pair]

    def at(self, point: Point) -> "Campaign":
        """Return the plain campaign at `point`, which is one of `points()`."""
        if point and point not in self._points:
            values = self._sweeps.plain(point)
            self._points[point] = self._plain(values, _at(self.source, point), self._origin)
        return self._points[point] if point else self

    def scenarios(self) -> list[Scenario]:
        """List every combination of a point, a noise, an n and an m."""
        plain = list(itertools.product(self.noise, self.n, self.m))
        return [Scenario(*values, point) for point in self.points() for values in plain]

    @property
    def structure(self) -> Structure:
        """The orders of the fitted model."""
        return (self.model or _OWN_ORDERS).structure(self.system)

    @property
    def orders(self) -> Orders | Structure:
        """The orders as `ArxData` takes them if the model is ARX, and otherwise `structure`."""
        own = self.structure
        return Orders(own.na, own.nb, own.delay(), own.intercept) if own.is_arx else own

    @property
    def d(self) -> int:
        """The number of the fitted model's parameters."""
        return self.structure.d

    @property
    def theta(self) -> FloatArray:
        """`θ*`, the model's vector that has the system's transfer functions, or `model.target`."""
        if self.has_limit:
            raise InputError(f"{self.source}: the limit depends on the noise; use target(noise)")
        model = self.model or _OWN_ORDERS
        return np.array(model.target or model.true_parameter(self.system))

    def target(self, noise: str) -> FloatArray:
        """Return the vector whose coverage is measured under the noise with this label."""
        if not self.has_limit:
            return self.theta
        if (limit := self.limits.get(self.limit_key(noise))) is None:
            raise InputError(f"{self.source}: the limit is not known yet; read it from the cube")
        return np.array(limit["theta"])

    @property
    def has_target(self) -> bool:
        """Whether `model.target` is given."""
        return bool(self.model and self.model.target)

    @property
    def has_limit(self) -> bool:
        """Whether `model.target` is `"limit"`."""
        return bool(self.model and self.model.target == "limit")

    @property
    def limits(self) -> dict[str, Limit]:
        """The known limits of all points, by `limit_key`. Laying out a cube computes them."""
        return self._origin.limits

    def limit_key(self, noise: str) -> str:
        """Return a digest of all that the limit under this noise depends on."""
        signals = [signal.definition() for signal in (self.input, self.noise[noise]) if signal]
        tables = self.model_dump(include={"seed", "system", "controller"}), self.structure, signals
        return hashlib.sha256(json.dumps(tables, sort_keys=True).encode()).hexdigest()[:16]

    def parameter_names(self) -> list[str]:
        """List the parameters of every point's model, with the intercept last."""
        structures = {self.at(point).structure for point in self.points()}
        return in_order(name for own in structures for name in own.parameter_names)

    @property
    def source(self) -> str:
        """What messages call the campaign, such as the path of its file."""
        return self._source

    @property
    def folder(self) -> Path | None:
        """Where its Python functions are sought, or None if they may not be imported."""
        return self._origin.folder

    @property
    def given_functions(self) -> Functions:
        """The functions that were given as callables, which workers must be sent."""
        return self._origin.functions

    @property
    def region_replicates(self) -> int:
        """The number of replicates whose region is measured."""
        return (self.region.replicates or self.replicates) if self.region else 0

    @property
    def proof_replicates(self) -> int:
        """The number of replicates whose region gets a proof."""
        return (self.proof.replicates or self.region_replicates) if self.proof else 0

    @property
    def method_replicates(self) -> int:
        """The number of replicates on which the methods run."""
        wanted = self.method is not None or self.methods or self.power
        return ((self.methods and self.methods.replicates) or self.replicates) if wanted else 0

    @property
    def method_region_replicates(self) -> int:
        """The number of replicates in which each method's region is measured."""
        return (self.methods and self.methods.regions) or 0

    @property
    def statistic_replicates(self) -> dict[str, int]:
        """The number of replicates of each statistic, by label and sorted."""
        tables = sorted((self.statistic or {}).items())
        return {label: table.replicates or self.replicates for label, table in tables}

    @property
    def max_pole(self) -> float:
        """The modulus of Θ_c."""
        return (self.region or RegionSettings()).max_pole

    def methods_on_trial(self) -> dict[str, MethodSettings]:
        """Return the methods by label: the built-in SPS, and then the others, sorted."""
        others = dict(sorted((self.method or {}).items()))
        return {BUILT_IN: PLAIN_SPS} | others if self.method_replicates else {}

    @property
    def offsets(self) -> list[float]:
        """The offsets at which the methods are tested, sorted and with 0 among them."""
        return sorted({0.0, *(self.power.offsets if self.power else ())})

    def tested_points(self, n: int, noise: str | None = None) -> FloatArray:
        """Return `θ* + offset · direction` at this `n`, (offsets, d). A limit needs `noise`."""
        theta = self.theta if noise is None else self.target(noise)
        if not self.power:
            return theta[None]
        step = self.power.unit(n) * self.power.vector(self.structure.parameter_names)
        return theta + np.outer(self.offsets, step)

    def q(self, m: int) -> int:
        """Return ⌊(1 - confidence) m⌋, the number of ranks that SPS rejects among `m`."""
        return choose_q(self.confidence, m)

    def signals(self) -> dict[str, Signal]:
        """Return the input and the noises, in each form that sweeps give, by `signal_name`."""
        signals: dict[str, Signal] = {}
        for table in [("input",), *(("noise", label) for label in self.noise)]:
            for point in self._sweeps.points(table):
                if signal := self.at(point).signal(table):
                    signals[self.signal_name(table, point)] = signal
        return signals

    def signal(self, table: Key) -> Signal | None:
        """Return the signal of a `table`, which is `("input",)` or `("noise", label)`."""
        return self.noise[table[-1]] if len(table) > 1 else self.input

    def signal_name(self, table: Key, point: Point) -> str:
        """Return the `table`'s key, with the values at `point` of the sweeps that change it."""
        own = [(name, value) for name, value in point if self._sweeps.by_name[name].touches(table)]
        return ".".join(table) + (f"[{describe(own)}]" if own else "")

    def method_tables(self) -> dict[str, MethodSettings]:
        """Return the `[method]` tables, in each form that sweeps give, by `signal_name`."""
        return {
            self.signal_name(("method", label), point): self.at(point).methods_on_trial()[label]
            for label in self.method or {}
            for point in self._sweeps.points(("method", label))
        }

    def callers(self) -> Iterator["Caller"]:
        """Yield the methods and statistics that are functions, in each form that sweeps give."""
        for name in ("method", "statistic"):
            for label in getattr(self, name) or {}:
                for point in self._sweeps.points((name, label)):
                    if isinstance(
                        table := getattr(self.at(point), name)[label], FunctionWithArguments
                    ):
                        yield Caller(
                            self.signal_name((name, label), point), name, label, point, table
                        )

    def functions(self) -> dict[str, NamedFunction]:
        """Return the tables that run the user's code, by their keys in the file."""
        tables = self.signals() | {caller.key: caller.table for caller in self.callers()}
        return {key: table for key, table in tables.items() if isinstance(table, NamedFunction)}

    def records(self) -> dict[str, FromFile]:
        """Return the signals that come from files, by the digest of their values."""
        signals = self.signals().values()
        return {str(signal.sha256): signal for signal in signals if isinstance(signal, FromFile)}

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        checks.check_tables(self)
        if self.region:
            try:
                grid = resolution(self.d, self.region.grid)
            except ValueError as error:
                raise ValueError(f"region.{error}") from None
            # The cube records the grid itself, so that it does not rest on a default.
            self.__dict__["region"] = self.region.model_copy(update={"grid": grid})
        return self


# The annotations hold every kind and every limit, which would fill a page of `help`.
Campaign.__signature__ = inspect.Signature(
    [key.replace(annotation=key.empty) for key in inspect.signature(Campaign).parameters.values()]
)


class Caller(NamedTuple):
    """A table whose function is called on each record."""

    key: str  #: in messages
    dimension: str  #: "method" or "statistic"
    label: str
    point: Point
    table: FunctionWithArguments


def _at(source: str, point: Point) -> str:
    return f"{source}, at {describe(point)}" if point else source
