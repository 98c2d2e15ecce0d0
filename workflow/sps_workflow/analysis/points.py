"""Choose among the points of a swept cube. Each of them reads as the cube of a plain campaign."""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sps_workflow.campaign import Campaign, Design, Point, Value, design_of
from sps_workflow.campaign.scenario import PLAIN_AXES
from sps_workflow.cube.tree import AnyCube, campaign_of, opened
from sps_workflow.errors import InputError, choices
from sps_workflow.nearness import nearest

#: One value or several, by the name of a sweep.
Where = Mapping[str, Any] | None


class PlainCube(NamedTuple):
    point: Point
    tree: xr.DataTree
    design: Design


def sweeps_of(cube: xr.DataTree) -> dict[str, list[Value]]:
    """The values that the tree holds of each sweep, which `sel` may have narrowed."""
    names = cube.attrs.get("sweep_order", [])
    if lost := [name for name in names if name not in cube.coords]:
        raise InputError(f"the tree has lost the coordinate {lost[0]}; select without drop=True")
    return {name: np.atleast_1d(cube.coords[name].values).tolist() for name in names}


def select(cube: AnyCube, where: Where = None) -> xr.DataTree:
    cube = opened(cube)
    sweeps, chosen = sweeps_of(cube), {}
    for name, wanted in checked_where(where).items():
        if name not in sweeps:
            remedy = choices(name, sweeps) if sweeps else "its campaign has none"
            raise InputError(f"--where {name} names no sweep of this cube; {remedy}")
        found = values_in(name, wanted, sweeps[name])
        if name in cube.dims:
            chosen[name] = found
    return cube.sel(chosen) if chosen else cube


def checked_where(where: Where) -> Mapping[str, Any]:
    if not isinstance(where, Mapping | None):
        raise InputError(f'where = {where!r} is not valid; give a dict, such as {{"pole": 0.9}}')
    return where or {}


def values_in(name: str, wanted: Any, values: list[Value]) -> list[Value]:
    """Those of a dimension's `values` that are meant by one or several `wanted` ones."""
    given = [wanted] if np.isscalar(wanted) else list(wanted)
    if not (found := {_value(name, value, values) for value in given}):
        raise InputError(f"--where {name} has no value; give one or more")
    return [value for value in values if value in found]


def points_of(cube: xr.DataTree) -> list[Point]:
    lines = ([(name, value) for value in values] for name, values in sweeps_of(cube).items())
    return list(itertools.product(*lines))


def plain_cubes(cube: xr.DataTree, *, allow_import: bool = False) -> Iterator[PlainCube]:
    campaign = campaign_of(cube, allow_import=allow_import)
    for point in points_of(cube):
        yield PlainCube(
            point, _at(cube, campaign, point) if point else cube, design_of(campaign, point)
        )


def held_cubes(cube: xr.DataTree) -> list[PlainCube]:
    """The same, where each design has only the scenarios that the tree still holds."""
    if lost := [name for name in PLAIN_AXES if name not in cube.dims]:
        raise InputError(f"the tree has lost the dimension {lost[0]}; select with a list of values")
    held = {name: cube.coords[name].values.tolist() for name in PLAIN_AXES}

    def narrowed(design: Design) -> Design:
        noise = {label: design.noise[label] for label in held["noise"]}
        return dataclasses.replace(design, noise=noise, n=held["n"], m=held["m"])

    return [own._replace(design=narrowed(own.design)) for own in plain_cubes(cube)]


def drawable(cube: AnyCube) -> xr.DataTree:
    """With the dimension `noise` even if one label was selected, since each label gets a panel."""
    tree = opened(cube)
    if lost := [
        name for name in ("n", "m", "method") if name in tree.coords and name not in tree.dims
    ]:
        raise InputError(f"the tree has lost the dimension {lost[0]}; select with a list of values")
    if "noise" in tree.dims:
        return tree
    label, nodes = tree.coords["noise"].item(), {}
    for node in tree.subtree:
        own = node.to_dataset().drop_vars("noise", errors="ignore")
        nodes[node.path] = own if node.name == "records" else own.expand_dims(noise=[label])
    return xr.DataTree.from_dict(nodes)


def only_point(cube: AnyCube, where: Where = None, *, allow_import: bool = False) -> PlainCube:
    cube = select(drawable(cube), where)
    for name, values in sweeps_of(cube).items():
        if len(values) > 1:
            raise InputError(
                f"this needs one value of the sweep {name}; give --where {name}={values[0]}, for "
                f"example, or in Python cube.sel({name}={values[0]!r})"
            )
    return next(plain_cubes(cube, allow_import=allow_import))


def _at(cube: xr.DataTree, campaign: Campaign, point: Point) -> xr.DataTree:
    plain, doubts = campaign.at(point), cube.attrs.get("doubts", {})
    index = {name: value for name, value in point if name in cube.dims}
    tree = cube.sel(index | {"parameter": plain.parameter_names()})
    keys = {label: campaign.signal_name(("noise", label), point) for label in plain.noise}
    tree.attrs = cube.attrs | {
        "campaign": plain.to_dict(),
        "sweep_order": [],
        "doubts": {f"noise.{label}": doubts[key] for label, key in keys.items() if key in doubts},
    }
    return tree


def _value(name: str, given: Any, values: list[Value]) -> Any:
    """Text from a command line may stand for a number."""
    value = str(given)
    if numbers := [own for own in values if not isinstance(own, str)]:
        with contextlib.suppress(TypeError, ValueError):
            if (number := nearest(float(given), numbers)) in values:
                return number
    if value not in values:
        shown = [str(v) for v in (values if len(values) <= 20 else [*values[:10], "…", values[-1]])]
        raise InputError(
            f"--where {name}={given} is not in this cube; choose from {', '.join(shown)}"
        )
    return value
