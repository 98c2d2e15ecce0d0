"""Read finished runs out of a cube's tree, a bounded piece at a time."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sps_core.arrays import FloatArray, IntArray
from sps_core.methods.method import ranks
from sps_workflow.campaign import Scenario
from sps_workflow.errors import InputError, choices
from sps_workflow.measures import DONE, FAILED, PENDING

_PIECE = 2**20


class RankCounts(NamedTuple):
    counts: IntArray  #: of the ranks 1 … m
    impossible: int  #: finished runs with any other rank
    degenerate: int  #: finished runs without an ellipsoid, as when rounding hides the noise
    failed: int
    pending: int
    undefined: int = 0  #: finished runs in which a method has no p-value

    @property
    def runs(self) -> int:
        """That have a rank."""
        return int(self.counts.sum()) + self.impossible


class RegionTable(NamedTuple):
    """The regions of one noise and m. Arrays are (n, replicate), with n ascending."""

    n: IntArray
    values: dict[str, FloatArray]  #: NaN where not done, or not in the cube's format
    done: NDArray[np.bool_]
    failed: int
    pending: int


def pieces(
    cube: xr.DataTree, group: str, scenario: Scenario, names: Iterable[str], **place: Any
) -> Iterator[dict[str, NDArray[Any]]]:
    """`status` and the named variables of one scenario, as far as the cube's format has them.

    `place` gives values of further dimensions.
    """
    node, place = cube[group], place | scenario._asdict()
    names = [name for name in names if name in node.variables]
    index = {key: node.indexes[key].get_loc(v) for key, v in place.items() if key in node.dims}
    for start in range(0, node.sizes["replicate"], step := _PIECE // node.sizes.get("offset", 1)):
        index["replicate"] = slice(start, start + step)
        # The status comes first, so that a run that ends meanwhile is pending and not half-read.
        variables = {name: node.variables[name] for name in ("status", *names)}
        yield {
            name: _load(v.data[tuple(index.get(str(d), slice(None)) for d in v.dims)])
            for name, v in variables.items()
        }


def labels_of(cube: xr.DataTree, dimension: str = "method") -> list[str]:
    """Of the methods on trial that the tree holds, or of its statistics."""
    is_there = f"{dimension}s" in cube.children
    return np.atleast_1d(cube.coords[dimension].values).tolist() if is_there else []


def method_counts(cube: xr.DataTree, scenario: Scenario, label: str) -> RankCounts:
    """The ranks that a method's p-values at θ* amount to."""
    counts, states = np.zeros(scenario.m, dtype=np.int64), np.zeros(3, dtype=np.int64)
    for piece in pieces(cube, "methods", scenario, ["p_value"], method=label, offset=0.0):
        found = ranks(piece["p_value"][piece["status"] == DONE], scenario.m)
        counts += np.bincount(found[~np.isnan(found)].astype(np.int64) - 1, minlength=scenario.m)
        states += np.bincount(piece["status"].astype(np.int64), minlength=3)
    pending, done, failed = states.tolist()
    return RankCounts(counts, 0, 0, failed, pending, done - int(counts.sum()))


def rank_counts(cube: xr.DataTree, scenario: Scenario) -> RankCounts:
    counts, states = np.zeros(scenario.m, dtype=np.int64), np.zeros(3, dtype=np.int64)
    degenerate = 0
    for piece in pieces(cube, "runs", scenario, ["true_rank", "ellipsoid_statistic"]):
        done = piece["status"] == DONE
        found = piece["true_rank"][done]
        degenerate += int(np.sum(done & np.isnan(piece.get("ellipsoid_statistic", 0.0))))
        possible = found[(found >= 1) & (found <= scenario.m)].astype(np.int64)
        counts += np.bincount(possible - 1, minlength=scenario.m)
        states += np.bincount(piece["status"].astype(np.int64), minlength=3)
    impossible = states[DONE] - counts.sum()
    return RankCounts(
        counts, int(impossible), degenerate, int(states[FAILED]), int(states[PENDING])
    )


def sound_counts(cube: xr.DataTree, scenario: Scenario, label: str | None) -> RankCounts:
    """The ranks of SPS or of a method, in only those runs that are not degenerate."""

    def whole(group: str, name: str, **place: Any) -> FloatArray:
        own = pieces(cube, group, scenario, [name], **place)
        return np.concatenate([np.where(x["status"] == DONE, x[name], np.nan) for x in own])

    if label is None:
        found = whole("runs", "true_rank")
    else:
        found = ranks(whole("methods", "p_value", method=label, offset=0.0), scenario.m)
    found = found[~np.isnan(whole("runs", "ellipsoid_statistic")[: len(found)] + found)]
    return RankCounts(np.bincount(found.astype(np.int64) - 1, minlength=scenario.m), 0, 0, 0, 0)


def region_table(
    cube: xr.DataTree, noise: str, m: int, names: Iterable[str], group: str = "regions"
) -> RegionTable:
    data, names = cube[group].to_dataset(), list(names)
    data = data[[name for name in ("status", *names) if name in data]].sel(noise=noise, m=m)
    if not data.indexes["n"].is_monotonic_increasing:
        data = data.sortby("n")
    status = _load(data["status"].data)
    done = status == DONE
    values = {name: np.full(done.shape, np.nan) for name in names}
    for name in values.keys() & data.keys():
        values[name] = _load(data[name].data).astype(np.float64)
        values[name][~done] = np.nan
    failed, pending = (int(np.sum(status == state)) for state in (FAILED, PENDING))
    return RegionTable(data["n"].values, values, done, failed, pending)


def check_selection(key: str, wanted: Iterable[Any], valid: list[Any]) -> None:
    for value in wanted:
        if value not in valid:
            remedy = choices(str(value), map(str, valid))
            raise InputError(f"--{key} {value} is not in this cube; {remedy}")


def _load(data: Any) -> NDArray[Any]:
    """In this thread, whichever Dask cluster happens to be the default."""
    return np.asarray(data.compute(scheduler="synchronous") if hasattr(data, "compute") else data)
