"""From the cells of a table to numbers, with the place and the reason of the first fault."""

import numpy as np
from numpy.typing import NDArray

from sps_workflow.errors import InputError
from sps_workflow.measured.records.cells import Kind, kind_of, quoted
from sps_workflow.measured.records.columns import unnamed
from sps_workflow.measured.records.notation import Notation, evident_mark, only_thousands_like
from sps_workflow.measured.records.options import DecimalMark
from sps_workflow.measured.records.rows import Row, Table
from sps_workflow.measured.records.text_layout import Layout

_MOST_FAULTS = 20_000  # after which the rest is not searched for a whole stretch


class Parser:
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
            place = cell_place(self._table, self._layout, row, index)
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
                f"{cell_place(table, layout, row, self._chosen[0])}: the value is missing, as the "
                "whole row is empty; fill it in, or delete the row if no sample belongs there",
                missing=True,
            )
        elif table.delimiter is None:
            return True
        elif count < (layout.shape.length if table.delimiter == " " else layout.shape.reach):
            self._note(
                f"{cell_place(table, layout, row, count)}: a value is missing, as "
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


def detect_mark(table: Table, layout: Layout, chosen: list[int]) -> DecimalMark:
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
        f"{cell_place(table, layout, row, index)}: the mark in {quoted(row.cell(index))} may be "
        "a decimal mark or stand between thousands; give the decimal mark with "
        "--decimal '.' or --decimal ','"
    )


def cell_place(table: Table, layout: Layout, row: Row, index: int) -> str:
    name = layout.names[index] if index < len(layout.names) else unnamed(index)
    column = name if name == unnamed(index) else f"column {name!r}"
    return f"{table.where(row.line)}, {column}"
