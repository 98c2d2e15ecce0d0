"""LabVIEW measurement files (.lvm): a file header, then segments, each perhaps with a header."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from statistics import median

from sps_workflow.errors import InputError
from sps_workflow.measured.records.cells import loose_number, quoted
from sps_workflow.measured.records.instruments.segments import Link, Segment
from sps_workflow.measured.records.options import DecimalMark
from sps_workflow.measured.records.rows import Row, Sampling, Table

SIGNATURE = "LabVIEW Measurement"
_END_OF_HEADER = "***End_of_Header***"
_SPECIAL, _END_OF_SPECIAL = "***Start_Special***", "***End_Special***"
_MARKS: dict[str, DecimalMark] = {".": ".", ",": ","}
_ROUNDING = 5e-7  # of Delta_X, which is written with six decimals
_EPOCH = datetime(2000, 1, 1)


@dataclass
class _Write:
    """What LabVIEW wrote in one go. `own` is whether the tags are its own or an earlier write's."""

    tags: dict[str, Row]
    own: bool
    names: list[str]
    first: Row
    last: Row
    count: int = 1

    def number(self, tag: str, column: int = 1) -> float:
        return loose_number(self.tags[tag].cell(column)) if tag in self.tags else math.nan

    def clock(self, column: int = 1) -> float:
        """The header's date and time in seconds."""
        try:
            date, time = (self.tags[tag].cell(column) for tag in ("Date", "Time"))
            hours, minutes, seconds = map(loose_number, time.split(":"))
            day = datetime.strptime(date, "%Y/%m/%d")
        except (KeyError, ValueError):
            return math.nan
        return (day - _EPOCH).total_seconds() + 3600 * hours + 60 * minutes + seconds

    @property
    def x(self) -> float:
        stated = self.number("X0") if self.own else math.nan
        return loose_number(self.first.cell(0)) if self.first.cell(0) else stated

    @property
    def step(self) -> float:
        if self.count > 1 and self.first.cell(0):
            return (loose_number(self.last.cell(0)) - self.x) / (self.count - 1)
        return self.number("Delta_X")


def labview_segments(table: Table, top: list[Row]) -> list[Segment]:
    if all(row.cell(0) != SIGNATURE for row in top[:5]):
        return []
    settings = {row.cell(0): row.cell(1) for row in reversed(top)}
    if table.delimiter == "," and settings.get("Decimal_Separator") == "":
        raise InputError(
            f"{table.name}: has the comma both as separator and as decimal mark; "
            "write it again from LabVIEW with tabs as separators"
        )
    writes = list(_writes(table))
    if not writes:
        raise InputError(f"{table.name}: has no samples below its header; check the export")
    if settings.get("X_Columns") == "No" and (row := writes[0].first).cell(0):
        raise InputError(
            f"{table.where(row.line)}: starts with {quoted(row.cell(0))} although X_Columns is No, "
            "so the columns may have slid; start each line with a separator, or correct the header"
        )
    mark = _MARKS.get(settings.get("Decimal_Separator", ""))
    return [
        Segment(write.names, write.first.line, write.last.line, link, _sampling(write), mark)
        for write, link in zip(writes, [Link.FOLLOWS, *_links(writes)], strict=True)
    ]


def _writes(table: Table) -> Iterator[_Write]:
    tags: dict[str, Row] = {}
    names: list[str] = []
    opened: Row | None = None  # the first row of a header that has not ended
    write, own, size = None, False, math.inf
    rows = table.rows()
    for row in rows:
        tag = row.cell(0)
        if row.comment or not (tag or "".join(row.cells[: _comment_column(names)]).strip()):
            # With one channel and no X values, a missing sample looks like the end of a segment.
            missing = row.cells and len(names) <= 3 and write and write.count < size < math.inf
            if write and len(row.cells) <= 2 and not (row.comment or missing):
                yield write
                write = None
            continue
        is_tag = (tag[:1].isalpha() or tag[:1] == "*") and tag not in ("NaN", "Inf")
        if write and (is_tag or write.count == size):
            yield write
            write = None
        if write:
            write.last, write.count = row, write.count + 1
        elif not is_tag:
            if opened:
                raise InputError(
                    f"{table.where(opened.line)}: {quoted(opened.cell(0))} is neither a sample "
                    f"nor part of a header that ends in {_END_OF_HEADER}; correct or delete it"
                )
            write, own = _Write(tags, own, names, row, row), False
        elif tag == _SPECIAL:
            if all(later.cell(0) != _END_OF_SPECIAL for later in rows):
                raise InputError(
                    f"{table.where(row.line)}: this block has no {_END_OF_SPECIAL}; add that line"
                )
        elif tag == _END_OF_HEADER:
            opened, own = None, True
            counts = map(loose_number, tags["Samples"].cells[1:]) if "Samples" in tags else ()
            # Single readings under one header are a plain table, not a segment each.
            size = max((count for count in counts if count > 1), default=math.inf)
        elif tag == "X_Value":
            names = [_unescaped(cell) for cell in row.cells[: row.width]]
        else:
            if not opened:
                opened, tags = row, {}
            tags[tag] = row
    if write:
        yield write


def _comment_column(names: list[str]) -> int | None:
    return len(names) - 1 if names[-1:] == ["Comment"] else None


def _unescaped(cell: str) -> str:
    """Separators and line ends in a name are written as a backslash and their code."""
    return re.sub(r"\\(2C|09|0A|0D|5C)", lambda code: chr(int(code[1], 16)), cell.strip())


def _links(writes: list[_Write]) -> list[Link]:
    if len(writes) == 1 or any(write.count > 1 for write in writes):
        return [_link(before, after, before.step) for before, after in pairwise(writes)]
    # A loop that writes single readings leaves Delta_X at 1, whatever its pace.
    pace = median(max(_advances(*pair), default=math.nan) for pair in pairwise(writes))
    return [_link(before, after, pace) for before, after in pairwise(writes)]


def _advances(before: _Write, after: _Write) -> list[float]:
    """How far the X values and the clock have moved on, where the file says."""
    clock = after.clock() - before.clock() if after.own and before.own else math.nan
    return [value for value in (after.x - before.x, clock) if not math.isnan(value)]


def _link(before: _Write, after: _Write, step: float) -> Link:
    if abs(after.number("Delta_X") / (before.number("Delta_X") or math.nan) - 1) > 1e-3:
        return Link.APART
    advances = _advances(before, after)
    if not advances or math.isnan(step):
        return Link.UNKNOWN
    if step <= 0:
        return Link.APART
    exact = before.first.cell(0) or math.isclose(1 / step, round(1 / step))
    tolerance = step / 2 + (0 if exact else before.count * _ROUNDING)
    # Either the X values or the clock may stand still while the other one carries the time.
    moved = [advance for advance in advances if abs(advance) > step / 2]
    follows = moved and all(abs(advance - before.count * step) <= tolerance for advance in moved)
    return Link.FOLLOWS if follows else Link.APART


def _sampling(write: _Write) -> dict[int, Sampling]:
    """Each channel's tags stand in the column of its values."""
    return {
        column: Sampling(
            write.clock(column) + write.number("X0", column), write.number("Delta_X", column)
        )
        for column in range(1, len(write.names))
        if write.own and write.number("Samples", column) > 1
    }
