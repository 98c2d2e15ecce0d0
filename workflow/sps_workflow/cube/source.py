"""A stored cube from which another takes its runs. It is only read.

Runs are copied, and not chunks, so the new cube is laid out like a fresh one. A block that is not
yet copied is a pending block like any other, and an interrupted copy is an unfinished cube.
"""

import functools
import os

import numpy as np

from sps_workflow.campaign import Campaign, Scenario
from sps_workflow.cube.extension import check_fit, with_stored_numbers
from sps_workflow.cube.layout import Block, Layout
from sps_workflow.cube.read_ahead import Reader
from sps_workflow.cube.storage import Location, Storage
from sps_workflow.cube.store import Contents, Cube, own_values
from sps_workflow.cube.survey import survey
from sps_workflow.errors import InputError
from sps_workflow.measures import DONE, FAILED, MEASURES


class Source:
    def __init__(self, location: Location, campaign: Campaign, out: Storage | None = None) -> None:
        """It must fit the campaign, and every chunk is checked."""
        if not isinstance(location, str | os.PathLike):
            raise InputError(f"a {type(location).__name__} is no source; give the cube's path")
        self.cube = Cube.open(location)
        self.layout, name = self.cube.layout, self.cube.storage.name
        if out and f"{_place(out)}/".startswith(f"{_place(self.cube.storage)}/"):
            raise InputError(
                f"{out.name} would be written into its own source, {name}; choose another --out, "
                "or drop --from to extend that cube"
            )
        campaign = with_stored_numbers(campaign, self.layout.campaign)
        check_fit(campaign, self.layout.campaign, "run without --from")
        if damage := survey(self.cube, reader := Reader(self.cube)).damage:
            raise InputError(
                f"{name} is damaged ({damage[0]}), so nothing was copied; fetch it again, or run "
                "its own campaign to repair it"
            )
        self._read = functools.lru_cache(maxsize=2)(reader.read)
        self._scenarios = set(self.layout.scenarios)

    def count(self, layout: Layout, block: Block) -> int:
        """Of the runs that it has for a block of a cube that is yet to be made."""
        cube = Cube(self.cube.storage, layout)
        return self.supply(cube, block, cube.blank(block))

    def supply(self, cube: Cube, block: Block, contents: Contents) -> int:
        """Put into `contents` the finished runs that they lack, and say how many those are."""
        if not (own := self._twin(cube, block)):
            return 0
        wanted, size, count = cube.layout.replicates(block), self.layout.block_size(own.measure), 0
        numbers = self.layout.numbers(own.measure, own.part)
        for number in numbers[wanted.start // size : -(-wanted.stop // size)]:
            stored = self._read(own._replace(number=number))
            replicates = number * size + np.flatnonzero(stored.status == DONE)
            replicates = replicates[(replicates >= wanted.start) & (replicates < wanted.stop)]
            replicates = replicates[contents.status[replicates - wanted.start] != DONE]
            for name, values in contents.values.items():
                values[replicates - wanted.start] = stored.values[name][replicates - number * size]
            for message, rows in stored.warnings.items():
                copied = np.intersect1d(replicates, np.add(rows, number * size)) - wanted.start
                contents.warnings[message] = sorted(
                    {*contents.warnings.get(message, ()), *map(int, copied)}
                )
            count += len(replicates)
        if not (contents.status == FAILED).any():
            contents.errors = {}
        return count

    def _twin(self, cube: Cube, block: Block) -> Block | None:
        """A block of the same scenario and part, if the source's runs are what `cube` would get."""
        layout, measure, at = self.layout, MEASURES[block.measure], block.scenario._asdict()
        own = block._replace(scenario=Scenario.of({key: at[key] for key in layout.campaign.axes}))
        if block.measure not in layout.measures or own.scenario not in self._scenarios:
            return None
        spanned = (d.variable.name for d in measure.dimensions if d.variable.name != measure.split)
        is_alike = all(
            own_values(layout, own, d) == own_values(cube.layout, block, d) for d in spanned
        )
        is_current = layout.oldest_format >= measure.unchanged_since
        return (
            own if is_alike and is_current and block.part in layout.parts(block.measure) else None
        )


def _place(storage: Storage) -> str:
    return storage.path.resolve().as_posix() if storage.path else storage.url
