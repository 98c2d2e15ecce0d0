"""Which rows of a table are wanted, by the values of a cube's dimensions."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sps_workflow.analysis.points import Where, checked_where, sweeps_of, values_in
from sps_workflow.analysis.stored_runs import check_selection, labels_of
from sps_workflow.campaign.scenario import PLAIN_AXES
from sps_workflow.errors import InputError, choices

#: The dimensions that split a scenario into several rows, each with the option that gives those.
SPLITS = {"method": "methods", "offset": "methods", "statistic": "statistics", "claim": "claims"}

#: In place of n, in the row of a claim that is about all lengths together.
EVERY_N = "all"

Wanted = dict[str, list[Any]]  #: values, by the name of their dimension


def dimensions(cube: xr.DataTree) -> Wanted:
    """All that the tree holds."""
    plain = {name: np.atleast_1d(cube.coords[name].values).tolist() for name in PLAIN_AXES}
    splits: Wanted = {
        "method": labels_of(cube),
        "offset": labels_of(cube) and np.atleast_1d(cube.coords["offset"].values).tolist(),
        "statistic": labels_of(cube, "statistic"),
        "claim": sorted(cube.attrs["campaign"].get("claim") or ()),
    }
    return {name: own for name, own in splits.items() if own} | sweeps_of(cube) | plain


def tables_for(names: Collection[str], cubes: Collection[xr.DataTree]) -> set[str]:
    """The options that these dimensions imply. A sweep may have the name of one of them."""
    swept = {name for cube in cubes for name in sweeps_of(cube)}
    return {SPLITS[name] for name in names if name in SPLITS and name not in swept}


def wanted_of(
    cubes: Mapping[str, xr.DataTree], where: Where, **axes: Any
) -> dict[str, Wanted | None]:
    """For each cube, as it has them; None for one that has no such row.

    Each value must be in some cube. A cube that lacks the whole dimension keeps its rows.
    """
    held = {name: dimensions(cube) for name, cube in cubes.items()}
    every: Wanted = {}
    for name, values in (item for own in held.values() for item in own.items()):
        every[name] = list(dict.fromkeys([*every.get(name, ()), *values]))
    wanted: Wanted = {}
    for name, given in checked_where(where).items():
        if name not in every:
            remedy = choices(name, every)
            raise InputError(f"--where {name} names no sweep or other dimension here; {remedy}")
        wanted[name] = values_in(name, given, every[name])
    for name, given in ((name, own) for name, own in axes.items() if own is not None):
        if name in wanted:
            raise InputError(f"--{name} and --where {name} both choose rows; give one of them")
        wanted[name] = np.atleast_1d(given).tolist()
        check_selection(name, wanted[name], every[name])

    def narrowed(own: Wanted) -> Wanted | None:
        found = {key: [v for v in own[key] if v in wanted[key]] for key in wanted if key in own}
        return found if all(found.values()) else None

    result = {name: narrowed(own) for name, own in held.items()}
    if all(own is None for own in result.values()):
        raise InputError("no cube has a row with all the chosen values; choose others")
    return result


def chosen(table: pd.DataFrame, wanted: Wanted) -> pd.DataFrame:
    """By those of the dimensions that it has."""
    for name in (name for name in wanted if name in table):
        table = table[table[name].isin([*wanted[name], *[EVERY_N] * (name == "n")])]
    return table.reset_index(drop=True)


def keys_of(table: pd.DataFrame) -> list[str]:
    """The columns that name a row: any cube, its scenario, and what splits that."""
    names = list(map(str, table.columns))
    if "m" not in names:  # a scoreboard
        return names[: names.index("method") + 1]
    later = [key for key in SPLITS if key in names[names.index("m") :]]
    return names[: names.index(later[-1] if later else "m") + 1]
