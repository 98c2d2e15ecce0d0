"""The chosen columns of a table as numbers, with NaN for each value that is missing."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from sps_workflow.errors import InputError
from sps_workflow.measured.records.cells import Kind, kind_of, quoted
from sps_workflow.measured.records.columns import Menu, asked_names, label, unnamed
from sps_workflow.measured.records.doubts import warn
from sps_workflow.measured.records.notation import Notation, evident_mark, only_thousands_like
from sps_workflow.measured.records.options import DecimalMark, ReadOptions, chosen_rows, row_slice
from sps_workflow.measured.records.rows import HEAD_ROWS, Row, Table
from sps_workflow.measured.records.stretches import Samples
from sps_workflow.measured.records.table_times import TableTimes, is_time_column
from sps_workflow.measured.records.text_layout import Layout, find_layout

_BATCH = 500
_MOST_FAULTS = 20_000  # after which the rest is not searched for a whole stretch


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
    mark = options.decimal or _detect_mark(table, layout, chosen)
    notation = Notation(mark, stated=options.decimal is not None)

    rows, first = _samples(table, layout), 0
    if options.rows is not None:
        wanted = chosen_rows(options, table.name, sum(1 for _ in _samples(table, layout)))
        rows, first = islice(rows, wanted.start, wanted.stop), wanted.start
    parser, times = (
        _Parser(table, layout, chosen, notation, split),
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
                f"{_cell_place(table, layout, last, index)}: {quoted(last.cell(index))} has fewer "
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


class _Parser:
    """Gives NaN for what is no number. With `split`, a word among numbers is still an error."""

    def __init__(
        self, table: Table, layout: Layout, chosen: list[int], notation: Notation, split: bool
    ) -> None:
        self._table, self._layout, self._chosen = table, layout, chosen
        self._notation, self._split, self._faults = notation, split, 0
        self.fault = ""  #: the first
        self.only_gaps = True
        self.strays: list[int] = []  #: the lines that may be no sample, or several

    @property
    def is_hopeless(self) -> bool:
        return not self._split and self._faults > _MOST_FAULTS

    def values(self, batch: list[Row]) -> NDArray[np.float64]:
        length, chosen = self._layout.shape.length, self._chosen
        if length > max(chosen) and all(len(row.cells) == length for row in batch):
            parsed = [self._notation.parse_plain([row.cells[i] for row in batch]) for i in chosen]
            plain = [column for column in parsed if column is not None]
            if len(plain) == len(chosen):
                return np.column_stack(plain)
        values = np.full((len(batch), len(chosen)), np.nan)
        for own, row in zip(values, batch, strict=True):
            if self._is_in_shape(row):
                own[:] = [self._value(row, index) for index in chosen]
        return values

    def _note(self, fault: str, *, missing: bool) -> None:
        if self._split and not missing:
            raise InputError(fault)
        self.only_gaps &= missing
        self.fault, self._faults = self.fault or fault, self._faults + 1

    def _value(self, row: Row, index: int) -> float:
        if (value := self._notation.parse(cell := row.cell(index))) is None:
            place = _cell_place(self._table, self._layout, row, index)
            fault = f"{place}: {self._notation.fault(cell)}{_skipping_hint(row, self._layout)}"
            is_message = len(row.cells) > 1 and Kind.NUMBER not in map(kind_of, row.cells)
            self.strays += [row.line] * (is_message and Kind.WORD in map(kind_of, row.cells))
            self._note(fault, missing=is_message or kind_of(cell) is Kind.MISSING)
        return np.nan if value is None else value

    def _is_in_shape(self, row: Row) -> bool:
        """Not if it is empty, or if its cells may have slid into other columns."""
        table, layout, count = self._table, self._layout, len(row.cells)
        if not "".join(row.cells).strip():
            self._note(
                f"{_cell_place(table, layout, row, self._chosen[0])}: the value is missing, as the "
                "whole row is empty; fill it in, or delete the row if no sample belongs there",
                missing=True,
            )
        elif table.delimiter is None:
            return True
        elif count < (layout.shape.length if table.delimiter == " " else layout.shape.reach):
            self._note(
                f"{_cell_place(table, layout, row, count)}: a value is missing, as "
                f"{quoted(table.delimiter.join(row.cells))} fills only {count} of "
                f"{len(layout.names)} columns; complete the line, or remove it if it is no sample",
                missing=True,
            )
        elif count > layout.shape.length and row.width > len(layout.names):
            self._note(
                f"{table.where(row.line)}: has {row.width} cells for {len(layout.names)} columns; "
                "remove the stray separator, or check --delimiter",
                missing=True,
            )
        else:
            return True
        self.strays += [row.line] * bool("".join(row.cells).strip())
        return False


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
