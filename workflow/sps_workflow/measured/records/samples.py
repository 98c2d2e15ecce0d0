"""The chosen columns of a table as numbers, with NaN for each value that is missing."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np

from sps_workflow.errors import InputError
from sps_workflow.measured.records.cells import Kind, kind_of, quoted
from sps_workflow.measured.records.columns import Menu, asked_names, label
from sps_workflow.measured.records.doubts import warn
from sps_workflow.measured.records.notation import Notation
from sps_workflow.measured.records.options import ReadOptions, chosen_rows, row_slice
from sps_workflow.measured.records.parsing import Parser, cell_place, detect_mark
from sps_workflow.measured.records.rows import HEAD_ROWS, Row, Table
from sps_workflow.measured.records.stretches import Samples
from sps_workflow.measured.records.table_times import TableTimes, is_time_column
from sps_workflow.measured.records.text_layout import Layout, find_layout

_BATCH = 500


def table_samples(
    table: Table, columns: Sequence[str | int], options: ReadOptions, split: bool
) -> Samples:
    layout = find_layout(table, asked_names(columns), options.header)
    numeric = [
        index
        for index in range(len(layout.names))
        if any(kind_of(row.cell(index)) is Kind.NUMBER for row in layout.head)
    ]
    is_time = partial(is_time_column, layout)
    menu = Menu(table.name, layout.names, numeric, is_time, _naming_hint(table, layout))
    chosen = menu.choose(columns)
    if options.rows is None and not split:
        _refuse_empty(menu, layout, chosen)
    mark = options.decimal or detect_mark(table, layout, chosen)
    notation = Notation(mark, stated=options.decimal is not None)

    rows, first = _samples(table, layout), 0
    if options.rows is not None:
        wanted = chosen_rows(options, table.name, sum(1 for _ in _samples(table, layout)))
        rows, first = islice(rows, wanted.start, wanted.stop), wanted.start
    parser, times = (
        Parser(table, layout, chosen, notation, split),
        TableTimes(table, layout, chosen),
    )
    blocks, last = [np.empty((0, len(chosen)))], layout.head[0]
    while not parser.is_hopeless and (batch := list(islice(rows, _BATCH))):
        blocks.append(parser.values(batch))
        times.add(batch, notation)
        last = batch[-1]
    values, fault = np.concatenate(blocks), parser.fault
    if not fault or (split and np.isfinite(values[-1]).all()):
        _refuse_summary(last, table, layout)
    if table.is_unfinished and row_slice(options, table.name).stop is None:
        _doubt_last_digits(last, table, layout, chosen)
    return Samples(
        table.name,
        layout.names,
        chosen,
        values,
        times.place,
        first,
        times.column() if split or not fault else None,
        table.sampling,
        fault,
        whole=not parser.is_hopeless,
        breaks=times.rows_at(table.breaks),
        only_gaps=parser.only_gaps,
        units=table.units,
        strays=times.rows_at(parser.strays),
    )


def _doubt_last_digits(last: Row, table: Table, layout: Layout, chosen: list[int]) -> None:
    """A logger that is stopped in the middle of a number leaves a shorter one."""

    def decimals(row: Row, index: int) -> int:
        return len(found[1]) if (found := re.search(r"[.,](\S*)$", row.cell(index))) else 0

    for index in chosen:
        usual = {decimals(row, index) for row in layout.head if row.line < last.line}
        if (
            len(layout.head) > 10
            and len(usual) == 1
            and last.cell(index)
            and decimals(last, index) < min(usual)
        ):
            warn(
                f"{cell_place(table, layout, last, index)}: {quoted(last.cell(index))} has fewer "
                "decimals than the others, and the file ends there; if the line is cut short, "
                "leave it out with --rows :-1"
            )


def _refuse_empty(menu: Menu, layout: Layout, chosen: list[int]) -> None:
    for index in chosen:
        if len(layout.head) > 2 and not any(row.cell(index) for row in layout.head):
            raise InputError(
                f"{menu.where}: {label(layout.names[index], index)} holds no samples from line "
                f"{layout.head[0].line} to {layout.head[-1].line}; choose from {menu.listing()}"
                + ", or later samples with --rows"
                * (len(layout.head) > HEAD_ROWS // 2)
            )


def _naming_hint(table: Table, layout: Layout) -> str:
    if not layout.has_header:
        return " (no line above the numbers has one name for each column)"
    if table.delimiter is not None and not "".join(layout.names).isascii():
        return " (if these names look garbled, give --encoding)"
    return ""


def _samples(table: Table, layout: Layout) -> Iterator[Row]:
    """The rows of the record. Empty rows end it if nothing follows, and are gaps otherwise."""
    start, single, empty = layout.start, len(layout.names) == 1, list[Row]()
    for row in table.rows():
        if row.line < start or row.comment:
            continue
        if "".join(row.cells).strip():
            yield from empty
            yield row
            empty.clear()
        elif row.cells or single:  # in a single column, a blank line is how a missing value looks
            empty.append(row)


def _refuse_summary(last: Row, table: Table, layout: Layout) -> None:
    """A last row of totals or means has numbers in the chosen columns, but a label for a time."""
    if words := layout.shape.words(last):
        raise InputError(
            f"{cell_place(table, layout, last, words[0])}: {quoted(last.cell(words[0]))} makes "
            "the last row look like a summary, not a sample; delete the row or correct the cell"
        )
