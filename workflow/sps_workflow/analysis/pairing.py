"""Pair what two cubes have measured, by its definition and never by its label."""

import contextlib
import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import xarray as xr

from sps_workflow.analysis.points import PlainCube, held_cubes
from sps_workflow.analysis.stored_runs import labels_of
from sps_workflow.campaign import Design, Scenario
from sps_workflow.campaign.code import is_edited
from sps_workflow.cube.tree import campaign_of
from sps_workflow.errors import InputError
from sps_workflow.functions import NamedFunction
from sps_workflow.measures import Measure, parts_of
from sps_workflow.systems.system import Key


class Item(NamedTuple):
    """The runs of one measure in one scenario; of one method at one offset, or of one statistic."""

    cube: PlainCube
    scenario: Scenario  #: of the plain cube
    measure: Measure
    place: dict[str, Any]  #: along the measure's own dimensions

    def subject(self) -> str:
        """What it is, beside its scenario."""
        place = [f"{name} {value}" for name, value in self.place.items()]
        return ", ".join([self.measure.name, *place])

    def where(self) -> Scenario:
        return Scenario.of(dict(self.cube.point) | self.scenario._asdict())


class Pairing(NamedTuple):
    pairs: list[tuple[Item, Item]]
    only_first: list[str]
    only_second: list[str]


def pair(first: xr.DataTree, second: xr.DataTree) -> Pairing:
    ones, others = _items(first, second), _items(second, first)
    pairs = [
        (own[i % len(own)], twins[i % len(twins)])
        for key, own in ones.items()
        if (twins := others.get(key))
        for i in range(max(len(own), len(twins)))
    ]
    return Pairing(pairs, _lacking(ones, others), _lacking(others, ones))


Items = dict[tuple[str, str], list[Item]]  #: by the definitions of the scenario and of the rest


def _items(tree: xr.DataTree, other: xr.DataTree) -> Items:
    items, marks = defaultdict(list), _Marks(tree, other)
    for cube in held_cubes(tree):
        for scenario in cube.design.scenarios():
            tables = ("system",), ("input",), ("noise", scenario.noise)
            signals = [marks.of(cube, table) for table in tables]
            records = _text([_records(cube.design, scenario), signals])
            for item, key in _measured(cube, scenario):
                own = [marks.of(cube, (name, value)) for name, value in item.place.items()]
                items[records, _text([item.measure.name, key, own])].append(item)
    return items


class _Marks:
    """Of the functions that came from a notebook, where one name may stand for different code.

    A signal is known by its draws. Any other function is known by what both cubes have of it:
    the digest of its code, or else its results on a trial record, which earlier releases stored.
    """

    def __init__(self, own: xr.DataTree, other: xr.DataTree) -> None:
        self._campaign, self._prints = campaign_of(own), own.attrs["fingerprint"]
        self._digests, self._twins = (tree.attrs.get("code", {}) for tree in (own, other))
        self._has_trials = any(" at (" in key for key in other.attrs["fingerprint"])

    def of(self, cube: PlainCube, table: tuple[str, ...]) -> list[str] | None:
        design = cube.design
        labelled: dict[str, Mapping[str, Any]] = {
            "noise": design.noise,
            "method": design.methods,
            "statistic": design.statistics,
        }
        single = {"system": design.system.function, "input": design.input}
        own = single[table[0]] if len(table) == 1 else labelled.get(table[0], {}).get(table[1])
        if not (isinstance(own, NamedFunction) and own.is_anonymous):
            return None
        name = self._campaign.signal_name(table, cube.point)
        values, digest = self._prints.get(name, []), self._digests.get(own.function)
        if not values and digest and is_edited(self._twins.get(own.function), digest) is not None:
            return [digest["code"], digest["values"]]
        if not values and self._has_trials:
            with contextlib.suppress(InputError):  # those releases had no system without orders
                orders = tuple(self._campaign.at(cube.point).orders)
                values = self._prints.get(f"{name} at {orders}", [])
        return [f"{value or 0:.5g}" for value in values]


def _records(design: Design, scenario: Scenario) -> list[Any]:
    """All that decides their law. An input that all replicates share is drawn by the seed."""
    is_drawn_once = design.input and design.input.fixed and design.input.random
    found = design.system.theta(scenario.n).tolist() if design.system.function else []
    return [
        design.key(scenario.noise),
        [f"{value:.9g}" for value in found],
        str(design.seed) if is_drawn_once else None,
        scenario.n,
        scenario.m,
    ]


def _measured(cube: PlainCube, scenario: Scenario) -> Iterator[tuple[Item, Key]]:
    """An offset is known by its point, however the file divides that into direction and offset."""
    _, tree, design = cube
    for part, measure in parts_of(design):
        split, key = measure.split, measure.key(design, scenario.noise)
        if measure.name not in tree.children or (split and part not in labels_of(tree, split)):
            continue
        place = {split: part} if split else {}
        if "offset" not in measure.status.along:
            yield Item(cube, scenario, measure, place), key
            continue
        steps = dict(zip(design.offsets, design.steps(scenario.n), strict=True))
        for offset in tree.coords["offset"].values.ravel().tolist():
            step = [f"{value + 0.0:.12g}" for value in steps[offset]]
            yield Item(cube, scenario, measure, place | {"offset": offset}), key | {"power": step}


def _text(definition: Any) -> str:
    return json.dumps(definition, sort_keys=True)


def _lacking(own: Items, others: Items) -> list[str]:
    """Whole scenarios, and then what the shared ones lack, each said once."""
    shared = {scenario for scenario, _ in others}
    scenarios, parts = dict[str, None](), defaultdict(set)
    for key, items in own.items():
        for item in items if key not in others else ():
            if key[0] in shared:
                parts[item.subject()].add(item.where())
            else:
                scenarios[f"the scenario {item.where()}"] = None
    return [
        *scenarios,
        *(
            f"{what}, in {len(at)} shared scenario{'s' * (len(at) > 1)}"
            for what, at in parts.items()
        ),
    ]
