"""Labels and units in the cells themselves, as in `u:2.04` and `12.2V`, which a column shares."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import dropwhile, islice, takewhile
from typing import NamedTuple, Self

from sps_workflow.measured.records.cells import NUMBER, Kind, kind_of
from sps_workflow.measured.records.columns import unnamed
from sps_workflow.measured.records.doubts import warn
from sps_workflow.measured.records.rows import HEAD_ROWS, Row, Table

_LABEL = r"[^\W\d][^:=,;\t]{0,39}?(?<![ T]\d\d)"  # and not the hour in "Mar 02 01:19"
_FEW_ODD = 2  # lines, such as a banner and one that is cut
_SPACED = re.compile(r"(?<=[^\W\d])(\d*) ?([:=]) +(?=[-+−.]?\d|nan|inf)")
_CELL = re.compile(
    rf"\s*(?:({_LABEL})\s*[:=]\s*)?({NUMBER}|(?i:[-+]?(?:nan|inf|ovf)))\s?"
    r"([^\d\s.,:;+−-][^\d\s,;]{0,9}(?:[23](?<=[sm][23]))?)?\s*"
)


def bare(cell: str) -> str:
    """The number in a cell, if there is one with a label or a unit."""
    return found[2] if (found := _CELL.fullmatch(cell)) else cell


def closed_up(text: str) -> str:
    """Each `u: 2.04` as one word, in a table of such lines that is separated by spaces."""
    is_labelled = _SPACED.search(text[-1000:])
    return _SPACED.sub(r"\1\2", text) if is_labelled else text


class _Affixes(NamedTuple):
    label: str = ""
    unit: str = ""

    @classmethod
    def of(cls, cell: str) -> Self:
        found = _CELL.fullmatch(cell)
        return cls(found[1] or "", found[3] or "") if found else cls()

    def labels(self, cell: str) -> bool:
        return self.of(cell).label.casefold() == self.label.casefold()

    def stripped(self, cell: str) -> str:
        """A number with another unit, or one that is cut short, must not pass for a sample."""
        if not (found := _CELL.fullmatch(cell)):
            return cell
        if kind_of(found[2]) is not Kind.NUMBER or (
            self.labels(cell) and (found[3] or "") == self.unit
        ):
            return found[2]
        return f"{cell.strip()} (the column has {' '.join(self).strip()})"


def without_affixes(table: Table) -> Table:
    """Labels become the names of the columns, and the rows above the first are then titles."""
    head = list(islice((row for row in table.rows() if row.width and not row.comment), HEAD_ROWS))
    columns = _usual_affixes(head)
    shared = {index: own for index, own in enumerate(columns) if any(own)}
    if not shared:
        return table
    labels = [own.label for own in columns if own.label]

    def is_title(row: Row) -> bool:
        cells = [(own, row.cell(index)) for index, own in enumerate(columns)]
        has_sample = row.width == len(columns) and any(
            kind_of(cell) is Kind.NUMBER for own, cell in cells if not own.label
        )
        return bool(labels) and not (has_sample or all(own.labels(cell) for own, cell in cells))

    def rows() -> Iterator[Row]:
        for row in dropwhile(is_title, table.rows()):
            cells = [shared[i].stripped(c) if i in shared else c for i, c in enumerate(row.cells)]
            yield row._replace(cells=cells)

    titles = list(takewhile(is_title, head))
    if partial := [row for row in titles if any(_Affixes.of(c).label in labels for c in row.cells)]:
        warn(
            f"{table.where(partial[0].line)}: lacks some of the labels {', '.join(labels)}, so the "
            f"record starts below line {partial[-1].line}"
        )
    names = [own.label or unnamed(index) for index, own in enumerate(columns)]
    units = {index: own.unit for index, own in shared.items()}
    headers = [row.cells for row in titles if row.width == len(names)]
    headings = [*table.headings, names, *headers] if labels else table.headings
    return replace(table, rows=rows, headings=headings, units=units)


def _usual_affixes(head: list[Row]) -> list[_Affixes]:
    """Of each column, where most of its cells agree. A label that changes is a value itself."""
    found, body = [], head[len(head) // 2 :][-50:]
    for index in range(width := body[len(body) // 2].width if body else 0):
        usual, count = Counter(_Affixes.of(row.cell(index)) for row in body).most_common(1)[0]
        cells = (row.cell(index) for row in head if usual.label and row.width == width)
        others = sum(bool(_Affixes.of(cell).label) and not usual.labels(cell) for cell in cells)
        found.append(usual if 2 * count > len(body) and others <= _FEW_ODD else _Affixes())
    return found
