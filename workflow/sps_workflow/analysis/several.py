"""Several cubes in one table."""

import contextlib
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath

import pandas as pd
import xarray as xr

from sps_workflow.analysis.rows import SPLITS, keys_of
from sps_workflow.campaign.scenario import PLAIN_AXES
from sps_workflow.cube.tree import AnyCube, campaign_of, opened
from sps_workflow.errors import InputError

Cubes = AnyCube | Sequence[AnyCube] | Mapping[str, AnyCube]

_LABELLED = "noise", "method", "statistic", "claim"

log = logging.getLogger(__name__)


def named(cubes: Cubes) -> dict[str, xr.DataTree]:
    """By the names in the column `cube`. One that is given by itself has the empty name."""
    if isinstance(cubes, list | tuple):
        cubes = dict(zip(names_of(cubes), cubes, strict=True))
    if not isinstance(cubes, dict):
        return {"": opened(cubes)}  # type: ignore[arg-type]
    if not cubes or ("" in cubes and len(cubes) > 1):
        raise InputError("give one cube or more, each with a name")
    return {str(name): opened(cube) for name, cube in cubes.items()}


def names_of(cubes: Sequence[AnyCube]) -> list[str]:
    """A tree's is its campaign's. A file's has no folder or suffix, if that tells them apart."""
    whole = [
        os.fspath(own)
        if isinstance(own, str | os.PathLike)
        else opened(own).attrs["campaign"]["name"]
        for own in cubes
    ]
    short = [PurePath(name).name.removesuffix(".zip").removesuffix(".zarr") for name in whole]
    for names in (short, whole):
        if len(set(names)) == len(names) and all(names):
            return names
    raise InputError(
        f"two cubes are called {max(whole, key=whole.count)}; give each once, or in Python give a "
        "dict of them"
    )


@contextlib.contextmanager
def naming(name: str, cubes: Mapping[str, xr.DataTree]) -> Iterator[None]:
    """Say which of several an error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}" if len(cubes) > 1 else str(error)) from None


def stacked(tables: Mapping[str, pd.DataFrame], cubes: Mapping[str, xr.DataTree]) -> pd.DataFrame:
    """With a first column for the cube. A sweep that a cube lacks is None in its rows."""
    each = list(tables.values())
    if any("cube" in table for table in each):
        raise InputError("a sweep is called cube, as the first column would be; query it alone")
    for difference in _differences(tables, cubes):
        log.warning("%s, so their rows are not on equal terms", difference)
    own_keys = [keys_of(table) for table in each]
    last = [name for name in (*PLAIN_AXES, *SPLITS) if all(name in own for own in own_keys)]
    sweeps = list(dict.fromkeys(name for own in own_keys for name in own if name not in last))
    columns = dict.fromkeys(["cube", *sweeps, *last, *(name for table in each for name in table)])
    rows = [{"cube": name} | row for name, own in tables.items() for row in own.to_dict("records")]
    gapped = {name: pd.Series([row.get(name) for row in rows], dtype=object) for name in sweeps}
    return pd.DataFrame(rows, columns=list(columns)).assign(**gapped)


def _differences(
    tables: Mapping[str, pd.DataFrame], cubes: Mapping[str, xr.DataTree]
) -> Iterator[str]:
    """What has one name in these rows, and another meaning in each cube."""
    first: dict[str, tuple[str, object]] = {}
    for name, table in tables.items():
        keys = campaign_of(cubes[name]).to_dict()
        meanings = {"the confidence": keys["confidence"]} if "nominal" in table else {}
        for kind in (kind for kind in _LABELLED if kind in table):
            meanings |= {
                f"the {kind} {label}": own | {"replicates": None}
                for label, own in (keys.get(kind) or {}).items()
                if (table[kind] == label).any()
            }
        if "offset" in table and keys.get("power"):
            meanings["the meaning of an offset"] = keys["power"] | {"offsets": None}
        for what, meaning in meanings.items():
            other, known = first.setdefault(what, (name, meaning))
            if known != meaning:
                yield f"{what} differs between {other} and {name}"
