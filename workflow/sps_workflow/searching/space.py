"""The campaigns of a search: one for each point of the unit cube, and the rounds that join them."""

import hashlib
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from sps_core.arrays import FloatArray
from sps_workflow.campaign import Campaign, design_of
from sps_workflow.campaign.definition import rewritten
from sps_workflow.campaign.search import Range, SearchSettings, value_at
from sps_workflow.campaign.sweeps import leaves, replaced
from sps_workflow.errors import InputError

#: The value of each key that a search moves, by its dotted name.
Point = dict[str, Any]

TRIAL = "search_trial"  #: the sweep over a round's points


def other_seed(seed: int, purpose: str) -> int:
    return int.from_bytes(hashlib.sha256(f"{seed} {purpose}".encode()).digest()[:6])


def resized(campaign: Campaign, replicates: int, wanted: Collection[str]) -> dict[str, Any]:
    """Its keys, with so many replicates for the `wanted` of `Design.counts`, and one for others."""
    values = campaign.to_dict()
    for name, count in design_of(campaign).counts.items():
        table, _, rest = name.partition(".")
        key = (table, *filter(None, rest.rpartition(".")[::2]))  # a label may have dots
        if count:
            values = replaced(values, key, replicates if name in {"replicates", *wanted} else 1)
    return values


class Space:
    def __init__(self, campaign: Campaign, settings: SearchSettings) -> None:
        values = {key: own for key, own in campaign.to_dict().items() if key != "search"}
        self.base = rewritten(campaign, values)
        self.ranges = [own._replace(is_whole=self._is_whole(own)) for own in settings.ranges()]
        self.dimensions = sum(len(own.free) for own in self.ranges)
        self.moves_n = any(own.key == ("n",) for own in self.ranges)
        #: How many scenarios one point has.
        self.scenarios = len(campaign.scenarios()) // (len(campaign.n) if self.moves_n else 1)
        self.faults: dict[str, str] = {}  #: why each point that was found illegal is so

    def _is_whole(self, own: Range) -> bool:
        """A number that the campaign keeps whole, or an argument that is written so throughout."""
        given = np.array(
            value_at(self.base.at(self.base.points()[0]).to_dict(), own.key), dtype=object
        )
        return all(type(x) is int for x in given.flat) and (
            own.is_whole or "arguments" not in own.key
        )

    def point(self, shares: FloatArray) -> Point:
        ends = np.cumsum([len(own.free) for own in self.ranges])[:-1]
        parts = zip(self.ranges, np.split(shares, ends), strict=True)
        return {own.name: own.at(part) for own, part in parts}

    def at(self, point: Point, **changes: Any) -> Campaign:
        """Raises InputError for an illegal one."""
        values = self.base.to_dict() | changes
        for own in self.ranges:
            values = replaced(values, own.key, point[own.name])
        return rewritten(self.base, values)

    def is_legal(self, point: Point) -> bool:
        try:
            self.at(point)
        except InputError as error:
            self.faults[repr(point)] = str(error)
            return False
        return True

    def rounds(
        self, values: dict[str, Any], points: Sequence[Point]
    ) -> Iterator[tuple[Campaign, list[int]]]:
        """Campaigns from these keys that hold all the points, each with the numbers of its own.

        The sweep `TRIAL` has those numbers. No sweep can set n, so each n gets a campaign, unless
        it is all that moves.
        """
        swept = [own for own in self.ranges if own.key != ("n",)]
        if not swept:
            sizes = sorted({point["n"] for point in points})
            yield rewritten(self.base, values | {"n": sizes}), list(range(len(points)))
            return
        for n in sorted({point.get("n", 0) for point in points}):
            numbers = [i for i, point in enumerate(points) if point.get("n", 0) == n]
            sweep: dict[str, Any] = {"values": numbers}
            for own in swept:
                sweep = replaced(sweep, own.key, [points[i][own.name] for i in numbers])
            keys = replaced(values, ("sweep", TRIAL), sweep) | ({"n": n} if n else {})
            yield rewritten(self.base, keys), numbers

    def without_other_methods(self, values: dict[str, Any], label: str) -> dict[str, Any]:
        """Those that a sweep or a range sets have to stay."""
        keys = [own.key for own in self.ranges]
        keys += [key for sweep in values.get("sweep", {}).values() for key, _ in leaves(sweep)]
        kept = {label, *(key[1] for key in keys if key[0] == "method")}
        return values | {
            "method": {k: own for k, own in values.get("method", {}).items() if k in kept}
        }
