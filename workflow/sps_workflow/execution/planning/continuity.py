"""Whether the user's functions still give the runs that a cube has stored.

Only the runs themselves can tell, since a function may have changed at one n alone. So a few of
each n are computed again, and many more if its source has changed.
"""

import itertools
import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sps_core.compiler.threads import one_thread
from sps_workflow.campaign import Campaign, design_of
from sps_workflow.campaign.code import is_edited
from sps_workflow.campaign.definition import findings_of
from sps_workflow.campaign.sources import Origin
from sps_workflow.cube.layout import Block, Layout
from sps_workflow.cube.store import Cube
from sps_workflow.errors import InputError
from sps_workflow.measures import DONE, MEASURES, Values
from sps_workflow.simulation import Paths
from sps_workflow.simulation.watching import caught_warnings

log = logging.getLogger(__name__)


class _Effort(NamedTuple):
    runs: float  #: of each n, at the most
    seconds: float  #: after which it stops, once each n has had a run


#: By whether the source was edited. An earlier release or another Python leaves that open.
_EFFORTS = {False: _Effort(8, 1.0), None: _Effort(1000, 5.0), True: _Effort(math.inf, 30.0)}
_CONVINCING = 1000  # runs of each n, after an edit
_FIRST_ROWS = 2  # of every scenario, before the other runs of any
_ROUNDING = 1e-6


class _Run(NamedTuple):
    block: Block
    replicate: int
    stored: Values


def check_continuity(layout: Layout, cube: Cube) -> None:
    """`layout` has the functions as they are now."""
    if not cube.layout.has_functions:
        return
    campaign = _with_functions(cube.layout.campaign, layout.campaign)
    for names, blocks in _first_blocks(cube.layout, campaign).items():
        states = {name: is_edited(cube.layout.code.get(name), layout.code[name]) for name in names}
        edited = [name for name in names if states[name]]
        state = bool(edited) or (None if None in states.values() else False)
        who, where = " or ".join(edited or names), f"{layout.campaign.source}: "
        lanes = {n: _stored_runs(cube, own) for n, own in blocks.items()}
        with one_thread(), caught_warnings():
            counts, wrong = _recompute(campaign, lanes, _EFFORTS[state])
        remedy = "restore the function, or start another cube"
        if wrong:
            block = wrong.block
            records = "the system" if layout.design.system.function else "a signal"
            table = f"{MEASURES[block.measure].split}.{block.part}" if block.part else records
            raise InputError(
                f"{where}the result of {table} is not the one that filled {cube.storage.name}, as "
                f"replicate {wrong.replicate} of {block.scenario} shows, so {who} has changed or "
                f"draws from other state than it is given; {remedy}"
            )
        checked = sum(counts.values())
        if edited and any(counts[n] < _CONVINCING for n in lanes):
            raise InputError(
                f"{where}the source of {who} has changed since {cube.storage.name} was filled, and "
                f"it is too slow to compute more than {checked:,} of its runs again; {remedy}"
            )
        if edited and checked:
            log.warning(
                "%sthe source of %s has changed, but %s of its stored runs were computed again "
                "and agree",
                where,
                who,
                f"{checked:,}" if lanes else f"all {checked:,}",
            )


def _with_functions(stored: Campaign, present: Campaign) -> Campaign:
    """A campaign that was read out of a cube may import nothing by itself."""
    records = {digest: signal.values() for digest, signal in present.records().items()}
    origin = Origin(
        present.folder,
        records,
        functions=present.given_functions,
        limits=present.limits,
        findings=findings_of(stored),
    )
    return Campaign.from_dict(stored.to_dict(), stored.source, origin)


def _first_blocks(
    layout: Layout, campaign: Campaign
) -> dict[tuple[str, ...], dict[int, list[Block]]]:
    """By the functions that they test, those of signals first, and then by n."""
    found: dict[tuple[str, ...], dict[int, list[Block]]] = defaultdict(lambda: defaultdict(list))
    names = (name for name in ("runs", "methods", "statistics") if name in layout.measures)
    for name, scenario in itertools.product(names, layout.scenarios):
        for part in layout.parts(name):
            measure, plain = MEASURES[name].of(part), design_of(campaign, scenario.point)
            tables = measure.functions(plain, scenario)
            tables = tables if part is None else tables[-1:] * bool(measure.function(plain))
            if tables and all(table.loads() for table in tables):
                own = found[tuple(table.function for table in tables)]
                own[scenario.n].append(Block(name, scenario, 0, part))
    return found


def _stored_runs(cube: Cube, firsts: list[Block]) -> Iterator[_Run]:
    numbers = {first: cube.layout.numbers(first.measure, first.part) for first in firsts}
    parts = [(0, slice(_FIRST_ROWS)), (0, slice(_FIRST_ROWS, None))]
    parts += [(k, slice(None)) for k in range(1, max(map(len, numbers.values())))]
    for (number, rows), first in itertools.product(parts, firsts):
        if number in numbers[first]:
            contents = cube.read(block := first._replace(number=number))
            for row in np.flatnonzero(contents.status == DONE)[rows].tolist():
                values = {name: own[row] for name, own in contents.values.items()}
                yield _Run(block, cube.layout.replicates(block)[row], values)


def _recompute(
    campaign: Campaign, lanes: dict[int, Iterator[_Run]], effort: _Effort
) -> tuple[dict[int, int], _Run | None]:
    """The number of runs of each n, and the first that differs. A lane that ends is removed."""
    counts, deadline = dict.fromkeys(lanes, 0), time.monotonic() + effort.seconds
    for turn in itertools.count():
        is_over = turn >= effort.runs or (turn > 0 and time.monotonic() > deadline)
        for n, lane in list(lanes.items()):
            if (run := next(lane, None)) is None:
                del lanes[n]
            elif not is_over:
                counts[n] += 1
                if _differs(campaign, run):
                    return counts, run
        if is_over or not lanes:
            break
    return counts, None


def _differs(campaign: Campaign, run: _Run) -> bool:
    measure = MEASURES[run.block.measure].of(run.block.part)
    try:
        values = measure.compute(Paths.of(campaign, run.block.scenario), [run.replicate])
    except (Exception, SystemExit):
        return True
    pairs = ((own[0], run.stored[name]) for name, own in values.items())
    return not all(np.allclose(*pair, _ROUNDING, 0, equal_nan=True) for pair in pairs)
