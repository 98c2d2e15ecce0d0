"""Find the column of a table that says when each row was taken, and gather it."""

from collections import defaultdict, deque
from collections.abc import Sequence
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from sps_workflow.measured.records import stamps
from sps_workflow.measured.records.cells import Kind, kind_of, loose_number, quoted
from sps_workflow.measured.records.notation import Notation
from sps_workflow.measured.records.rows import Row, Table
from sps_workflow.measured.records.text_layout import Layout
from sps_workflow.measured.records.time_axis import (
    likeliest_time,
    looks_like_time,
    named_as_time,
    seconds_in,
)
from sps_workflow.measured.records.timing import TimeColumn


def is_time_column(layout: Layout, index: int) -> bool:
    kind = layout.shape.kinds.get(index)
    return kind is Kind.TIME or looks_like_time(layout.names[index], _head(layout, index))


def _head(layout: Layout, index: int) -> NDArray[np.float64]:
    values = np.array([loose_number(row.cell(index)) for row in layout.head])
    return np.compress(np.isfinite(values), values)


def _is_worded(name: str, cell: str) -> bool:
    return stamps.is_worded_date(cell) or (named_as_time(name) and any(map(str.isdigit, cell)))


class TableTimes:
    """Gathers the times of the rows batch by batch.

    A time of day says most, together with any date beside it. Then comes a number that is named as
    the time, a date alone, and last a counter, which runs on through a pause.
    """

    def __init__(self, table: Table, layout: Layout, chosen: Sequence[int]) -> None:
        self._table, self._layout, first = table, layout, layout.head[0]
        kinds, others = layout.shape.kinds, [i for i in range(len(layout.names)) if i not in chosen]
        stamped = [i for i in others if kinds.get(i) is Kind.TIME]
        stamped += [
            i for i in others if i not in kinds and _is_worded(layout.names[i], first.cell(i))
        ]
        clocks = [i for i in stamped if ":" in first.cell(i)][:1]
        dates = [i for i in stamped if ":" not in first.cell(i)][:1]
        numbers = {i: _head(layout, i) for i in others if kinds.get(i) is Kind.NUMBER}
        number = likeliest_time(layout.names, numbers, min(kinds))
        if number is not None and (clocks or (dates and not named_as_time(layout.names[number]))):
            number = None
        self._columns = [*clocks, *dates] if number is None else [number]
        self._is_stamp = number is None
        self._cells: dict[int, list[str]] = defaultdict(list)
        self._numbers: list[NDArray[np.float64]] = []
        self._lines: list[NDArray[np.int64]] = []

    def add(self, batch: list[Row], notation: Notation) -> None:
        self._lines.append(np.array([row.line for row in batch]))
        for index in self._columns:
            cells = [row.cells[index] if index < len(row.cells) else "" for row in batch]
            if self._is_stamp:
                self._cells[index] += cells
            elif (plain := notation.parse_plain(cells)) is not None:
                self._numbers.append(plain)
            else:
                self._numbers.append(np.array([loose_number(cell) for cell in cells]))

    def rows_at(self, lines: Sequence[int]) -> list[int]:
        """The first that was gathered from each of these lines on, unless it is the very first."""
        known = np.concatenate(self._lines)
        return [row for row in np.searchsorted(known, lines).tolist() if 0 < row < len(known)]

    def place(self, row: int) -> str:
        return self._table.where(int(np.concatenate(self._lines)[row]))

    def column(self) -> TimeColumn | None:
        if not self._columns:
            return None
        lines, parts = np.concatenate(self._lines), list(self._cells.values())
        varying = [i for i, cells in self._cells.items() if cells.count(cells[0]) < len(cells)]
        index = (varying or self._columns)[0]
        name = self._layout.names[index]
        if self._is_stamp:
            both = [" ".join(map(str.strip, row)) for row in zip(*parts[::-1], strict=True)]
            readings = stamps.readings(both)
            if len(parts) > 1 and not readings:
                readings = stamps.readings(self._cells[index])
        else:
            readings = stamps.numeric_readings(np.concatenate(self._numbers))

        def text(row: int) -> str:
            return quoted(next(r for r in self._table.rows() if r.line == lines[row]).cell(index))

        return TimeColumn(
            name,
            readings,
            self.place,
            text,
            stamps=self._is_stamp,
            dates=self._is_stamp
            and all((np.nan_to_num(r) % 86_400 == 0).all() for r in readings)
            and ":" not in self._layout.head[0].cell(index),
            named=named_as_time(name),
            labelled=self._has_labels(index),
            seams=self.rows_at(self._table.seams),
            unit=1.0 if self._is_stamp else seconds_in(name, readings[0][0], self._units(index)),
        )

    def _units(self, index: int) -> list[str]:
        """What stands in a column's cells beside the numbers, and just above them."""
        table, start = self._table, self._layout.start
        above = deque(takewhile(lambda row: row.line < start, table.rows()), 2)
        rows = [*(Row(0, heading) for heading in table.headings), *above]
        return [table.units.get(index, ""), *(row.cell(index) for row in rows)]

    def _has_labels(self, index: int) -> bool:
        """Whether a column of words tells apart the first rows that share their time."""
        head = self._layout.head
        together = [row for row in head if row.cell(index) == head[0].cell(index)]
        return any(
            len({row.cell(i) for row in together}) == len(together) > 1
            and kind_of(head[0].cell(i)) is Kind.WORD
            for i in range(len(self._layout.names))
        )
