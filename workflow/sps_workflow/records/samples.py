"""The chosen columns of a table as numbers, with no row left out."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from sps_workflow.errors import InputError
from sps_workflow.records.cells import Kind, kind_of, quoted
from sps_workflow.records.columns import Columns, Menu, asked_names, label, unnamed
from sps_workflow.records.doubts import warn
from sps_workflow.records.notation import Notation, evident_mark, only_thousands_like
from sps_workflow.records.options import DecimalMark, ReadOptions
from sps_workflow.records.rows import Row, Table
from sps_workflow.records.table_times import TableTimes, is_time_column
from sps_workflow.records.text_layout import Layout, find_layout
from sps_workflow.records.timing import oldest_first

_BATCH = 500


def table_columns(table: Table, columns: Sequence[str | int], options: ReadOptions) -> Columns:
    layout = find_layout(table, asked_names(columns), options.header)
    numeric = [
        index
        for index in range(len(layout.names))
        if any(kind_of(row.cell(index)) is Kind.NUMBER for row in layout.head)
    ]
    is_time = partial(is_time_column, layout)
    menu = Menu(table.name, layout.names, numeric, is_time, _naming_hint(table, layout))
    chosen = menu.choose(columns)
    _refuse_empty(menu, layout, chosen)
    _check_sampling(table, layout, chosen)
    mark = options.decimal or _detect_mark(table, layout, chosen)
    notation = Notation(mark, stated=options.decimal is not None)

    rows = _samples(table, layout, chosen)
    blocks = [np.empty((0, len(chosen)))]
    last, times = layout.head[0], TableTimes(table, layout, chosen)
    while batch := list(islice(rows, _BATCH)):
        blocks.append(_parse(batch, table, layout, chosen, notation))
        times.add(batch, notation)
        last = batch[-1]
    _refuse_summary(last, table, layout)
    return Columns.of(layout.names, chosen, oldest_first(np.concatenate(blocks), times.column()))


def _refuse_empty(menu: Menu, layout: Layout, chosen: list[int]) -> None:
    for index in chosen:
        if len(layout.head) > 2 and not any(row.cell(index) for row in layout.head):
            raise InputError(
                f"{menu.where}: {label(layout.names[index], index)} holds no samples from line "
                f"{layout.head[0].line} to {layout.head[-1].line}; choose from {menu.listing()}"
            )


def _check_sampling(table: Table, layout: Layout, chosen: list[int]) -> None:
    """Values side by side in a row need not have been measured at the same time."""
    known = [index for index in chosen if index in table.sampling]
    for index in known[1:]:
        one, other = table.sampling[known[0]], table.sampling[index]
        both = " and ".join(label(layout.names[i], i) for i in (known[0], index))
        if abs(other.step - one.step) > 1e-3 * one.step:
            raise InputError(
                f"{table.name}: {both} are sampled every {one.step:g} and {other.step:g} s; "
                "choose channels with one rate, or resample them"
            )
        if abs(other.start - one.start) > one.step / 2:
            warn(
                f"{table.name}: {both} start {abs(other.start - one.start):.3g} s apart, but the "
                "values in a row are taken as simultaneous; allow for that in the delay"
            )


def _naming_hint(table: Table, layout: Layout) -> str:
    if not layout.has_header:
        return " (no line above the numbers has one name for each column)"
    if table.delimiter is not None and not "".join(layout.names).isascii():
        return " (if these names look garbled, give --encoding)"
    return ""


def _samples(table: Table, layout: Layout, chosen: list[int]) -> Iterator[Row]:
    """The rows of the record. Empty rows end it if nothing follows, and are gaps otherwise."""
    start, length, single = layout.start, layout.shape.length, len(layout.names) == 1
    gap = None
    for row in table.rows():
        if row.line < start or row.comment:
            continue
        if not "".join(row.cells).strip():
            # In a single column, a blank line is how a missing value looks.
            if gap is None and (row.cells or single):
                gap = row
            continue
        if gap is not None:
            raise InputError(
                f"{_cell_place(table, layout, gap, chosen[0])}: the value is missing, as the whole "
                "row is empty; fill it in, or delete the row if no sample belongs there"
            )
        if len(row.cells) != length:
            row = _evened(row, table, layout)
        yield row


def _evened(row: Row, table: Table, layout: Layout) -> Row:
    """A row of unusual length, unless its cells may have slid into other columns."""
    count, shape = len(row.cells), layout.shape
    if table.delimiter is None:
        return row
    spaced = table.delimiter == " "
    if count < (shape.length if spaced else shape.reach):
        raise InputError(
            f"{_cell_place(table, layout, row, count)}: a value is missing, as "
            f"{quoted(table.delimiter.join(row.cells))} fills only {count} of "
            f"{len(layout.names)} columns; complete the line, or remove it if it is no sample"
        )
    if count > shape.length and row.width > len(layout.names):
        raise InputError(
            f"{table.where(row.line)}: has {row.width} cells for {len(layout.names)} columns; "
            "remove the stray separator, or check --delimiter"
        )
    return row


def _parse(
    batch: list[Row], table: Table, layout: Layout, chosen: list[int], notation: Notation
) -> NDArray[np.float64]:
    if min(len(row.cells) for row in batch) > max(chosen):
        parsed = [notation.parse_plain([row.cells[index] for row in batch]) for index in chosen]
        plain = [column for column in parsed if column is not None]
        if len(plain) == len(chosen):
            return np.column_stack(plain)
    values = np.empty((len(batch), len(chosen)))
    for i, row in enumerate(batch):
        for j, index in enumerate(chosen):
            value = notation.parse(row.cell(index))
            if value is None:
                raise InputError(
                    f"{_cell_place(table, layout, row, index)}: {notation.fault(row.cell(index))}"
                    + _skipping_hint(row, layout)
                )
            values[i, j] = value
    return values


def _skipping_hint(row: Row, layout: Layout) -> str:
    if row.line != layout.head[0].line or layout.shape.has_value(row):
        return ""
    return f" (if the record starts below, pass --skip-rows {row.line} and choose by number)"


def _refuse_summary(last: Row, table: Table, layout: Layout) -> None:
    """A last row of totals or means has numbers in the chosen columns, but a label for a time."""
    if words := layout.shape.words(last):
        raise InputError(
            f"{_cell_place(table, layout, last, words[0])}: {quoted(last.cell(words[0]))} makes "
            "the last row look like a summary, not a sample; delete the row or correct the cell"
        )


def _detect_mark(table: Table, layout: Layout, chosen: list[int]) -> DecimalMark:
    doubtful = None
    for row in table.rows():
        if row.line < layout.start or row.comment:
            continue
        for index in chosen:
            cell = row.cells[index] if index < len(row.cells) else ""
            if "," in cell or "." in cell:
                # Between commas, only a quoted number can have another mark than the point.
                if table.delimiter == "," and "," not in cell:
                    return "."
                if mark := evident_mark([cell]):
                    return mark
                if doubtful is None and only_thousands_like(cell):
                    doubtful = row, index
    if doubtful is None:
        return "."
    if mark := table.mark or evident_mark(cell for row in layout.head for cell in row.cells):
        return mark
    row, index = doubtful
    # Semicolons are what spreadsheets write where the comma is the decimal mark.
    usual: DecimalMark = "," if table.delimiter == ";" else "."
    if usual in row.cell(index):
        return usual
    raise InputError(
        f"{_cell_place(table, layout, row, index)}: the mark in {quoted(row.cell(index))} may be "
        "a decimal mark or stand between thousands; give the decimal mark with "
        "--decimal '.' or --decimal ','"
    )


def _cell_place(table: Table, layout: Layout, row: Row, index: int) -> str:
    name = layout.names[index] if index < len(layout.names) else unnamed(index)
    column = name if name == unnamed(index) else f"column {name!r}"
    return f"{table.where(row.line)}, {column}"
