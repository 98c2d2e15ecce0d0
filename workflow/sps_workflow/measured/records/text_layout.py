"""Where the header is and where the samples start.

Every row between the header and the first sound sample counts as a sample, unless it is a comment
or holds units. A damaged first row is therefore reported, and never passed over as a title.
"""

import re
from dataclasses import dataclass
from itertools import islice, pairwise

from sps_workflow.errors import InputError
from sps_workflow.measured.records.cells import Kind, is_value, kind_of, mostly_units, quoted
from sps_workflow.measured.records.columns import fold, stem, unnamed
from sps_workflow.measured.records.doubts import warn
from sps_workflow.measured.records.rows import HEAD_ROWS, Row, Table
from sps_workflow.measured.records.table_shape import Shape, find_shape


@dataclass(frozen=True)
class Layout:
    """`start` is the first line of the record, and `head` its first rows."""

    names: list[str]
    has_header: bool
    start: int
    shape: Shape
    head: list[Row]


def find_layout(table: Table, asked: set[str], has_header: bool | None) -> Layout:
    """`asked` has the folded names that the user chose, which point to the header."""
    head = list(islice((row for row in table.rows() if row.cells), HEAD_ROWS))
    shape = find_shape(head)
    if shape is None:
        raise InputError(
            f"{table.name}: found no rows of numbers; check that it is the right file, "
            "or give its layout with --delimiter and --skip-rows"
        )
    if table.headings:
        return _declared_layout(table, head, shape, asked, has_header)
    numbered = None if has_header is False else _numbered_header(head, shape)
    sound = next((row for row in head if shape.is_sample(row) and row != numbered), head[-1])
    above = [row for row in head if row.line < sound.line and row.width]

    header = None if has_header is False else _find_header(table, above, shape, asked, numbered)
    first = _first_sample(above, sound, shape, wordy=has_header is False)
    if has_header and header is None:
        header = first
    confirmed = _count_asked(header, asked) > 0
    # A comment that only happens to have a word for each column says nothing of what follows.
    if header is not None and (confirmed or not header.comment):
        start = _after_units(header, head, shape)
    else:
        start = first.line

    rows = [row for row in head if row.line >= start and not row.comment]
    if not any(row.width for row in rows):
        raise InputError(f"{table.name}: has no samples below its header; check --skip-rows")
    if has_header is None:
        _refuse_mixed_rows(table, rows, sound, shape, confirmed=confirmed)
        passed = [row for row in above if row.line < start and not row.comment]
        if passed and not confirmed:
            _refuse_number_like(table, passed[-1], shape)
        if header is None or not rows[0].cell(0):
            _doubt_whole_numbers(table, rows, below_header=header is not None)
        if header is None and passed and table.delimiter != " ":
            _refuse_short_header(table, passed[-1], shape)
    return Layout(_names(header, rows, shape), header is not None, start, shape, rows)


def _declared_layout(
    table: Table, head: list[Row], shape: Shape, asked: set[str], has_header: bool | None
) -> Layout:
    header = max((Row(0, names) for names in table.headings), key=lambda r: _count_asked(r, asked))
    rows = [row for row in head if not row.comment]
    if 0 < Row(0, table.headings[0]).width < shape.reach:
        raise InputError(
            f"{table.where(rows[0].line)}: has {shape.reach} columns for "
            f"{len(table.headings[0])} names; check --delimiter, or export the file again"
        )
    if has_header is False:
        warn(f"{table.name}: --no-header has no effect, as the layout is known; leave it out")
    # Spreadsheets fill the blank line below a heading with separators.
    samples = (row for row in rows if shape.has_value(row) or not mostly_units(row.cells))
    start = next(row.line for row in samples if row.width)
    rows = [row for row in rows if row.line >= start]
    return Layout(_names(header, rows, shape), True, start, shape, rows)


def _numbered_header(head: list[Row], shape: Shape) -> Row | None:
    """A row of channel numbers, which units below it or a word beside 1, 2, … show to be names."""
    rows = [row for row in head if row.width and not row.comment]
    for index, (row, below) in enumerate(pairwise(rows)):
        cells = [row.cell(column) for column in shape.kinds]
        digits = [cell for cell in cells if cell.isdecimal()]
        if digits and all(cell in digits or not is_value(cell) for cell in cells):
            # One number may as well be a setting, as in "Points,1000" above "Time,Volt".
            parts = [below.cells] if len(digits) > 1 else [[c] for c in below.cells if c.strip()]
            units = all(map(mostly_units, parts)) and not shape.has_value(below)
            if units and row.width >= shape.reach and len(shape.words(below)) >= len(digits):
                return row
            if (
                len(digits) > 1
                and shape.words(row) == [0]
                and digits == [str(n) for n in range(1, len(cells))]
                and shape.is_sample(below)
                and not _has_whole_numbers(rows[index + 1 :], list(shape.kinds)[1:])
            ):
                return row
        if shape.is_sample(row):
            break
    return None


def _has_whole_numbers(rows: list[Row], columns: list[int]) -> bool:
    return any(row.cell(index).lstrip("-").isdigit() for row in rows for index in columns)


def _find_header(
    table: Table, above: list[Row], shape: Shape, asked: set[str], numbered: Row | None
) -> Row | None:
    fitting = [fit for row in above if (fit := _as_header(row, shape, table.delimiter))]
    if any(_count_asked(row, asked) for row in fitting):
        return _asked_header(table, fitting, asked)
    wordy = [row for row in fitting if shape.words(row) and not shape.has_value(row)]
    plain = [row for row in wordy if not row.comment]
    named = [row for row in plain if not mostly_units(row.cells)]
    if numbered:
        return numbered
    # With names asked for, the message that lists the valid ones is the more useful.
    if len(named) > 1 and not asked:
        _refuse_two_headers(table, named[-2], named[-1])
    comments = [row for row in wordy if row.comment and not mostly_units(row.cells)]
    return next(iter(named[-1:] or plain[:1] or comments[-1:] or wordy[:1]), None)


def _asked_header(table: Table, fitting: list[Row], asked: set[str]) -> Row:
    """The lowest row with the most chosen names, unless it gives the units of the row above."""

    def merit(row: Row) -> tuple[int, int, bool]:
        return _count_asked(row, asked), len(asked & {*map(fold, row.cells)}), not row.comment

    def places(row: Row) -> list[tuple[int, str]]:
        return [(i, name) for i, name in enumerate(map(fold, row.cells)) if name in asked]

    best = max(map(merit, fitting))
    *others, lowest = [row for row in fitting if merit(row) == best]
    if not others or lowest.comment or places(others[-1]) == places(lowest):
        return lowest
    if others[-1].line + 1 == lowest.line and mostly_units(lowest.cells):
        taken, left = others[-1], lowest
    else:
        taken, left = lowest, others[-1]
    if mostly_units(taken.cells) == mostly_units(left.cells):
        warn(
            f"{table.where(taken.line)}: is taken as the header, though line {left.line} has the "
            "chosen names in other columns; if that is wrong, choose the columns by number"
        )
    return taken


def _as_header(row: Row, shape: Shape, delimiter: str | None) -> Row | None:
    """The row with one name for each column, if it has that many."""
    if delimiter != " " and not row.comment:
        filled = sum(bool(cell.strip()) for cell in row.cells)
        covers = row.width >= shape.reach or (filled > 1 and len(row.cells) >= shape.reach)
        return row if covers else None
    # numpy.savetxt writes the header as it was typed, whatever the delimiter of the numbers.
    line = " ".join(row.cells)
    with_units = re.findall(r"[^\s,;]+(?: [\[(][^\])]*[\])])?", line)
    as_split = [cell.rstrip(",;") for cell in row.cells]
    for cells in (as_split, re.split("[,;]", line), with_units):
        if shape.reach <= row._replace(cells=cells).width <= shape.length:
            return row._replace(cells=cells)
    return None


def _count_asked(row: Row | None, asked: set[str]) -> int:
    return len(asked & {*map(fold, row.cells), *map(stem, row.cells)}) if row else 0


def _first_sample(above: list[Row], sound: Row, shape: Shape, *, wordy: bool) -> Row:
    """The first row below the titles. With `wordy`, a full row of words is no title."""
    first = sound
    for row in reversed([row for row in above if not row.comment]):
        full = row.width >= shape.reach
        starts_with_word = kind_of(row.cell(0)) is Kind.WORD
        damaged = shape.has_value(row) and (full or not starts_with_word)
        missing = all(kind_of(cell) is Kind.MISSING for cell in row.cells)
        if not (damaged or missing or (wordy and full)):
            break
        first = row
    return first


def _after_units(header: Row, head: list[Row], shape: Shape) -> int:
    last = header
    for row in head:
        if row.line > header.line:
            if not row.comment and (shape.has_value(row) or not mostly_units(row.cells)):
                break
            last = row
    return last.line + 1


def _names(header: Row | None, rows: list[Row], shape: Shape) -> list[str]:
    width = max(shape.reach, *(min(row.width, shape.length) for row in rows))
    if header is None:
        return [unnamed(index) for index in range(width)]
    return [
        header.cell(index).replace("\n", " ") or unnamed(index)
        for index in range(max(width, header.width))
    ]


def _refuse_two_headers(table: Table, upper: Row, lower: Row) -> None:
    names = {cell.strip() for cell in upper.cells[: upper.width]}
    if upper.line + 1 == lower.line and upper.width == lower.width == len(names - {""}):
        raise InputError(
            f"{table.where(lower.line)}, column {lower.width}: "
            f"{quoted(lower.cell(lower.width - 1))} may be a name in the header or a damaged first "
            f"sample; correct it, or pass --skip-rows {upper.line} if the header is here"
        )


def _refuse_mixed_rows(
    table: Table, rows: list[Row], sound: Row, shape: Shape, *, confirmed: bool
) -> None:
    """Numbers among words at the top may be settings, units or names, even in chosen columns."""
    for row in rows:
        if row.line >= sound.line:
            return
        words = shape.words(row)
        if words and shape.has_value(row) and (not confirmed or mostly_units(row.cells)):
            raise InputError(
                f"{table.where(row.line)}, column {words[0] + 1}: {quoted(row.cell(words[0]))} "
                "stands among numbers, so this row may or may not be a sample; correct it, "
                f"say whether the file has a header with --header or --no-header, "
                f"or pass over it with --skip-rows {row.line}"
            )


def _doubt_whole_numbers(table: Table, rows: list[Row], *, below_header: bool) -> None:
    """Names such as 0, 1, 2 from pandas, or 101, 102 from a logger, read like a sample."""
    first, *others = rows
    filled = [index for index in range(first.width) if first.cell(index)]
    cells = [first.cell(index) for index in filled]
    if not (cells and others and all(map(str.isdecimal, cells))):
        return
    if _has_whole_numbers(others, filled):
        return
    remedy = (
        f"if it is no sample, pass --skip-rows {first.line} and choose by number"
        if below_header
        else "say which with --header or --no-header"
    )
    message = (
        f"{table.where(first.line)}: {quoted(' '.join(cells))} may number the columns or be "
        f"the first sample"
    )
    if cells in ([str(n + base) for n in range(len(cells))] for base in (0, 1)):
        raise InputError(f"{message}; {remedy}")
    if len(set(cells)) == len(cells) > 1:
        warn(f"{message}, and is taken as a sample; {remedy}")


def _refuse_number_like(table: Table, row: Row, shape: Shape) -> None:
    for index in shape.words(row):
        if re.match(r"[-+(]?\d+[.,]\d", row.cell(index)):
            raise InputError(
                f"{table.where(row.line)}, column {index + 1}: {quoted(row.cell(index))} may be "
                "a heading or a damaged first sample; correct it, or pass --header or "
                f"--skip-rows {row.line}"
            )


def _refuse_short_header(table: Table, row: Row, shape: Shape) -> None:
    """Too few names suggest row labels, or decimal commas between commas."""
    if row.width > 1 and not shape.has_value(row):
        raise InputError(
            f"{table.where(row.line)}: has {row.width} names for {shape.reach} columns; "
            "name every column, check --delimiter, or pass --no-header if it is a title"
        )
