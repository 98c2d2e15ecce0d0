"""The figure that a search is about, in each scenario of a cube, with its uncertainty."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from sps_core.arrays import FloatArray
from sps_workflow.analysis.claims.own import Own
from sps_workflow.analysis.points import held_cubes
from sps_workflow.campaign import Campaign, Design, design_of, designs_of
from sps_workflow.errors import InputError, choices
from sps_workflow.measures import DIMENSIONS, MEASURES, SHARES, measures_of, present
from sps_workflow.nearness import nearest
from sps_workflow.settings import shown
from sps_workflow.significance import exact_interval

#: The columns of a table of readings, after those that name its rows. A share has `trials`.
READING = ["value", "error", "trials"]


class Figure:
    """A variable of the summary, or the share of a bound."""

    def __init__(self, campaign: Campaign, name: str, where: Mapping[str, Any]) -> None:
        """Raises InputError unless the campaign has it."""
        design, designs = design_of(campaign), designs_of(campaign)
        measures = [own for own in measures_of(design).values() if own.replicates(design)]
        owners = {v.name: (own, v) for own in measures for v in present(own.summary, designs)}
        bounds = [label for label, own in design.claims.items() if own.has_share]
        if name not in (*owners, *bounds):
            fault = f"search: {shown(name)} is not in its cube"
            raise InputError(
                f"{campaign.source}: {fault}; {_remedy(design, name, [*bounds, *owners])}"
            )
        self.name, self._is_claim, axes = name, name in bounds, campaign.axes
        if not self._is_claim:
            axes |= {key: DIMENSIONS[key].values(designs) for key in owners[name][1].along}
        for key in (key for key in where if key not in axes):
            if others := [k for k, (_, own) in owners.items() if key in own.along]:
                meant = [k for k in others if k.endswith(name)] or others
                raise InputError(
                    f"{campaign.source}: search.where.{key} is no dimension of {name}; drop it, "
                    f"or search a figure that has it, such as {meant[0]}"
                )
        self.where = {key: _chosen(campaign.source, key, own, axes) for key, own in where.items()}
        self.is_share = self._is_claim or name in SHARES
        self.has_error = self.is_share or _error_of(name) in owners
        #: The keys of `Design.counts` that its runs are counted by.
        self.counts: set[str] = set()
        if self._is_claim:
            for value in design.claims[name].reads().values():
                is_own = value in design.statistics
                self.counts.add(f"statistic.{value}.replicates" if is_own else "region.replicates")
            return
        measure = owners[name][0]
        parts = (
            [self.where[measure.split]]
            if measure.split in self.where
            else axes.get(measure.split or "", [None])
        )
        self.counts = {measure.of(part).replicates_key() for part in parts}
        self.counts |= {"region.replicates"} if "proof.replicates" in self.counts else set()

    def read(self, cube: xr.DataTree) -> pd.DataFrame:
        """A row for each place that `where` leaves. An offset of 0 has no power, unless chosen."""
        table = self._of_claim(cube) if self._is_claim else self._of_summary(cube.to_dataset())
        table = rows_at(table, self.where)
        if "offset" in table and "offset" not in self.where and table["offset"].any():
            table = table[table["offset"] != 0]
        return table

    def _of_summary(self, summary: xr.Dataset) -> pd.DataFrame:
        value = summary[self.name]
        error, trials = (
            summary.get(_error_of(self.name), math.nan),
            xr.full_like(value, np.nan, float),
        )
        if self.name in SHARES:
            count, left_out = SHARES[self.name]
            lost: Any = summary[left_out] if left_out else 0
            is_at_truth = "offset" in getattr(lost, "dims", ()) and "offset" not in value.dims
            trials = summary[count] - (lost.sel(offset=0.0, drop=True) if is_at_truth else lost)
        if self.name == "statistic_mean":
            # Just where all values are 0 or 1, their variance is p (1 - p).
            known = summary["statistic_count"] - summary["statistic_undefined_count"]
            trials = known.where(abs(error**2 * (known - 1) - value * (1 - value)) < 1e-12)
        own = xr.Dataset(dict(zip(READING, (value, error, trials), strict=True)))
        return own.reset_coords(drop=True).to_dataframe(list(value.dims)).reset_index()

    def _of_claim(self, cube: xr.DataTree) -> pd.DataFrame:
        rows = []
        for plain in held_cubes(cube):
            for claim in (own for own in Own.made_of(plain) if own.label == self.name):
                assert isinstance(claim, Own)
                held, trials = claim.evidence.share
                place = dict(plain.point) | {"noise": claim.noise, "n": claim.n, "m": claim.m}
                reading = held / trials if trials else math.nan, math.nan, trials
                rows.append(place | dict(zip(READING, reading, strict=True)))
        return pd.DataFrame(rows)


def rows_at(readings: pd.DataFrame, place: Mapping[str, Any]) -> pd.DataFrame:
    """A row that spans a dimension, as a claim about all n does, is at each of its values."""
    for key, value in place.items():
        readings = readings[(readings[key] == value) | readings[key].isna()]
    return readings


def interval(readings: pd.DataFrame, risk: float = 0.05) -> FloatArray:
    """(2, rows): exact for a share, and otherwise by the standard error; NaN without one."""
    value, error, trials = readings[READING].to_numpy(np.float64).T
    half, exact = -ndtri(risk / 2) * error, exact_interval(np.round(value * trials), trials, risk)
    return np.where(np.isnan(trials), [value - half, value + half], exact)


def _remedy(design: Design, name: str, valid: list[str]) -> str:
    if name in design.statistics:
        return f"use statistic_mean or statistic_median, with where.statistic = {shown(name)}"
    if name in design.claims:
        return "of the claims, only a bound has a share"
    for measure in MEASURES.values():
        if not measure.replicates(design) and any(v.name == name for v in measure.summary):
            key = f"{measure.table}.{measure.counted_by}"
            return f"it needs the runs that {key} counts; add that table"
    return choices(name, valid)


def _error_of(name: str) -> str:
    return "statistic_se" if name == "statistic_mean" else f"{name}_se"


def _chosen(source: str, key: str, given: Any, axes: Mapping[str, list[Any]]) -> Any:
    if key not in axes:
        remedy = choices(key, axes)
        raise InputError(f"{source}: search.where.{key} is no dimension of that figure; {remedy}")
    if (
        value := nearest(float(given), axes[key]) if type(given) in (int, float) else given
    ) not in axes[key]:
        remedy = choices(str(given), map(str, axes[key]))
        raise InputError(f"{source}: search.where.{key} = {shown(given)} is not there; {remedy}")
    return value
