"""What a cube holds and where: its campaign, the order of its coordinates, and its blocks."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from sps_core.data import MOST_PARAMETERS
from sps_workflow.campaign import Campaign, Scenario, Value
from sps_workflow.campaign.sources import Origin
from sps_workflow.errors import InputError
from sps_workflow.measures import MEASURES, Variable
from sps_workflow.simulation.declarations import Doubts
from sps_workflow.simulation.fingerprint import Fingerprint

FORMAT_VERSION = 2


class Block(NamedTuple):
    """The consecutive runs of one scenario that fill one chunk of each of a measure's variables."""

    measure: str
    scenario: Scenario
    number: int


@dataclass(frozen=True)
class Layout:
    campaign: Campaign  #: its axes are in the stored order
    block_sizes: dict[str, int]  #: by measure; absent while a measure has no runs
    fingerprint: Fingerprint
    versions: list[dict[str, str]]  #: of every installation that added runs
    complete: bool = False  #: every run was stored once, so an absent chunk is a lost one
    oldest_format: int = FORMAT_VERSION  #: of any block; it may lack variables that came later
    doubts: Doubts = field(default_factory=dict)
    earlier_parameters: Sequence[str] = ()  #: of the cube before an extension, in its order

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
            earlier_parameters=attributes.get("parameter_order", ()),
        )

    def attributes(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "campaign": self.campaign.to_dict(),
            "noise_order": list(self.campaign.noise),
            "sweep_order": list(self.campaign.sweeps),
            "parameter_order": self.parameters,
            "block_sizes": self.block_sizes,
            "fingerprint": self.fingerprint,
            "versions": self.versions,
            "complete": self.complete,
            "oldest_format": self.oldest_format,
            "doubts": self.doubts,
        }

    @cached_property
    def revision(self) -> str:
        return revision(self.attributes())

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
    def parameters(self) -> list[str]:
        """The stored order, to which an extension can only append."""
        return list(dict.fromkeys([*self.earlier_parameters, *self.campaign.parameter_names()]))

    @property
    def parameter_room(self) -> int:
        """A chunk's width. Added points may have other orders, and empty columns take no space."""
        return 2 * MOST_PARAMETERS + 1 if self.campaign.sweeps else self.campaign.d

    def block_size(self, measure: str) -> int:
        return self.block_sizes.get(measure, 1)

    def chunk_shape(self, measure: str, variable: Variable) -> tuple[int, ...]:
        """Within one scenario."""
        return (self.block_size(measure), *[self.parameter_room] * variable.per_parameter)

    def block_count(self, measure: str) -> int:
        """Of each scenario."""
        return -(-MEASURES[measure].replicates(self.campaign) // self.block_size(measure))

    def blocks(self, measure: str, scenario: Scenario) -> Iterator[Block]:
        return (Block(measure, scenario, number) for number in range(self.block_count(measure)))

    def blocks_from(self, first: Block) -> Iterator[Block]:
        """This block and all of its measure that follow it."""
        scenarios, count = self.scenarios, self.block_count(first.measure)
        start = int(np.ravel_multi_index(self.position(first.scenario), self.shape)) * count
        start += first.number
        for index in range(start, len(scenarios) * count):
            yield Block(first.measure, scenarios[index // count], index % count)

    def replicates(self, block: Block) -> range:
        size = self.block_size(block.measure)
        total = MEASURES[block.measure].replicates(self.campaign)
        return range(block.number * size, min((block.number + 1) * size, total))


def stored_campaign(attributes: dict[Any, Any], source: str, origin: Origin) -> Campaign:
    """JSON need not keep the order of a table's keys, so the attributes give it apart."""
    values = dict(attributes["campaign"])
    for table in ("noise", "sweep"):
        if order := attributes.get(f"{table}_order"):
            values[table] = {name: values[table][name] for name in order}
    return Campaign.from_dict(values, source, origin)


def revision(attributes: dict[str, Any]) -> str:
    """Changes with whatever decides the contents of a chunk."""
    campaign = attributes["campaign"] | {"name": ""}
    decisive = campaign, attributes["noise_order"], attributes["block_sizes"]
    return hashlib.sha256(json.dumps(decisive, sort_keys=True).encode()).hexdigest()[:16]
