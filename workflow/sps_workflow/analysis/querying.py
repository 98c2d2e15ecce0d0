"""A cube's summary as a table, also at another confidence or against a fixed margin."""

import dataclasses
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sps_core import choose_q
from sps_workflow.analysis import claim_table, trials
from sps_workflow.analysis.margins import against_margin
from sps_workflow.analysis.points import Where, checked_where, plain_cubes, select, sweeps_of
from sps_workflow.analysis.rows import SPLITS, Wanted, chosen, keys_of, tables_for, wanted_of
from sps_workflow.analysis.several import Cubes, named, naming, stacked
from sps_workflow.analysis.stored_runs import labels_of, pieces
from sps_workflow.campaign import Design, Scenario, design_of
from sps_workflow.campaign.scenario import PLAIN_AXES
from sps_workflow.cube.tree import campaign_of
from sps_workflow.errors import InputError, choices, doubt_confidence
from sps_workflow.measures import DONE, MEASURES, Values
from sps_workflow.statements.statement import quantiles as quantiles_of

log = logging.getLogger(__name__)

#: The columns that have a row for each method, statistic or claim, with the option that gives them.
_SPLIT = {v.name: f"{m.split}s" for m in MEASURES.values() if m.split for v in m.summary}
_SPLIT |= SPLITS | dict.fromkeys(claim_table.COLUMNS, "claims")


def query(
    cube: Cubes,
    *,
    noise: Sequence[str] | None = None,
    n: Sequence[int] | None = None,
    m: Sequence[int] | None = None,
    where: Where = None,
    columns: Sequence[str] | None = None,
    confidence: float | None = None,
    margin: float | None = None,
    allow_import: bool = False,
    methods: bool = False,
    against: str | None = None,
    statistics: bool = False,
    quantiles: Sequence[float] | None = None,
    claims: bool = False,
) -> pd.DataFrame:
    """Return a cube's summary as a table, with one row for each chosen scenario.

    Parameters
    ----------
    cube : xarray.DataTree, str or path-like, or a list or dict of them
        A cube from `open_cube`, or its path or URL. Several get a first column `cube`, with the
        dict's keys or the files' names.
    noise : sequence of str, optional
        The labels of the noises to keep. By default all are kept.
    n, m : sequence of int, optional
        The lengths and the numbers of sums to keep. By default all are kept.
    where : mapping, optional
        One value or several by a dimension's name, such as `{"pole": [0.9, 0.99]}`. Beside the
        sweeps, these may be `method`, `offset`, `statistic` and `claim`, which imply their tables.
    columns : sequence of str, optional
        The columns to keep, after those that name a row. By default all are kept.
    confidence : float, optional
        Another level, at which coverage is recounted from the stored ranks. The figures of regions,
        which hold only at the campaign's level, are then left out.
    margin : float, optional
        A margin η. It adds `contained`, the share of regions inside the ellipsoid of level μσ² + η,
        and `margin_ratio`, the mean ratio of their volume to that ellipsoid's within Θ_c. That
        simulates the records again, so Python signals need `allow_import`.
    allow_import : bool, default False
        Whether the campaign's Python functions may be imported, which runs their code.
    methods : bool, default False
        Whether to give a row for each scenario, method and offset instead. Where the campaign has
        `methods.regions`, the sizes of the regions stand beside them.
    against : str, optional
        With `methods`, `power_difference` is the power less that of this method, on the same
        records. By default it is `"sps"`.
    statistics : bool, default False
        Whether to give a row for each scenario and statistic instead.
    quantiles : sequence of float, optional
        With `statistics`, these quantiles of the defined values are added, in columns such as
        `statistic_quantile_0.95`.
    claims : bool, default False
        Whether to give a row for each verdict on a claim of your own instead. One that is about
        all lengths together has the n `"all"`.

    Returns
    -------
    pandas.DataFrame
        The first columns name the row: its sweeps, `noise`, `n` and `m`, and any method, offset,
        statistic or claim.

    Raises
    ------
    InputError
        If the cube lacks something that is asked for, or the options do not go together. `margin`
        excludes `confidence` and `methods`, and `statistics` and `claims` exclude all others.

    Examples
    --------
    >>> from sps_workflow import query
    >>> columns = ["coverage", "volume_ratio"]
    >>> query("results/shape.zarr.zip", n=[40, 400], m=[100], columns=columns).round(3)
         noise    n    m  coverage  volume_ratio
    0  laplace   40  100     0.962         1.198
    1  laplace  400  100     0.958         1.047
    """
    cubes = named(cube)
    implied = tables_for(checked_where(where), cubes.values())
    flags = {"methods": methods, "statistics": statistics, "claims": claims}
    asked = [name for name, flag in flags.items() if flag or name in implied]
    request = _Request(asked, confidence, margin, against, quantiles, allow_import)
    request.check()
    tables = {}
    for name, wanted in wanted_of(cubes, where, noise=noise, n=n, m=m).items():
        if wanted is not None:
            with naming(name, cubes):
                tables[name] = request.table(cubes[name], wanted)
    table = stacked(tables, cubes) if "" not in cubes else tables[""]
    if table.empty:
        raise InputError("no row has all the chosen values; choose others")
    names = [] if columns is None else np.atleast_1d(columns).tolist()
    return table[choose_columns(table, names)] if names else table


class _Request(NamedTuple):
    asked: list[str]  #: the options that split each scenario's row
    confidence: float | None
    margin: float | None
    against: str | None
    quantiles: Sequence[float] | None
    allow_import: bool

    def check(self) -> None:
        options = {"against": self.against, "confidence": self.confidence, "margin": self.margin}
        given = [*self.asked, *(name for name, value in options.items() if value is not None)]
        for alone in (name for name in ("statistics", "claims") if name in given):
            for name in (name for name in given if name != alone):
                raise InputError(f"--{name} has no bearing on {alone}; drop it, or --{alone}")
        if self.quantiles is not None and "statistics" not in given:
            raise InputError(
                "--quantiles is about statistics; add --statistics, or statistics=True"
            )
        if "confidence" in given and "margin" in given:
            raise InputError("--margin holds only at the campaign's confidence; drop --confidence")
        if "against" in given and "methods" not in given:
            raise InputError("--against compares methods; add --methods, or methods=True")
        if "methods" in given and "margin" in given:
            raise InputError("--margin is about the regions of SPS alone; drop it, or --methods")
        if self.margin is not None and not 0 <= self.margin < math.inf:
            raise InputError(f"--margin {self.margin} is not valid; use a finite η of 0 or more")
        if self.confidence is not None and (doubt := doubt_confidence(self.confidence)):
            log.warning("--confidence %s %s", self.confidence, doubt)

    def table(self, cube: xr.DataTree, wanted: Wanted) -> pd.DataFrame:
        if "claims" in self.asked:
            return chosen(claim_table.claim_table(cube), wanted)
        cube = select(cube, {name: wanted[name] for name in sweeps_of(cube) if name in wanted})
        table = chosen(_summary(cube), wanted)
        if "statistics" in self.asked:
            table = chosen(_of_statistics(cube, table), wanted)
            shares = [] if self.quantiles is None else np.atleast_1d(self.quantiles).tolist()
            return _with_quantiles(cube, table, shares) if shares else table
        if self.confidence is not None:
            try:
                choose_q(self.confidence, int(table["m"].min()))
            except ValueError as error:
                raise InputError(f"--confidence {self.confidence}: {error}") from None
        if "methods" in self.asked:
            table = _of_methods(cube, table, self.confidence, self.against, self.allow_import)
            return chosen(table, wanted)
        if self.confidence is not None:
            return _at_confidence(cube, table, self.confidence)
        if self.margin is not None:
            return _with_margin(cube, table, self.margin, self.allow_import)
        return table


def _summary(cube: xr.DataTree) -> pd.DataFrame:
    keys = [*sweeps_of(cube), *PLAIN_AXES]
    split = [name for name in (*_SPLIT, "parameter") if name not in keys]
    summary = _by_parameter(cube.to_dataset()).drop_vars(split, errors="ignore")
    table = summary.to_dataframe([key for key in keys if key in cube.dims]).reset_index()
    return table[[*keys, "q", "nominal", *map(str, summary.data_vars)]]


def _with_margin(cube: xr.DataTree, table: pd.DataFrame, eta: float, trust: bool) -> pd.DataFrame:
    if not cube["regions"].sizes["replicate"]:
        raise InputError("--margin needs regions, and this campaign has no [region] table")
    table = _assign(cube, table, partial(against_margin, eta=eta), trust)
    if table["contained"].isna().all():
        log.warning("--margin has no effect, since no chosen region has an inflated ellipsoid")
    return table


def _by_parameter(summary: xr.Dataset) -> xr.Dataset:
    """With a variable for each parameter of a target."""
    for name in (name for name in ("target_value", "target_se") if name in summary):
        if "parameter" in summary[name].dims:
            parts = summary[name].to_dataset("parameter")
            summary = summary.assign({f"{name}_{key}": part for key, part in parts.items()})
            summary = summary.drop_vars(name)
    return summary


def affected(option: str) -> set[str]:
    """The columns that `confidence` or `margin` changes."""
    if option == "margin":
        return {"contained", "margin_ratio", "margin_ratio_se"}
    names = [v.name for measure in MEASURES.values() for v in measure.summary]
    names += ["power_difference", "power_difference_se", "power_limit"]
    return {"q", "nominal", *(name for name in names if "coverage" in name or "power" in name)}


def choose_columns(table: pd.DataFrame, columns: Sequence[str]) -> list[str]:
    """The scenario's keys, and then these."""
    for column in columns:
        if column not in table and column in _SPLIT and _SPLIT[column][:-1] not in table:
            raise InputError(
                f"--columns {column} is about {_SPLIT[column]}; add --{_SPLIT[column]}"
            )
        if column not in table and f"method_{column}" in table:
            raise InputError(f"--columns {column} is called method_{column} here")
        if column not in table:
            raise InputError(f"--columns {column} is unknown; {choices(column, table.columns)}")
    return list(dict.fromkeys([*keys_of(table), *columns]))


def _of_methods(
    cube: xr.DataTree,
    table: pd.DataFrame,
    confidence: float | None,
    against: str | None,
    trust: bool,
) -> pd.DataFrame:
    if not (labels := labels_of(cube)):
        raise InputError("--methods needs a campaign with a [method.LABEL] or a [power] table")
    if (against := against or labels[0]) not in labels:
        raise InputError(f"--against {against} is not in this cube; {choices(against, labels)}")
    cubes = {own.point: own for own in plain_cubes(cube, allow_import=trust)}
    if confidence is not None:
        for point, own in cubes.items():
            other = dataclasses.replace(own.design, confidence=confidence)
            cubes[point] = own._replace(design=other)
    limits, rows = trials.Limits(), []
    for at in scenarios_of(table):
        _, plain, design = cubes[at.point]
        found = trials.rows(plain, design, Scenario(at.noise, at.n, at.m), against, limits)
        sizes = (
            {} if confidence is not None else trials.sizes(plain, Scenario(at.noise, at.n, at.m))
        )
        rows += [at._asdict() | row | sizes.get(row["method"], {}) for row in found]
    return pd.DataFrame(rows)


def _of_statistics(cube: xr.DataTree, table: pd.DataFrame) -> pd.DataFrame:
    if "statistics" not in cube.children:
        raise InputError("--statistics needs a campaign with a [statistic.LABEL] table")
    keys, names = keys_of(table), [variable.name for variable in MEASURES["statistics"].summary]
    figures = cube.to_dataset()[names].expand_dims("row").to_dataframe().reset_index()
    figures = table[keys].merge(figures[[*keys, "statistic", *names]])
    counts = figures["statistic"].map(design_of(campaign_of(cube)).statistic_replicates)
    return figures.assign(statistic_missing_count=counts - figures["statistic_count"])


def _with_quantiles(cube: xr.DataTree, table: pd.DataFrame, shares: list[float]) -> pd.DataFrame:
    for share in (own for own in shares if not (isinstance(own, int | float) and 0 <= own <= 1)):
        raise InputError(f"--quantiles {share} is not valid; use shares from 0 to 1, such as 0.95")
    cubes, rows = {own.point: own.tree for own in plain_cubes(cube)}, []
    for keys in table[keys_of(table)].to_dict("records"):
        label, at = keys.pop("statistic"), Scenario.of({str(k): v for k, v in keys.items()})
        scenario = Scenario(at.noise, at.n, at.m)
        own = pieces(cubes[at.point], "statistics", scenario, ["value"], statistic=label)
        rows.append(
            quantiles_of(np.concatenate([x["value"][x["status"] == DONE] for x in own]), shares)
        )
    names = [f"statistic_quantile_{share:g}" for share in shares]
    return table.assign(**dict(zip(names, np.transpose(rows), strict=True)))


def scenarios_of(table: pd.DataFrame) -> Iterator[Scenario]:
    for coordinates in table[keys_of(table)].to_dict("records"):
        yield Scenario.of({str(key): value for key, value in coordinates.items()})


def _at_confidence(cube: xr.DataTree, table: pd.DataFrame, confidence: float) -> pd.DataFrame:
    def recount(plain: xr.DataTree, design: Design, scenario: Scenario) -> dict[str, float]:
        other, runs = dataclasses.replace(design, confidence=confidence), MEASURES["runs"]
        q, blocks = other.q(scenario.m), _finished(plain, "runs", scenario)
        figures = runs.summarise(other, scenario, blocks)
        shares = {name: value for name, value in figures.items() if "coverage" in name}
        return {"q": q, "nominal": (scenario.m - q) / scenario.m} | shares

    others = [v.name for name, m in MEASURES.items() if name != "runs" for v in m.summary]
    return _assign(cube, table, recount).drop(columns=others, errors="ignore")


def _finished(cube: xr.DataTree, measure: str, scenario: Scenario) -> Iterator[Values]:
    for piece in pieces(cube, measure, scenario, [v.name for v in MEASURES[measure].variables]):
        yield {name: values[piece["status"] == DONE] for name, values in piece.items()}


def _assign(
    cube: xr.DataTree,
    table: pd.DataFrame,
    figures: Callable[[xr.DataTree, Design, Scenario], dict[str, float]],
    allow_import: bool = False,
) -> pd.DataFrame:
    """Add what `figures` gives for each row, from the plain cube at the row's point."""
    cubes, rows = {own.point: own for own in plain_cubes(cube, allow_import=allow_import)}, []
    for at in scenarios_of(table):
        _, plain, design = cubes[at.point]
        rows.append(figures(plain, design, Scenario(at.noise, at.n, at.m)))
    return table.assign(**{name: [row[name] for row in rows] for name in rows[0]})
