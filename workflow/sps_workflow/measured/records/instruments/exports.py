"""Exports with one record, whose headings detection alone would miss or take for samples.

Each function is given a table and its top rows, and returns None unless the table is of its kind.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice, pairwise, takewhile

from sps_workflow.measured.records.cells import Kind, is_value, kind_of
from sps_workflow.measured.records.columns import fold
from sps_workflow.measured.records.rows import Row, Table

_TEKTRONIX_BLOCK = 6  # columns for each channel: three of settings, time, value and a blank
_YOKOGAWA_LAST_TAGS = {
    *("HResolution", "HOffset", "HUnit", "DisplayBlockSize", "DisplayPointNo."),
    *("PhaseShift", "Date", "Time"),
}


def keysight(table: Table, top: list[Row]) -> Table | None:
    """Channels are named by bare numbers, and rows at either end may have a time but no values."""
    if top[0].cell(0).lower() != "x-axis":
        return None
    found = _below(table, top, most=2)

    def rows() -> Iterator[Row]:
        empty: list[Row] = []
        started = False
        for row in found.rows():
            if "".join(row.cells[1:]).strip():
                yield from empty
                yield row
                started, empty = True, []
            elif started:
                empty.append(row)

    return replace(found, rows=rows)


def rigol(table: Table, top: list[Row]) -> Table | None:
    """The row of units also holds the start time and the increment."""
    names = _names(top[0])
    if names[-2:] != ["Start", "Increment"] or len(top) < 2 or is_value(top[1].cell(0)):
        return None
    found = _below(table, top, most=2)
    return replace(found, headings=[heading[: len(names) - 2] for heading in found.headings])


def siglent(table: Table, top: list[Row]) -> Table | None:
    """Settings, then the channels after `Source`, and a row such as `Second,Value,Value`.

    A single channel may have only that last row.
    """
    for index, (upper, lower) in enumerate(pairwise(top)):
        if (upper.cell(0), lower.cell(0)) == ("Source", "Second"):
            return _below(table, top[index:], most=2)
        if (fold(top[0].cell(0)), fold(lower.cell(0))) == ("record length", "second"):
            return _below(table, top[index + 1 :], most=1)
    return None


def settings_beside(table: Table, top: list[Row]) -> Table | None:
    """Older Tektronix and Siglent scopes write their settings to the left of the first samples."""
    first = top[0]
    starts = range(0, first.width, _TEKTRONIX_BLOCK)
    blocks = [start for start in starts if first.cell(start) == "Record Length"]
    if blocks[:1] != [0] or first.width < 5 or is_value(first.cell(2)):
        return None

    def blanked(row: Row) -> Row:
        cells = list(row.cells)
        for start in blocks:
            cells[start : start + 3] = [""] * len(cells[start : start + 3])
        return row._replace(cells=cells)

    bare = replace(table, rows=lambda: map(blanked, table.rows()))
    if first.cell(3) == "Source":
        return _below(bare, [blanked(row) for row in top], most=2, key=3)
    if not any(is_value(cell) for cell in first.cells[3:5]):
        return None
    names = [""] * first.width
    for start in blocks:
        sources = [row.cell(start + 1) for row in top if row.cell(start) == "Source"]
        names[start + 3 : start + 5] = ["Time", sources[0] if sources else ""]
    return _after(bare, first.line - 1, [names])


def tektronix(table: Table, top: list[Row]) -> Table | None:
    """Settings for each channel, labels among them, stand directly above the names."""
    starts = [index for index, row in enumerate(top) if row.cell(0) == "TIME"]
    return _below(table, top[starts[0] :], most=1) if starts and top[0].cell(0) == "Model" else None


def yokogawa(table: Table, top: list[Row]) -> Table | None:
    """The names are one tagged row among many, and the samples start below the last tag."""
    tagged = list(takewhile(lambda row: kind_of(row.cell(0)) is Kind.WORD, top))
    tags = [row.cell(0) for row in tagged]
    if "TraceName" not in tags or "HResolution" not in tags:
        return None
    # A word below the known tags may be a damaged first sample, which must be reported.
    last = max(row.line for row in tagged if row.cell(0) in _YOKOGAWA_LAST_TAGS)
    return _after(table, last, [["", *_names(tagged[tags.index("TraceName")])[1:]]])


def campbell(table: Table, top: list[Row]) -> Table | None:
    """TOA5: the station, the names, the units, and how each value was processed."""
    return _below(table, top[1:], most=3) if top[0].cell(0).startswith("TOA5") and top[1:] else None


def graphtec(table: Table, top: list[Row]) -> Table | None:
    """The units start with `NO.` and a time, and spaces may stand after a sign."""
    for index, row in enumerate(top[1:]):
        if row.cell(0) == "NO." and row.cell(1) in ("Time", "Date", "Date&Time"):
            named_above = top[index].width == row.width
            found = _below(table, top[index + (not named_above) :], most=2)
            return _changed(found, _closed_up)
    return None


def _closed_up(row: Row) -> Row:
    return row._replace(cells=[re.sub(r"^ *([-+]) +", r"\1", cell) for cell in row.cells])


def hobo(table: Table, top: list[Row]) -> Table | None:
    """Events such as plugging the logger in have rows of their own between the samples."""
    for row in islice(table.rows(), 5):
        # Once a spreadsheet has dropped the quotes, the first name makes the row a comment.
        if row.cell(0) == ("" if row.comment else "#") and row.cell(1).lower().startswith("date"):
            return _changed(_after(table, row.line, [["#", *_names(row)[1:]]]), _unless_event)
        events = ("end of file", "host connected", "coupler", "stopped")
        if row.cell(0).lower().startswith("date") and any(
            fold(c).startswith(events) for c in row.cells
        ):
            return _changed(_after(table, row.line, [_names(row)]), _unless_event)
    return None


def _unless_event(row: Row) -> Row | None:
    is_event = "logged" in map(fold, row.cells) and Kind.NUMBER not in map(kind_of, row.cells[1:])
    return None if is_event else row


EXPORTS = (keysight, rigol, settings_beside, siglent, tektronix, yokogawa, campbell, graphtec, hobo)


def _names(row: Row) -> list[str]:
    return [cell.strip() for cell in row.cells[: row.width]]


def _below(table: Table, rows: list[Row], *, most: int, key: int = 0) -> Table:
    """The samples below at most so many rows of headings. A value in column `key` ends those."""
    headings = [rows[0], *takewhile(lambda row: not is_value(row.cell(key)), rows[1:most])]
    return _after(table, headings[-1].line, [_names(row) for row in headings])


def _after(table: Table, line: int, headings: list[list[str]]) -> Table:
    return replace(_changed(table, lambda row: row if row.line > line else None), headings=headings)


def _changed(table: Table, change: Callable[[Row], Row | None]) -> Table:
    return replace(table, rows=lambda: filter(None, map(change, table.rows())))
