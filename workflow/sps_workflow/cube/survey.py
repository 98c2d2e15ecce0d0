"""One pass over a cube, block by block: its summary, and what is pending, failed or damaged."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sps_workflow.campaign import Design, Scenario
from sps_workflow.campaign.scenario import as_keys
from sps_workflow.cube.layout import Block, Layout
from sps_workflow.cube.read_ahead import Reader
from sps_workflow.cube.store import Cube, record_name
from sps_workflow.measures import DONE, FAILED, MEASURES, PENDING, Values, Variable, present
from sps_workflow.measures.measure import count

FAILURE_COUNT = count("failure_count", "failed runs of every measure")


def summary_of(layout: Layout) -> list[Variable]:
    every = (v for measure in layout.measures.values() for v in measure.summary)
    return [*present(every, layout.designs), FAILURE_COUNT]


@dataclass
class Survey:
    summary: Values  #: along the campaign's axes, in the stored order, and `Layout.shown`
    todo: dict[Block, int] = field(default_factory=dict)  #: runs that are not done, or outdated
    tally: Counter[tuple[str, int]] = field(default_factory=Counter)  #: by measure and status
    pending: Counter[tuple[str, Scenario]] = field(default_factory=Counter)
    errors: Counter[tuple[str, Scenario, str]] = field(default_factory=Counter)
    warnings: Counter[tuple[str, str]] = field(default_factory=Counter)  #: by source and message
    outdated: int = 0  #: finished runs that lack the variables of a later format
    damaged: set[Block] = field(default_factory=set)
    damage: list[str] = field(default_factory=list)
    measures: tuple[str, ...] = ()

    def total(self, status: int) -> int:
        return sum(self.tally[measure, status] for measure in self.measures)

    @property
    def complete(self) -> bool:
        """Nothing is pending or damaged. A failed run is recorded, so it is not missing."""
        return not self.pending and not self.damage

    def warned(self) -> list[str]:
        """A line for each message that the user's functions gave."""
        return [
            f"{source}, in {runs:,} run{'s' * (runs > 1)}: {message}"
            for (source, message), runs in self.warnings.items()
        ]

    def as_dict(self) -> dict[str, Any]:
        """The counts at the top are of the runs of every measure together."""
        names = {"pending": PENDING, "done": DONE, "failed": FAILED}
        return {
            "complete": self.complete,
            **{name: self.total(status) for name, status in names.items()},
            "measures": {
                measure: {name: self.tally[measure, status] for name, status in names.items()}
                for measure in self.measures
            },
            "unfinished": [
                {"measure": measure, **as_keys(scenario._asdict()), "runs": runs}
                for (measure, scenario), runs in self.pending.items()
            ],
            "errors": [
                {"measure": measure, **as_keys(scenario._asdict()), "runs": runs, "error": error}
                for (measure, scenario, error), runs in self.errors.items()
            ],
            "warnings": [
                {"source": source, "runs": runs, "warning": message}
                for (source, message), runs in self.warnings.items()
            ],
            "damaged": self.damage,
            "outdated": self.outdated,
        }


def survey(cube: Cube, reader: Reader | None = None) -> Survey:
    layout, reader = cube.layout, reader or Reader(cube)
    summary = {
        v.name: np.full((*layout.shape, *(len(layout.shown[d]) for d in v.along)), v.fill, v.dtype)
        for v in summary_of(layout)
    }
    result = Survey(summary, measures=tuple(layout.measures))
    for scenario in layout.scenarios:
        design, position = layout.design_at(scenario), layout.position(scenario)
        for name, measure in layout.measures.items():
            blocks = itertools.groupby(layout.blocks(name, scenario), lambda block: block.part)
            parts = (_finished_runs(reader, list(own), result) for _, own in blocks)
            for index, figures in enumerate(measure.summarise_parts(design, scenario, parts)):
                place: tuple[Any, ...] = (*position, index) if measure.split else position
                for v in (v for v in measure.summary if v.name in figures):
                    own: list[Any] = [_columns(layout, design)] if "parameter" in v.along else []
                    summary[v.name][(*place, *own)] = figures[v.name]
    structure = cube.damaged_structure(_blank(layout, summary))
    result.damage[:0] = sorted({*cube.damaged_records, *structure, *cube.altered_coordinates()})
    return result


def _blank(layout: Layout, summary: Values) -> dict[str, NDArray[np.bool_] | None]:
    """As `Cube.damaged_structure` takes it."""
    names = *layout.campaign.axes, "q", "nominal", *layout.shown
    groups = "", *(f"{measure}/" for measure in layout.measures)
    blank: dict[str, NDArray[np.bool_] | None] = dict.fromkeys(
        [
            *(group + name for group in groups for name in names),
            *map(record_name, layout.campaign.records()),
        ]
    )
    for v in summary_of(layout):
        values = layout.in_stored_order(v, summary[v.name])
        blank[v.name] = np.isnan(values) if math.isnan(v.fill) else values == v.fill
    return blank


def _columns(layout: Layout, design: Design) -> list[int]:
    """Where one point's parameters stand among those of all."""
    return [layout.shown["parameter"].index(name) for name in design.system.parameter_names]


def _finished_runs(reader: Reader, blocks: Iterable[Block], result: Survey) -> Iterator[Values]:
    """Yield each block's finished runs, and note the others in `result`."""
    cube = reader.cube
    for block in blocks:
        measure, scenario = block.measure, block.scenario
        whose = f"{MEASURES[measure].split}.{block.part}: " if block.part else ""
        contents = reader.read(block)
        counts = np.bincount(contents.status, minlength=3).tolist()
        result.tally.update({(measure, status): runs for status, runs in enumerate(counts)})
        result.summary[FAILURE_COUNT.name][cube.layout.position(scenario)] += counts[FAILED]
        result.errors.update(
            {(measure, scenario, whose + e): k for e, k in contents.errors.items()}
        )
        for message, rows in contents.warnings.items():
            if runs := int(np.isin(rows, np.flatnonzero(contents.status != PENDING)).sum()):
                result.warnings[whose.removesuffix(": ") or measure, message] += runs
        if counts[PENDING]:
            result.pending[measure, scenario] += counts[PENDING]
        outdated = int(contents.outdated(MEASURES[measure]).sum())
        result.outdated += outdated
        if todo := len(contents.status) - counts[DONE] + outdated:
            result.todo[block] = todo
        if contents.damage:
            result.damaged.add(block)
            result.damage.extend(contents.damage)
        done = contents.status == DONE
        replicates = cube.layout.replicates(block).start + np.flatnonzero(done)
        yield {name: v[done] for name, v in contents.values.items()} | {"replicate": replicates}
