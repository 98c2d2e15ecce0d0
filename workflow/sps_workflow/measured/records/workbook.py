"""One worksheet of a workbook as a table."""

import io
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

from sps_workflow.errors import InputError, choices
from sps_workflow.measured.records.binary import adapted, spreadsheets
from sps_workflow.measured.records.cells import Kind, kind_of
from sps_workflow.measured.records.columns import fold
from sps_workflow.measured.records.damage import reporting_damage
from sps_workflow.measured.records.doubts import warn
from sps_workflow.measured.records.options import ReadOptions, refuse_unused
from sps_workflow.measured.records.rows import COMMENT, HEAD_ROWS, Row, Table


class Sheet(NamedTuple):
    title: str
    values: Callable[[], Iterable[Sequence[object]]]  #: row by row, from the first


def workbook_table(raw: bytes, name: str, kind: str, options: ReadOptions) -> Table:
    refuse_unused(options, name, "a workbook", {"delimiter", "encoding"})
    with reporting_damage(name, kind), warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it drops, none of which hold values.
        warnings.simplefilter("ignore", UserWarning)
        sheet = _choose_sheet(_sheets(raw, name, kind), name, options)
        rows = list(_rows(sheet, options))
        if options.decimal and not _has_numbers_as_text(sheet):
            warn(
                f"{name}: --decimal has no effect, as sheet {sheet.title!r} has no numbers that "
                "are stored as text; leave it out"
            )
    return Table(f"{name}, sheet {sheet.title!r}", lambda: iter(rows), delimiter=None)


def _sheets(raw: bytes, name: str, kind: str) -> list[Sheet]:
    if kind != "xlsx":
        found = adapted(partial(spreadsheets.sheets, kind=kind), raw, name, kind, "python_calamine")
        return [Sheet(title, rows.copy) for title, rows in found.items()]
    import openpyxl

    sheets = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets
    for sheet in sheets:  # some writers declare a smaller range than they fill
        sheet.reset_dimensions()
    return [Sheet(sheet.title, partial(sheet.iter_rows, values_only=True)) for sheet in sheets]


def _choose_sheet(sheets: list[Sheet], name: str, options: ReadOptions) -> Sheet:
    if not sheets:
        raise InputError(f"{name}: has no worksheet; check that it is the right file")
    if options.sheet is not None:
        titles = [fold(sheet.title) for sheet in sheets]
        wanted = fold(options.sheet)
        counted = {str(number): sheet for number, sheet in enumerate(sheets, 1)}.get(wanted)
        if wanted in titles:
            named = sheets[titles.index(wanted)]
            if counted and counted is not named and _has_numbers(counted, options):
                warn(
                    f"{name}: --sheet {wanted} is taken as the sheet of that name; for sheet "
                    f"number {wanted}, give its name {sheets[int(wanted) - 1].title!r}"
                )
            return named
        if counted is not None:
            return counted
        remedy = choices(options.sheet, (sheet.title for sheet in sheets))
        raise InputError(f"{name}: --sheet {options.sheet!r} is not in the workbook; {remedy}")
    filled = [sheet for sheet in sheets if _has_numbers(sheet, options)]
    if len(filled) > 1:
        raise InputError(
            f"{name}: several sheets hold numbers; choose one with --sheet from "
            + ", ".join(sheet.title for sheet in filled)
        )
    return (filled or sheets)[0]


def _has_numbers(sheet: Sheet, options: ReadOptions) -> bool:
    head = islice(_rows(sheet, options), HEAD_ROWS)
    return any(Kind.NUMBER in map(kind_of, row.cells) for row in head)


def _has_numbers_as_text(sheet: Sheet) -> bool:
    values = (value for row in sheet.values() for value in row)
    return any(isinstance(value, str) and kind_of(value) is Kind.NUMBER for value in values)


def _rows(sheet: Sheet, options: ReadOptions) -> Iterator[Row]:
    for number, values in enumerate(sheet.values(), 1):
        if number <= (options.skip_rows or 0):
            continue
        cells = [_as_text(value, options.decimal or ".") for value in values]
        if cells and (sign := COMMENT.match(cells[0])):
            yield Row(number, [cells[0][sign.end() :], *cells[1:]], comment=True)
        else:
            yield Row(number, cells)


def _as_text(value: object, mark: str) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", mark)
    return "" if value is None else str(value)
