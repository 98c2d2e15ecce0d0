"""One worksheet of an xlsx workbook as a table."""

import io
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any

from sps_workflow.errors import InputError, choices
from sps_workflow.records.cells import Kind, kind_of
from sps_workflow.records.columns import fold
from sps_workflow.records.damage import reporting_damage
from sps_workflow.records.doubts import warn
from sps_workflow.records.options import ReadOptions, refuse_unused
from sps_workflow.records.rows import COMMENT, HEAD_ROWS, Row, Table


def workbook_table(raw: bytes, name: str, options: ReadOptions) -> Table:
    import openpyxl

    refuse_unused(options, name, "a workbook", {"delimiter", "encoding"})
    with reporting_damage(name, "xlsx"), warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it drops, none of which hold values.
        warnings.simplefilter("ignore", UserWarning)
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        sheet = _choose_sheet(book.worksheets, name, options)
        rows = list(_rows(sheet, options))
        if options.decimal and not _has_numbers_as_text(sheet):
            warn(
                f"{name}: --decimal has no effect, as sheet {sheet.title!r} has no numbers that "
                "are stored as text; leave it out"
            )
    return Table(f"{name}, sheet {sheet.title!r}", lambda: iter(rows), delimiter=None)


def _choose_sheet(sheets: list[Any], name: str, options: ReadOptions) -> Any:
    if options.sheet is not None:
        titles = [fold(sheet.title) for sheet in sheets]
        wanted = fold(options.sheet)
        counted = {str(number): sheet for number, sheet in enumerate(sheets, 1)}.get(wanted)
        if wanted in titles:
            named = sheets[titles.index(wanted)]
            if counted not in (None, named) and _has_numbers(counted, options):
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


def _has_numbers(sheet: Any, options: ReadOptions) -> bool:
    head = islice(_rows(sheet, options), HEAD_ROWS)
    return any(Kind.NUMBER in map(kind_of, row.cells) for row in head)


def _has_numbers_as_text(sheet: Any) -> bool:
    values = (value for row in sheet.iter_rows(values_only=True) for value in row)
    return any(isinstance(value, str) and kind_of(value) is Kind.NUMBER for value in values)


def _rows(sheet: Any, options: ReadOptions) -> Iterator[Row]:
    # Some writers declare a smaller range than they fill, which would cut the record short.
    sheet.reset_dimensions()
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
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
