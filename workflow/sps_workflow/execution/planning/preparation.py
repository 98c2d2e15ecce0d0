"""From a campaign and a location to a cube that is ready for its missing blocks, and back."""

import contextlib
import dataclasses
import errno
import logging
import math
import os
import tempfile
from dataclasses import dataclass

from sps_workflow.campaign import Campaign, Scenario
from sps_workflow.campaign.cautions import cautions
from sps_workflow.cube import digest, structure
from sps_workflow.cube.extension import arrange, with_stored_numbers
from sps_workflow.cube.layout import FORMAT_VERSION, Block, Layout
from sps_workflow.cube.lock import LEASE, LOCK, locked
from sps_workflow.cube.read_ahead import Reader
from sps_workflow.cube.source import Source
from sps_workflow.cube.storage import Location, Storage
from sps_workflow.cube.store import Cube, read_root
from sps_workflow.cube.survey import Survey, survey
from sps_workflow.errors import ExecutionError, InputError
from sps_workflow.execution.planning.continuity import check_continuity
from sps_workflow.execution.planning.costs import Costs
from sps_workflow.execution.waiting import Reminder
from sps_workflow.measures import MEASURES, present
from sps_workflow.simulation.declarations import describe, doubts
from sps_workflow.simulation.fingerprint import Fingerprint, differing, fingerprint
from sps_workflow.simulation.functions import (
    load_functions,
    require_functions,
    try_caller,
    try_signals,
    try_systems,
)
from sps_workflow.simulation.limits import settle_limits
from sps_workflow.simulation.watching import caught_warnings
from sps_workflow.versions import versions

log = logging.getLogger(__name__)

_BLOCK_SECONDS = 2.0  # for the slowest scenario, unless that would make too many files
_LONG_BLOCK_SECONDS = 120.0  # a kill loses so much, unless the slowest scenario has blocks to spare
_LONGEST_BLOCK_SECONDS = 900.0
_BLOCKS_TO_SPARE = 256
_STORAGE_SECONDS = 0.003  # for a block, however few its runs
_FEW_FILES = 1500  # for each measure
_MOST_BLOCKS = 10**6
_LARGEST_BLOCK = 10**6
_USUAL_LARGEST_BLOCK = 50_000
_SPARE_RUNS = 10**6  # that all scenarios' chunks together have room for, since empty room costs too
_QUICK_SECONDS = 0.1  # of a function's call, which makes it worth trying before the runs
_WIDE = 32
_LARGEST_WIDE_BLOCK = 50_000  # whose chunks have room for more columns than that


@dataclass(frozen=True)
class Work:
    """What a campaign needs of a cube. Nothing is written until `begin`."""

    cube: Cube
    previous: Layout | None
    found: Survey
    seconds: dict[Block, float]  #: expected, for each block to compute, the slowest first
    source: Source | None = None
    supplied: tuple[Block, ...] = ()  #: those for which the source has runs

    def begin(self) -> None:
        """Create or extend the cube, repair its structure, and copy what the source has."""
        storage, layout = self.cube.storage, self.cube.layout
        objects = structure.build(layout, self.found.summary)
        with locked(storage):
            current = _stored_layout(storage)
            if (current and current.revision) != (self.previous and self.previous.revision):
                raise RaceError(f"another command changed {storage.name} meanwhile; run again")
            structure.publish(storage, objects, new=current is None)
        with Reminder("the source to be copied") as reminder:
            for _ in storage.map(self._copy, self.supplied):
                reminder.restart()

    def _copy(self, block: Block) -> None:
        contents = self.cube.read(block)
        if self.source and self.source.supply(self.cube, block, contents):
            self.cube.write(block, contents)


class RaceError(ExecutionError):
    """The cube changed between planning and beginning."""


def prepare(
    campaign: Campaign,
    out: Location,
    block_size: int | None = None,
    time_limit: float = math.inf,
    source: Location | None = None,
) -> Work:
    """Check everything that can be checked. `time_limit` is what one worker has, in seconds.

    `source` is a cube to take runs from.
    """
    storage = Storage(out)
    if storage.packed:
        raise InputError(f"{storage.name} is a packed cube, which is read-only; unzip it first")
    _check_writable(storage)
    previous = _stored_layout(storage)
    donor = None if source is None else Source(source, campaign, storage)
    layout, costs = lay_out(
        campaign, previous, block_size, time_limit, source=donor.layout if donor else None
    )
    cube = Cube(storage, layout)
    found = survey(cube)
    supplied = _supplied(cube, found, donor) if donor else ()
    require_functions(layout.campaign, {(MEASURES[b.measure].split, b.part) for b in found.todo})
    if previous:
        check_continuity(layout, Cube(storage, previous))
    if donor:
        check_continuity(layout, donor.cube)
    seconds = {
        block: _STORAGE_SECONDS + runs * costs.seconds(block.measure, block.scenario, block.part)
        for block, runs in found.todo.items()
    }
    seconds = dict(sorted(seconds.items(), key=lambda item: -item[1]))
    if seconds:
        block, longest = next(iter(seconds.items()))
        if 2 * longest > time_limit:
            raise InputError(
                f"a block of {found.todo[block]} {block.measure} of {block.scenario} takes about "
                f"{longest:.0f} s, and a job has {time_limit:.0f} s to work; "
                "raise walltime, or create the cube with a smaller --block-size"
            )
        if versions() not in layout.versions:
            layout = dataclasses.replace(layout, versions=[*layout.versions, versions()])
    layout = dataclasses.replace(
        layout, complete=not found.pending, summarised=not (seconds or supplied)
    )
    return Work(Cube(storage, layout), previous, found, seconds, donor, supplied)


def _supplied(cube: Cube, found: Survey, source: Source) -> tuple[Block, ...]:
    """The blocks that gain runs from the source. Those runs are taken off `found.todo`."""
    blocks = list(found.todo)
    counts = cube.storage.map(lambda block: source.supply(cube, block, cube.read(block)), blocks)
    gains = {block: count for block, count in zip(blocks, counts, strict=True) if count}
    left = {block: runs - gains.get(block, 0) for block, runs in found.todo.items()}
    found.todo = {block: runs for block, runs in left.items() if runs}
    return tuple(gains)


def start(
    campaign: Campaign,
    out: Location,
    block_size: int | None = None,
    time_limit: float = math.inf,
    source: Location | None = None,
) -> Work:
    """`prepare` and `begin`. Of two commands that create one cube, the second joins the first."""
    with contextlib.suppress(RaceError):
        (work := prepare(campaign, out, block_size, time_limit, source)).begin()
        return work
    (work := prepare(campaign, out, block_size, time_limit, source)).begin()
    return work


def finish(cube: Cube) -> Survey:
    """Store the summary of all that is done."""
    before, found = cube.storage.tags(), survey(cube, reader := Reader(cube))
    with locked(cube.storage):
        cube.check_unchanged()
        stored = Cube.open(cube.storage).layout  # another command may have added its versions
        layout = dataclasses.replace(cube.layout, versions=stored.versions, code=stored.code)
        layout = dataclasses.replace(
            layout, complete=found.complete or stored.complete, summarised=found.complete
        )
        if found.complete and not found.outdated:
            layout = dataclasses.replace(layout, oldest_format=FORMAT_VERSION)
        structure.publish(cube.storage, objects := structure.build(layout, found.summary))
        digest.keep(reader, found, before, set(objects))
    return found


@caught_warnings()  # the runs will count those of the user's functions
def lay_out(
    campaign: Campaign,
    previous: Layout | None = None,
    block_size: int | None = None,
    time_limit: float = math.inf,
    testing_seconds: float = math.inf,
    source: Layout | None = None,
) -> tuple[Layout, Costs]:
    """`testing_seconds` bounds the tests of what the noises declare."""
    if block_size is not None and not 1 <= block_size <= _LARGEST_BLOCK:
        raise InputError(f"--block-size {block_size} is not valid; use 1 to {_LARGEST_BLOCK:,}")
    if campaign.search:
        raise InputError(
            f"{campaign.source} has a [search] table; give it to `search`, or remove that table"
        )
    earlier = [layout for layout in (source, previous) if layout]
    for layout in earlier:
        campaign = with_stored_numbers(campaign, layout.campaign)
    campaign = arrange(campaign, previous.campaign if previous else None)
    structure.check_sweep_names(campaign)
    for layout in earlier:
        campaign.limits.update(layout.campaign.limits)
    stored = {(c.dimension, c.label) for layout in earlier for c in layout.campaign.callers()}
    code = {name: digest for layout in earlier for name, digest in layout.code.items()}
    code |= load_functions(campaign, stored)
    settle_limits(campaign)
    try_signals(campaign)
    try_systems(campaign)
    _try_quick_callers(campaign, costs := Costs(campaign))
    streams = _fingerprint(campaign, earlier)
    builds = [own for layout in earlier for own in layout.versions] or [versions()]
    builds = [own for i, own in enumerate(builds) if own not in builds[:i]]
    sizes = dict(previous.block_sizes) if previous else {}
    draft = Layout(campaign, {}, streams, [])
    for name, measure in draft.measures.items():
        if measure.replicates(draft.design) and name not in sizes:
            sizes[name] = block_size or _block_size(draft, costs, name, time_limit)
            if any(
                dimension.room(draft.design, bool(campaign.sweeps)) > _WIDE
                for dimension in measure.dimensions
            ):
                sizes[name] = min(sizes[name], _LARGEST_WIDE_BLOCK)
    layout = Layout(campaign, sizes, streams, builds, code=code)
    if previous:
        layout = dataclasses.replace(
            layout,
            complete=previous.complete and layout.revision == previous.revision,
            oldest_format=previous.oldest_format,
            earlier_orders=previous.orders,
        )
    layout = dataclasses.replace(layout, doubts=doubts(campaign, testing_seconds))
    blocks = math.prod(layout.shape) * sum(map(layout.block_count, layout.measures))
    if blocks > _MOST_BLOCKS:
        raise InputError(
            f"{campaign.source}: replicates = {campaign.replicates} makes {blocks:,} blocks, past "
            f"the limit of {_MOST_BLOCKS:,}; create a cube with a larger --block-size"
        )
    for caution in (*cautions(campaign), *describe(layout.doubts)):
        log.warning("%s: %s", campaign.source, caution)
    return layout, costs


def _try_quick_callers(campaign: Campaign, costs: Costs) -> None:
    within_reach = (caller for caller in campaign.callers() if caller.table.loads())
    for caller in {(c.dimension, c.table.function): c for c in within_reach}.values():
        least = Scenario(next(iter(campaign.noise)), min(campaign.n), min(campaign.m), caller.point)
        if costs.seconds(f"{caller.dimension}s", least, caller.label) < _QUICK_SECONDS:
            try_caller(campaign, caller)


def _fingerprint(campaign: Campaign, earlier: list[Layout]) -> Fingerprint:
    """That of this installation, if it agrees with those that filled the earlier cubes."""
    streams = fingerprint(campaign)
    for layout in earlier:
        if key := differing(layout.fingerprint, streams):
            raise InputError(
                f"{campaign.source}: the random stream of {key} is not the one that filled "
                f"{layout.campaign.source}; use the code and the NumPy that computed it "
                f"({layout.versions[0]['numpy']}), or start a cube of your own"
            )
        streams |= layout.fingerprint
    return streams


def _block_size(layout: Layout, costs: Costs, measure: str, time_limit: float) -> int:
    scenarios, parts = layout.scenarios, layout.parts(measure)
    slowest = max(
        costs.seconds(measure, scenario, part) for scenario in scenarios for part in parts
    )
    runs = MEASURES[measure].replicates(layout.design)
    files = len(parts) * (len(present(MEASURES[measure].variables, layout.designs)) + 1)
    for_few_files = runs / max(1, _FEW_FILES // (files * len(scenarios)))
    size = max(min(_BLOCK_SECONDS / slowest, _USUAL_LARGEST_BLOCK), for_few_files)
    longest = max(_LONG_BLOCK_SECONDS, runs * slowest / _BLOCKS_TO_SPARE)
    longest = min(longest, _LONGEST_BLOCK_SECONDS, time_limit / 8)
    size = min(size, longest / slowest, _LARGEST_BLOCK, max(runs, _SPARE_RUNS / len(scenarios)))
    return max(1, math.ceil(size))


def _stored_layout(storage: Storage) -> Layout | None:
    if read_root(storage) is None:
        empty = all(
            key.startswith((LOCK, LEASE)) or _is_unfinished_root(key)
            for key in storage.keys(most=64)
        )
        if not empty and not read_root(storage):  # another command may just have created it
            raise InputError(
                f"{storage.name} holds something that is not a cube, and is left as it is; "
                "choose another --out"
            )
    return Cube.open(storage).layout if read_root(storage) else None


def _is_unfinished_root(key: str) -> bool:
    return key.startswith("zarr.") and key.endswith(".partial")


def _check_writable(storage: Storage) -> None:
    """By trying, since permissions say little about root, quotas or network file systems."""
    if storage.path:
        nearest = next(p for p in (storage.path, *storage.path.parents) if os.path.lexists(p))
        try:
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            raise (ExecutionError if full else InputError)(
                f"{storage.name} cannot be written ({nearest}: {error.strerror}); "
                "choose another --out"
            ) from None
