"""What a cube holds and where: its campaign, the order of its coordinates, and its blocks."""

import dataclasses
import hashlib
import itertools
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sps_workflow.campaign import Campaign, Design, Scenario, Value, design_of, designs_of
from sps_workflow.campaign.code import Digest
from sps_workflow.campaign.definition import findings_of
from sps_workflow.campaign.sources import Origin
from sps_workflow.errors import InputError
from sps_workflow.measures import DIMENSIONS, MEASURES, Measure, Variable, measures_of, present
from sps_workflow.simulation.declarations import Doubts
from sps_workflow.simulation.fingerprint import Fingerprint

FORMAT_VERSION = 3


class Block(NamedTuple):
    """The consecutive runs of one scenario that fill one chunk of each of a measure's variables."""

    measure: str
    scenario: Scenario
    number: int
    part: str | None = None  #: the value of the measure's `split`


@dataclass(frozen=True)
class Layout:
    campaign: Campaign  #: its axes are in the stored order
    block_sizes: dict[str, int]  #: by measure; absent while a measure has no runs
    fingerprint: Fingerprint
    versions: list[dict[str, str]]  #: of every installation that added runs
    complete: bool = False  #: every run was stored once, so an absent chunk is a lost one
    oldest_format: int = FORMAT_VERSION  #: of any block; it may lack variables that came later
    doubts: Doubts = field(default_factory=dict)
    earlier_orders: dict[str, list[Any]] = field(default_factory=dict)  #: before an extension
    summarised: bool = False  #: the stored summary is that of all the runs
    code: dict[str, Digest] = field(default_factory=dict)  #: of the user's functions, by name

    @classmethod
    def from_attributes(cls, attributes: dict[str, Any], source: str, origin: Origin) -> Self:
        if attributes["format_version"] not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"{source} has cube format {attributes['format_version']}, and this release reads "
                f"formats 1 to {FORMAT_VERSION}; upgrade sps-workflow"
            )
        campaign = stored_campaign(attributes, source, origin)
        return cls(
            campaign,
            **{
                key: attributes[key]
                for key in ("block_sizes", "fingerprint", "versions", "complete")
            },
            oldest_format=attributes.get("oldest_format", 1),
            doubts=attributes.get("doubts", {}),
            earlier_orders={name: attributes.get(f"{name}_order", []) for name in DIMENSIONS},
            summarised=attributes.get("summarised", attributes["complete"]),
            code=attributes.get("code", {}),
        )

    def attributes(self) -> dict[str, Any]:
        known = {"limits": self.campaign.limits, "findings": findings_of(self.campaign)}
        return {
            "format_version": FORMAT_VERSION,
            "campaign": self.campaign.to_dict(),
            "noise_order": list(self.campaign.noise),
            "sweep_order": list(self.campaign.sweeps),
            **{f"{name}_order": values for name, values in self.orders.items()},
            "block_sizes": self.block_sizes,
            "fingerprint": self.fingerprint,
            "versions": self.versions,
            "complete": self.complete,
            "oldest_format": self.oldest_format,
            "doubts": self.doubts,
            "summarised": self.summarised,
            "code": self.code,
        } | {name: values for name, values in known.items() if values}

    @cached_property
    def revision(self) -> str:
        return revision(self.attributes())

    @cached_property
    def design(self) -> Design:
        """That of the first point, whose sizes and labels all points share."""
        return design_of(self.campaign)

    @cached_property
    def designs(self) -> list[Design]:
        return designs_of(self.campaign)

    def design_at(self, scenario: Scenario) -> Design:
        return design_of(self.campaign, scenario.point)

    @cached_property
    def has_functions(self) -> bool:
        return bool(self.campaign.functions())

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.campaign.axes.values()))

    @cached_property
    def scenarios(self) -> list[Scenario]:
        return self.campaign.scenarios()

    @cached_property
    def _positions(self) -> list[dict[Value, int]]:
        return [{value: i for i, value in enumerate(axis)} for axis in self.campaign.axes.values()]

    def position(self, scenario: Scenario) -> tuple[int, ...]:
        return tuple(axis[value] for axis, value in zip(self._positions, scenario, strict=True))

    @cached_property
    def measures(self) -> dict[str, Measure]:
        return measures_of(self.design)

    @cached_property
    def shown(self) -> dict[str, list[Any]]:
        """The values of the dimensions that the measures add, as they are computed and shown."""
        dimensions = (d for measure in self.measures.values() for d in measure.dimensions)
        return {d.variable.name: d.values(self.designs) for d in dimensions}

    @cached_property
    def orders(self) -> dict[str, list[Any]]:
        """The same in the stored order, to which an extension can only append."""
        return {
            name: list(dict.fromkeys([*self.earlier_orders.get(name, ()), *values]))
            for name, values in self.shown.items()
        }

    def in_stored_order(self, variable: Variable, summary: NDArray[Any]) -> NDArray[Any]:
        """From a summary whose further dimensions are as they are `shown`."""
        for axis, name in enumerate(variable.along, len(self.shape)):
            summary = summary.take([self.shown[name].index(v) for v in self.orders[name]], axis)
        return summary

    def variables(self, block: Block) -> list[Variable]:
        """Those that it stores, beside its status."""
        return present(MEASURES[block.measure].variables, [self.design_at(block.scenario)])

    def block_size(self, measure: str) -> int:
        return self.block_sizes.get(measure, 1)

    def chunk_shape(self, measure: str, variable: Variable) -> tuple[int, ...]:
        """Within one scenario."""
        return tuple(
            DIMENSIONS[name].room(self.design, bool(self.campaign.sweeps))
            if name in DIMENSIONS
            else self.block_size(measure)
            for name in run_dimensions(variable)
        )

    def parts(self, measure: str) -> list[Any]:
        split = MEASURES[measure].split
        return self.shown[split] if split else [None]

    def numbers(self, measure: str, part: str | None) -> range:
        """Of the blocks of one scenario and part."""
        total = MEASURES[measure].of(part).replicates(self.design)
        return range(-(-total // self.block_size(measure)))

    def block_count(self, measure: str) -> int:
        """Of each scenario."""
        return sum(len(self.numbers(measure, part)) for part in self.parts(measure))

    def blocks(self, measure: str, scenario: Scenario) -> Iterator[Block]:
        for part in self.parts(measure):
            yield from (Block(measure, scenario, k, part) for k in self.numbers(measure, part))

    def all_blocks(self) -> Iterator[Block]:
        for measure, scenario in itertools.product(self.measures, self.scenarios):
            yield from self.blocks(measure, scenario)

    def blocks_from(self, first: Block) -> Iterator[Block]:
        """This block and all of its measure that follow it."""
        start = int(np.ravel_multi_index(self.position(first.scenario), self.shape))
        blocks = (b for s in self.scenarios[start:] for b in self.blocks(first.measure, s))
        return itertools.dropwhile(lambda block: block != first, blocks)

    def replicates(self, block: Block) -> range:
        size = self.block_size(block.measure)
        total = MEASURES[block.measure].of(block.part).replicates(self.design)
        return range(block.number * size, min((block.number + 1) * size, total))


def run_dimensions(variable: Variable) -> tuple[str, ...]:
    """Those of a variable of a measure, after the scenario's."""
    others = [name for name in variable.along if name != "parameter"]
    return *others, "replicate", *variable.along[len(others) :]


def stored_campaign(attributes: dict[Any, Any], source: str, origin: Origin) -> Campaign:
    """JSON need not keep the order of a table's keys, so the attributes give it apart."""
    values = dict(attributes["campaign"])
    for table in ("noise", "sweep"):
        if order := attributes.get(f"{table}_order"):
            values[table] = {name: values[table][name] for name in order}
    known = {name: attributes.get(name, {}) for name in ("limits", "findings")}
    return Campaign.from_dict(values, source, dataclasses.replace(origin, **known))


def revision(attributes: dict[str, Any]) -> str:
    """Changes with whatever decides the contents of a chunk."""
    campaign = {k: v for k, v in attributes["campaign"].items() if k != "claim"} | {"name": ""}
    decisive = campaign, attributes["noise_order"], attributes["block_sizes"]
    return hashlib.sha256(json.dumps(decisive, sort_keys=True).encode()).hexdigest()[:16]
