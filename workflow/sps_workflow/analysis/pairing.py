"""Pair what two cubes have measured, by its definition and never by its label."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import xarray as xr

from sps_workflow.analysis.points import PlainCube, held_cubes
from sps_workflow.analysis.stored_runs import labels_of
from sps_workflow.campaign import Campaign, Scenario
from sps_workflow.campaign.code import is_edited
from sps_workflow.cube.tree import campaign_of
from sps_workflow.measures import MEASURES, Measure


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
    items, whole = defaultdict(list), campaign_of(tree)
    for cube in held_cubes(tree):
        prints = _marks(tree.attrs, other.attrs, whole, cube)
        for scenario in cube.campaign.scenarios():
            signals = [prints.get(name) for name in ("input", f"noise.{scenario.noise}")]
            key = _text([_scenario(cube.campaign, scenario), signals])
            for item, definition in _measured(cube, scenario):
                own = [prints.get(f"{name}.{value}") for name, value in item.place.items()]
                items[key, _text([item.measure.name, definition, own])].append(item)
    return items


def _marks(
    own: Mapping[Any, Any], other: Mapping[Any, Any], whole: Campaign, cube: PlainCube
) -> dict[str, list[str]]:
    """Of the functions that came from a notebook, where one name may stand for different code.

    A signal is known by its draws. Any other function is known by what both cubes have of it:
    the digest of its code, or else its results on a trial record, which earlier releases stored.
    """
    result, has_trials = {}, any(" at (" in key for key in other["fingerprint"])
    for key, table in cube.campaign.functions().items():
        if not table.is_anonymous:
            continue
        name = whole.signal_name(tuple(key.split(".", 1)), cube.point)
        digest, twin = (each.get("code", {}).get(table.function) for each in (own, other))
        values = own["fingerprint"].get(name, [])
        if not values and digest and is_edited(twin, digest) is not None:
            result[key] = [digest["code"], digest["values"]]
            continue
        if not values and has_trials:
            values = own["fingerprint"].get(f"{name} at {tuple(cube.campaign.orders)}", [])
        result[key] = [f"{value or 0:.5g}" for value in values]
    return result


def _scenario(campaign: Campaign, scenario: Scenario) -> list[Any]:
    """All that decides the law of its records. A fixed input is drawn by the seed."""
    signal = campaign.input
    return [
        campaign.model_dump(include={"system", "controller"}),
        campaign.structure,
        campaign.model and campaign.model.target,
        signal
        and signal.definition() | {"fixed": signal.fixed and signal.random and str(campaign.seed)},
        campaign.noise[scenario.noise].definition(),
        scenario.n,
        scenario.m,
    ]


def _measured(cube: PlainCube, scenario: Scenario) -> Iterator[tuple[Item, Any]]:
    campaign = cube.campaign
    for name, whole in MEASURES.items():
        if name not in cube.tree.children or not whole.replicates(campaign):
            continue
        for part in labels_of(cube.tree, whole.split) if whole.split else [None]:
            measure, place = whole.of(part), {whole.split: part} if whole.split else {}
            if "offset" not in measure.status.along:
                yield Item(cube, scenario, measure, place), measure.definition(campaign)
                continue
            for offset in cube.tree.coords["offset"].values.ravel().tolist():
                definition = measure.definition(campaign), _step(campaign, scenario.n, offset)
                yield Item(cube, scenario, measure, place | {"offset": offset}), definition


def _step(campaign: Campaign, n: int, offset: float) -> list[str]:
    """From θ* to the tested point, however the file divides it into direction and offset."""
    if not (campaign.power and offset):
        return []
    direction = campaign.power.vector(campaign.structure.parameter_names)
    return [f"{value + 0.0:.12g}" for value in offset * campaign.power.unit(n) * direction]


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
