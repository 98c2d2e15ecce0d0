"""What a user can say about a file when detection cannot tell."""

import re
from dataclasses import dataclass, fields
from typing import Literal

from sps_workflow.errors import InputError

DecimalMark = Literal[".", ","]

# Words for the delimiters that are awkward to type in a shell.
DELIMITER_WORDS = {
    "tab": "\t",
    "\\t": "\t",
    "space": " ",
    "whitespace": " ",
    "comma": ",",
    "semicolon": ";",
}


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. What is left as None is detected."""

    delimiter: str | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    skip_rows: int | None = None
    header: bool | None = None
    sheet: str | None = None
    segment: str | int | None = None
    member: str | None = None
    rows: str | None = None


def given_delimiter(options: ReadOptions) -> str | None:
    """The delimiter as one character, where a space stands for any run of whitespace."""
    if options.delimiter is None:
        return None
    return DELIMITER_WORDS.get(options.delimiter.lower(), options.delimiter)


def check_options(options: ReadOptions, name: str) -> None:
    delimiter = given_delimiter(options)
    if delimiter is not None and (
        len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"\r\n\0.+-'
    ):
        raise InputError(
            f"{name}: --delimiter {options.delimiter!r} cannot separate numbers; "
            "give one character such as ';', or the word tab or space"
        )
    if options.decimal not in (None, ".", ","):
        raise InputError(
            f"{name}: --decimal {options.decimal!r} is not a decimal mark; use '.' or ','"
        )
    row_slice(options, name)
    skip = options.skip_rows
    if skip is not None and (type(skip) is not int or skip < 0):
        raise InputError(
            f"{name}: --skip-rows {skip!r} is not a number of lines; use a whole number from 0"
        )


def row_slice(options: ReadOptions, name: str) -> slice:
    match = re.fullmatch(
        r"(-?[0-9]{1,12})?:(-?[0-9]{1,12})?", str(options.rows or ":").replace(" ", "")
    )
    if not match or options.rows == "":
        raise InputError(
            f"{name}: --rows {options.rows!r} is not valid; give START:STOP as in a Python slice, "
            "counted from 0, such as 100:, :500 or :-1"
        )
    return slice(*(None if end is None else int(end) for end in match.groups()))


def chosen_rows(options: ReadOptions, name: str, count: int) -> range:
    """Among so many samples."""
    if not (chosen := range(count)[row_slice(options, name)]):
        raise InputError(
            f"{name}: --rows {options.rows} leaves none of its {count:,} samples; they are "
            "counted from 0, and STOP is not among them"
        )
    return chosen


def segment_range(segment: str | int, name: str) -> tuple[int, int]:
    """The first and last segment, counted from 1."""
    match = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", str(segment).strip())
    first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
    if not 1 <= first <= last:
        raise InputError(
            f"{name}: --segment {segment!r} is not valid; give a number from 1, or a range as 2-5"
        )
    return first, last


def refuse_unused(options: ReadOptions, name: str, kind: str, unused: set[str]) -> None:
    """Stop at an option that this kind of file would ignore: the user expects an effect."""
    for field in fields(options):
        value = getattr(options, field.name)
        if field.name in unused and value is not None:
            flag = "no-header" if value is False else field.name.replace("_", "-")
            raise InputError(f"{name}: --{flag} does not apply to {kind}; leave it out")
