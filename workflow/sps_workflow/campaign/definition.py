"""A campaign, and the scenarios that it spans."""

import copy
import dataclasses
import functools
import inspect
import itertools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import PrivateAttr, ValidationInfo, model_validator

from sps_core.arrays import FloatArray
from sps_core.models.linear.systems import is_system, ratio_of
from sps_core.regions import resolution
from sps_workflow.campaign import checks, writing
from sps_workflow.campaign.design import Design, parameters_of
from sps_workflow.campaign.scenario import Point, Scenario, describe
from sps_workflow.campaign.sources import FromFile, Limit, Origin
from sps_workflow.campaign.sweeps import Key, Sweeps
from sps_workflow.campaign.swept import Swept
from sps_workflow.errors import InputError
from sps_workflow.functions import (
    Functions,
    plain_values,
)
from sps_workflow.settings import Section, read_toml, validate
from sps_workflow.systems.tables import Findings

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(Section)  # pydantic does not export it


class _Listed(ModelMetaclass):
    def __dir__(cls) -> list[str]:
        """What `help` and the API reference show. Every other member works all the same."""
        files = ["from_dict", "from_file", "to_dict", "to_file"]
        return [*files, "at", "axes", "points", "scenarios", "target", "theta"]


class Campaign(Swept, metaclass=_Listed):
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
    proof, search : table or None
        How outer bounds on the regions are proved, and what `search` looks for.
    method : dict of tables, or None
        The methods on trial beside SPS, by label.
    methods : table or None
        How many runs and regions the methods get.
    power : table or None
        Where the methods' power is measured.
    statistic, claim : dict of tables, or None
        Figures of your own for each run, and theorems of your own about them, by label.

    Examples
    --------
    >>> from sps_workflow import Campaign
    >>> campaign = Campaign.from_file("results/shape.toml")
    >>> campaign.n, campaign.replicates, campaign.theta.tolist()
    ([40, 400, 4000, 16000], 500, [-0.7, 1.0])
    >>> Campaign.from_dict(campaign.to_dict() | {"n": 25, "m": 20}).axes
    {'noise': ['laplace'], 'n': [25], 'm': [20]}
    """

    _source: str = PrivateAttr("campaign")
    _origin: Origin = PrivateAttr(default_factory=Origin)
    _points: dict[Point, "Campaign"] = PrivateAttr(default_factory=dict)

    @functools.cached_property
    def _design(self) -> Design:
        return Design.of(self, self._source, self._origin)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Return a copy, as pydantic does. The keys of `update` are not checked."""
        (twin := super().model_copy(update=update, deep=deep)).__dict__.pop("_design", None)
        return twin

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
            `b` and `nk`. The function of a `python` system is called at once, to learn its `θ*`.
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
            origin,
            loaded={},
            functions=dict(origin.functions),
            limits=dict(origin.limits),
            findings=copy.deepcopy(origin.findings),
        )
        if isinstance(values, Mapping) and is_system(values.get("system")):
            try:
                a, b, nk, _ = ratio_of(values["system"])
            except (TypeError, ValueError) as error:
                raise InputError(f"{source}: {error}, or give system as a table") from None
            values = {**values, "system": {"a": a, "b": b, "nk": nk if len(b) else 1}}
        values = plain_values(
            values, origin.functions, origin.names, trusted=origin.folder is not None
        )
        if isinstance(values, dict) and isinstance(values.get("search"), dict):
            return cls._of_search(values, source, origin)
        return cls._swept(values, source, origin)

    @classmethod
    def _of_search(cls, values: dict[str, Any], source: str, origin: Origin) -> Self:
        """A key that only its range gives stands at a legal point of that range."""
        errors = []
        for own in checks.starts_of_search(values, source):
            try:
                return cls._swept(own, source, origin)
            except InputError as error:
                errors.append(error)
        raise errors[0]

    @classmethod
    def _swept(cls, values: dict[str, Any], source: str, origin: Origin) -> Self:
        if not isinstance(values, dict) or "sweep" not in values:
            return cls._plain(values, source, origin)
        base = {key: value for key, value in values.items() if key != "sweep"}
        if base.get("claim") and isinstance(values["sweep"], dict) and "claim" in values["sweep"]:
            raise InputError(f"{source}: verdicts on claims have the key claim; rename sweep.claim")
        if isinstance(base.get("sha256"), dict):
            origin = dataclasses.replace(origin, digests=base.pop("sha256"))
        try:
            sweeps = Sweeps.parse(base, values["sweep"])
        except ValueError as error:
            raise InputError(f"{source}: {error}") from None
        first = sweeps.points()[0]
        campaign = cls._plain(sweeps.plain(first), _at(source, first), origin)
        campaign = campaign.model_copy()
        campaign._source, campaign._sweeps = source, sweeps
        checks.check_size(source, campaign.axes, campaign.replicates)
        if origin.records is None:  # a cube's points were checked when it was made
            checks.check_parameters(source, campaign.parameter_names(), design_of(campaign).system)
        return campaign

    @classmethod
    def _plain(cls, values: dict[str, Any], source: str, origin: Origin) -> Self:
        campaign = validate(cls, values, source, origin)
        campaign._source, campaign._origin = source, origin
        checks.check_size(source, campaign.axes, campaign.replicates)
        if origin.records is None:
            checks.check_input_length(campaign._design)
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
        tables = [("input",), *(("noise", label) for label in self.noise)]
        signals = {t: {point: self.at(point).signal(t) for point in self.points(t)} for t in tables}
        return writing.write(self.to_dict(), signals, self.sweeps, self.source, Path(path))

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
    def theta(self) -> FloatArray:
        """`θ*`, the model's vector that has the system's transfer functions, or `model.target`."""
        return self._tested(None, None)

    def target(self, noise: str, n: int | None = None) -> FloatArray:
        """Return the vector whose coverage is measured under this noise. It may depend on `n`."""
        return self._tested(noise, n)

    def tested_points(self, n: int, noise: str | None = None) -> FloatArray:
        """Return `θ* + offset · direction` at this `n`, (offsets, d). A limit needs `noise`."""
        return self._tested(noise, n) + self._design.steps(n)

    def _tested(self, noise: str | None, n: int | None) -> FloatArray:
        design = self._design
        if design.system.has_limit and noise is None:
            raise InputError(f"{design.source}: the limit depends on the noise; use target(noise)")
        first, *others = (design.target(noise or "", own) for own in ([n] if n else self.n))
        if not all(np.array_equal(first, other) for other in others):
            raise InputError(f"{design.source}: θ* depends on n; use target(noise, n)")
        return first

    @property
    def axes(self) -> dict[str, list[Any]]:
        """The dimensions of a scenario, each with its values."""
        return self.sweeps | {"noise": list(self.noise), "n": self.n, "m": self.m}

    def points(self, table: Key = ()) -> list[Point]:
        """List the points of the sweeps, each as a tuple of (name, value) pairs.

        With a `table` such as `("input",)`, list just enough of them to show each of its forms.
        """
        return self._sweeps.points(table)

    def scenarios(self) -> list[Scenario]:
        """List every combination of a point, a noise, an n and an m."""
        plain = list(itertools.product(self.noise, self.n, self.m))
        return [Scenario(*values, point) for point in self.points() for values in plain]

    def reordered(self, axes: Mapping[str, list[Any]]) -> Self:
        """Return a copy with the `axes` in this order, and with these of their values."""
        noise = {label: self.noise[label] for label in axes["noise"]}
        campaign = self.model_copy(update={"noise": noise, "n": axes["n"], "m": axes["m"]})
        own = self._sweeps.by_name
        sweeps = {name: own[name].reordered(axes[name]) for name in axes if name in own}
        campaign._sweeps = dataclasses.replace(self._sweeps, by_name=sweeps)
        return campaign

    def at(self, point: Point) -> "Campaign":
        """Return the plain campaign at `point`, which is one of `points()`."""
        if point and point not in self._points:
            values = self._sweeps.plain(point)
            self._points[point] = self._plain(values, _at(self.source, point), self._origin)
        return self._points[point] if point else self

    @property
    def limits(self) -> dict[str, Limit]:
        """The known limits of all points, by `limit_key`. Laying out a cube computes them."""
        return self._origin.limits

    def parameter_names(self) -> list[str]:
        """List the parameters of every point's model, in the order of the cube's coordinate."""
        return parameters_of(designs_of(self))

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

    @model_validator(mode="after")
    def _fits_together(self, info: ValidationInfo) -> Self:
        checks.check_sums(self)
        checks.check_design(self, design := Design.of(self, "", info.context or self._origin))
        if self.region:
            try:
                grid = resolution(design.d, self.region.grid)
            except ValueError as error:
                raise ValueError(f"region.{error}") from None
            # The cube records the grid itself, so that it does not rest on a default.
            self.__dict__["region"] = self.region.model_copy(update={"grid": grid})
        return self


# The annotations hold every kind and every limit, which would fill a page of `help`.
Campaign.__signature__ = inspect.Signature(
    [key.replace(annotation=key.empty) for key in inspect.signature(Campaign).parameters.values()]
)


def design_of(campaign: Campaign, point: Point = ()) -> Design:
    """Without a point it is that of the first, whose sizes and labels all points share."""
    return campaign.at(point)._design


def designs_of(campaign: Campaign) -> list[Design]:
    return [design_of(campaign, point) for point in campaign.points()]


def rewritten(campaign: Campaign, values: dict[str, Any]) -> Campaign:
    """From other keys, with the files and the functions that this one has."""
    copies = {digest: signal.values() for digest, signal in campaign.records().items()}
    origin = dataclasses.replace(campaign._origin, copies=copies, findings=findings_of(campaign))
    return Campaign.from_dict(values, campaign.source, origin)


def findings_of(campaign: Campaign) -> Findings:
    """Those of every point."""
    if design_of(campaign).system.function:
        designs_of(campaign)
    return campaign._origin.findings


def _at(source: str, point: Point) -> str:
    return f"{source}, at {describe(point)}" if point else source
