"""Whether a table's rows are evenly spaced in time, as far as the table itself tells."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sps_workflow.records import stamps
from sps_workflow.records.cells import Kind, loose_number, quoted
from sps_workflow.records.doubts import warn
from sps_workflow.records.notation import Notation
from sps_workflow.records.rows import Row, Table
from sps_workflow.records.text_layout import Layout
from sps_workflow.records.time_axis import looks_like_time, mostly_even, named_as_time, uneven_steps


def is_time_column(layout: Layout, index: int) -> bool:
    kind = layout.shape.kinds.get(index)
    return kind is Kind.TIME or looks_like_time(layout.names[index], _head(layout, index))


def _head(layout: Layout, index: int) -> NDArray[np.float64]:
    values = np.array([loose_number(row.cell(index)) for row in layout.head])
    return np.compress(np.isfinite(values), values)


def _time_column(layout: Layout, chosen: Sequence[int]) -> int | None:
    """The column that says best when each row was taken. A counter runs on through a pause."""
    kinds = {index: kind for index, kind in layout.shape.kinds.items() if index not in chosen}
    stamped = [index for index, kind in kinds.items() if kind is Kind.TIME]
    clocks = [index for index in stamped if ":" in layout.head[0].cell(index)]
    named = [
        index
        for index in kinds
        if named_as_time(layout.names[index])
        and len(steps := np.diff(_head(layout, index)))
        and np.mean(steps >= 0) >= 0.8
    ]
    first = min(layout.shape.kinds)
    counter = [first] if first in kinds and mostly_even(_head(layout, first)) else []
    return next(iter(clocks + named + stamped + counter), None)


class Spacing:
    """Gathers the times of the rows batch by batch, and warns if they are uneven."""

    def __init__(self, table: Table, layout: Layout, chosen: Sequence[int]) -> None:
        self.table, self.layout = table, layout
        self.index = _time_column(layout, chosen)
        self.numbers: list[NDArray[np.float64]] = []
        self.stamps: list[str] = []
        self.lines: list[NDArray[np.int64]] = []

    def add(self, batch: list[Row], notation: Notation) -> None:
        if (index := self.index) is None:
            return
        cells = [row.cells[index] if index < len(row.cells) else "" for row in batch]
        self.lines.append(np.array([row.line for row in batch]))
        if self.layout.shape.kinds[index] is Kind.TIME:
            self.stamps += cells
        elif (plain := notation.parse_plain(cells)) is not None:
            self.numbers.append(plain)
        else:
            self.numbers.append(np.array([loose_number(cell) for cell in cells]))

    def check(self) -> None:
        if self.index is None:
            return
        readings = stamps.readings(self.stamps) if self.stamps else [np.concatenate(self.numbers)]
        every_line = np.concatenate(self.lines)
        seams = np.flatnonzero(np.isin(every_line, self.table.seams))
        breaks = (np.setdiff1d(uneven_steps(_filled(times)), seams).tolist() for times in readings)
        odd: list[int] = min(breaks, key=len, default=[])
        if odd:
            lines = every_line[odd[0] - 1 : odd[0] + 1].tolist()
            rows = (row for row in self.table.rows() if row.line in lines)
            before, after = (quoted(next(rows).cell(self.index)) for _ in lines)
            others = f" (the first of {len(odd)} such places)" if len(odd) > 1 else ""
            warn(
                f"{self.table.where(lines[1])}: {self.layout.names[self.index]!r} goes from "
                f"{before} to {after}, which is not its usual step{others}; the rows are taken "
                "as evenly spaced, so cut the record there or resample it"
            )


def _filled(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """An unreadable time says nothing against the row beside it."""
    known = np.flatnonzero(np.isfinite(times))
    if len(known) in (0, len(times)):
        return times
    inside = np.interp(np.arange(len(times)), known, times[known])
    step = np.median(np.diff(inside))
    beyond = np.arange(len(times)) - np.clip(np.arange(len(times)), known[0], known[-1])
    return np.asarray(inside + step * beyond)
