"""Delimited text as a table: finding the delimiter and splitting lines at it."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from statistics import mode

from sps_workflow.errors import InputError
from sps_workflow.measured.records import size_limits
from sps_workflow.measured.records.affixes import bare, closed_up
from sps_workflow.measured.records.cells import CLOCK, DATE, Kind, is_value, kind_of, quoted
from sps_workflow.measured.records.columns import asked_names, fold, position
from sps_workflow.measured.records.decoding import decode_expecting
from sps_workflow.measured.records.doubts import warn
from sps_workflow.measured.records.instruments.labview import SIGNATURE
from sps_workflow.measured.records.options import ReadOptions, given_delimiter, refuse_unused
from sps_workflow.measured.records.rows import COMMENT, HEAD_ROWS, Row, Table

_BLOCK = 1 << 18
_WORD = re.compile(rf'"([^"]*)"|({DATE} {CLOCK}(?!\S)|\S+)')
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
_ARRIVAL = re.compile(r"^(\d\d:\d\d:\d\d[.:]\d{3}) -> ?", re.MULTILINE)  # from a serial monitor
_ONE_COMMA_NUMBER = re.compile(r"[-+−]?\d+(?:,\d+)?(?:[eE][-+]?\d+)?")


def text_table(raw: bytes, name: str, columns: Sequence[str | int], options: ReadOptions) -> Table:
    refuse_unused(options, name, "a text file", {"sheet"})
    text = decode_expecting(raw, name, options.encoding, asked_names(columns))
    size_limits.check_rows(text.count("\n"), name)
    if text.startswith("# Created by Octave"):
        raise InputError(
            f"{name}: is in Octave's text format, which stacks its variables; "
            "save it again with save -v7"
        )
    stamped = text if len(_ARRIVAL.findall(text, 0, 2000)) > 1 else ""
    text = _ARRIVAL.sub("", text) if stamped else text
    hint = _EXCEL_HINT.match(text)
    skip = max(options.skip_rows or 0, 1 if hint else 0)

    def lines() -> Iterator[tuple[int, str]]:
        return islice(enumerate(_lines(text, name), 1), min(skip, len(text)), None)

    delimiter = (
        given_delimiter(options)
        or (hint[1] if hint else None)
        or _declared_delimiter(lines())
        or _detect_delimiter(lines(), name, columns, options)
    )
    if options.delimiter is not None and delimiter != " " and delimiter not in text:
        warn(
            f"{name}: --delimiter {options.delimiter!r} has no effect, as the file holds no such "
            "character; leave it out"
        )
    if delimiter == " " and asked_names(columns):  # by number, a label is a column of its own
        text = closed_up(text)
    table = Table(
        name,
        lambda: _rows(lines(), delimiter, name),
        delimiter,
        is_unfinished=not text.endswith("\n"),
    )
    return _with_arrivals(table, stamped) if stamped else table


def _with_arrivals(table: Table, stamped: str) -> Table:
    """Each line's time becomes a last column, so that the others count as the device sent them."""
    times = [found[1] if (found := _ARRIVAL.match(line)) else "" for line in stamped.split("\n")]
    usual = mode([len(row.cells) for row in islice(table.rows(), HEAD_ROWS) if row.cells] or [0])

    def rows() -> Iterator[Row]:
        for row in table.rows():
            if len(row.cells) == usual:
                has_number = any(kind_of(bare(cell)) is not Kind.WORD for cell in row.cells)
                row.cells.append(times[row.line - 1] if has_number else "time")
            yield row

    return replace(table, rows=rows)


def _lines(text: str, name: str) -> Iterator[str]:
    # Splitting block by block avoids holding the whole file again as a list.
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK)
        end = len(text) if end < 0 else end
        size_limits.check_line_length(end - text.rfind("\n", 0, min(end, start + _BLOCK)) - 1, name)
        yield from text[start:end].split("\n")
        start = end + 1


def _rows(lines: Iterator[tuple[int, str]], delimiter: str, name: str) -> Iterator[Row]:
    for number, line in lines:
        start = line.lstrip()[:1]
        if not start and (delimiter != "\t" or "\t" not in line):
            yield Row(number, [])
        elif start in "#%/`" and (sign := COMMENT.match(line)):
            yield Row(number, _split(line[sign.end() :], delimiter), comment=True)
        elif '"' in line and delimiter != " ":
            yield Row(number, _quoted_cells(line, lines, delimiter, f"{name}, line {number}"))
        else:
            yield Row(number, _split(line, delimiter))


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        if '"' in line or ":" in line:
            return [inside or word for inside, word in _WORD.findall(line)]
        return line.split()
    if '"' in line and len(line) < csv.field_size_limit():
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(delimiter)


def _quoted_cells(
    line: str, following: Iterator[tuple[int, str]], delimiter: str, where: str
) -> list[str]:
    """The cells of a row whose quotes may run on over the following lines."""
    unclosed = f"{where}: a quotation mark is not closed on this line; close or remove it"

    def continuation() -> Iterator[str]:
        for _, later in following:
            # A stray quote would otherwise swallow whole samples without a trace.
            if any(is_value(cell) for cell in later.partition('"')[0].split(delimiter)):
                raise InputError(unclosed)
            yield later + "\n"

    source = chain([line + "\n"], continuation())
    try:
        return next(csv.reader(source, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise InputError(unclosed) from None


def _declared_delimiter(lines: Iterator[tuple[int, str]]) -> str | None:
    """A LabVIEW file shows its separator, which its many header lines could hide from detection."""
    top = "\n".join(line for _, line in islice(lines, 20))
    found = re.search(r'^"?(?:Separator|Writer_Version)"?([\t,;|])', top, re.MULTILINE)
    return found[1] if found and SIGNATURE in top else None


def _detect_delimiter(
    lines: Iterator[tuple[int, str]],
    name: str,
    columns: Sequence[str | int],
    options: ReadOptions,
) -> str:
    head = [line for _, line in islice(lines, HEAD_ROWS) if line.strip()]
    with_digits = [line for line in head if re.search(r"\d", line) and not COMMENT.match(line)]
    # Titles and export details come first, so the later lines show the table best.
    body = with_digits[len(with_digits) // 2 :][-50:]
    for delimiter in "\t;|,":
        if body and 2 * sum(_separates(line, delimiter) for line in body) >= len(body):
            if delimiter == "," and _is_one_column(head, name, columns, options):
                break
            return delimiter
    # Decimal commas in a few lines of a single column also end up here.
    return " "


def _separates(line: str, delimiter: str) -> bool:
    cells = list(map(bare, _split(line, delimiter)))
    if len(cells) < 2 or all(kind_of(cell) is not Kind.NUMBER for cell in cells):
        return False
    # Tabs and decimal commas also occur in tables that are separated by spaces.
    spaced = (list(map(bare, _split(cell, " "))) for cell in cells if " " in cell)
    return delimiter in ";|" or not any(
        len(words) > 1 and all(map(is_value, words)) and Kind.NUMBER in map(kind_of, words)
        for words in spaced
    )


def _is_one_column(
    head: list[str], name: str, columns: Sequence[str | int], options: ReadOptions
) -> bool:
    """Whether lines like 12,5 are one number each, and not two whole numbers."""
    fits = [bool(_ONE_COMMA_NUMBER.fullmatch(bare(line.strip()))) for line in head]
    if options.decimal == "." or 2 * sum(fits) < len(fits) or any(map(_has_point, head)):
        return False
    if options.decimal == ",":
        return True
    first = fits.index(True)
    above = [fold(line).strip('#% "') for line in head[:first]]
    if asked_names(columns).intersection(above):
        return True
    if len(columns) > 1 or any(position(column) != 1 for column in columns):
        return False
    if above and "," in above[-1]:
        return False
    if any(re.fullmatch(r"\s*-?\d+\s*,\s*-\d+\s*", line) for line in head):
        return False
    if above and not columns:
        return True
    example = next(line for line in head[first:] if "," in line)
    raise InputError(
        f"{name}: {quoted(example)} may be one number with a decimal comma or two columns; "
        "say which with --decimal ',' or --delimiter ','"
    )


def _has_point(line: str) -> bool:
    return any("." in cell and kind_of(cell) is Kind.NUMBER for cell in line.split(","))
