"""Labels and units in the cells themselves, as in `u:2.04` and `12.2V`, which a column shares."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import dropwhile, islice, takewhile

from sps_workflow.records.cells import NUMBER, Kind, kind_of
from sps_workflow.records.doubts import warn
from sps_workflow.records.rows import HEAD_ROWS, Row, Table

_LABEL = r"[^\W\d][^:=,;\t]{0,39}?"
_CELL = re.compile(
    rf"\s*(?:({_LABEL})\s*[:=]\s*)?({NUMBER}|(?i:[-+]?(?:nan|inf|ovf)))\s?"
    r"([^\d\s.,:;+−-][^\d\s,;]{0,9}(?:[23](?<=[sm][23]))?)?\s*"
)


def bare(cell: str) -> str:
    """The number in a cell, if there is one with a label or a unit."""
    return found[2] if (found := _CELL.fullmatch(cell)) else cell


def closed_up(line: str) -> str:
    """`u: 2.04` as one word, for a table that is separated by spaces."""
    return re.sub(r"(?<=[^\W\d])(\d*) ?([:=]) +(?=[-+−.]?\d|nan|inf)", r"\1\2", line)


def without_affixes(table: Table) -> Table:
    """Labels become the names of the columns, and the rows above the first are then titles."""
    head = list(islice((row for row in table.rows() if row.width and not row.comment), HEAD_ROWS))
    body = head[len(head) // 2 :][-50:]
    shared: dict[int, tuple[str, str]] = {}
    for index in range(min((row.width for row in body[len(body) // 2 :][:1]), default=0)):
        pair, count = Counter(_affixes(row.cell(index)) for row in body).most_common(1)[0]
        if any(pair) and 2 * count > len(body):
            shared[index] = pair
    if not shared:
        return table
    labels = [shared.get(index, ("", ""))[0] for index in range(body[len(body) // 2].width)]

    def is_title(row: Row) -> bool:
        return not all(_affixes(row.cell(i))[0] == label for i, label in enumerate(labels))

    def rows() -> Iterator[Row]:
        for row in dropwhile(is_title, table.rows()) if any(labels) else table.rows():
            cells = [_plain(c, shared[i]) if i in shared else c for i, c in enumerate(row.cells)]
            yield row._replace(cells=cells)

    names = [label or f"column {index + 1}" for index, label in enumerate(labels)]
    titles = takewhile(is_title, head) if any(labels) else ()
    if partial := [
        row
        for row in titles
        if any(_affixes(cell)[0] in labels and _affixes(cell)[0] for cell in row.cells)
    ]:
        warn(
            f"{table.where(partial[0].line)}: lacks some of the labels "
            f"{', '.join(filter(None, labels))}, so the record starts below line {partial[-1].line}"
        )
    headings = [names] if any(labels) else table.headings
    return replace(
        table, rows=rows, headings=headings, units={i: pair[1] for i, pair in shared.items()}
    )


def _affixes(cell: str) -> tuple[str, str]:
    found = _CELL.fullmatch(cell)
    return (found[1] or "", found[3] or "") if found else ("", "")


def _plain(cell: str, pair: tuple[str, str]) -> str:
    """Any other unit stays, and so does not pass for a number. Nor may a cell that is cut short."""
    found = _CELL.fullmatch(cell)
    if (
        found
        and (found[1] or "") == pair[0]
        and ((found[3] or "") == pair[1] or kind_of(found[2]) is not Kind.NUMBER)
    ):
        return found[2]
    return (
        f"{cell.strip()} (the column has {' '.join(pair).strip()})"
        if found and kind_of(found[2]) is Kind.NUMBER
        else cell
    )
