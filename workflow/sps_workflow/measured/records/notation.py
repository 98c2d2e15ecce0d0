"""How a file writes its numbers: the decimal mark, and the marks between thousands."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sps_workflow.measured.records.cells import GROUP_SPACES, Kind, kind_of, quoted
from sps_workflow.measured.records.options import DecimalMark

_MAYBE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}([{other}{GROUP_SPACES}])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d+)?"
    )
    for mark, other in (".,", ",.")
}
# Typeset documents have their own minus sign, and Fortran its own exponent letter.
_PLAIN = str.maketrans("−dD", "-ee")


@dataclass(frozen=True)
class Notation:
    """`stated` is whether the user gave the mark. Only then can 1.234 be a whole number."""

    mark: DecimalMark
    stated: bool

    @property
    def other(self) -> str:
        return "," if self.mark == "." else "."

    def parse_plain(self, cells: list[str]) -> NDArray[np.float64] | None:
        """All the cells at once, or None if one of them needs `parse`."""
        joined = "".join(cells)
        # float() would read 1_0 as ten.
        if self.other in joined or "_" in joined:
            return None
        if self.mark == ",":
            cells = [cell.replace(",", ".") for cell in cells]
        try:
            values = np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            return None
        return values if np.isfinite(values).all() else None

    def parse(self, cell: str) -> float | None:
        """The cell's value, or None unless it is a finite number."""
        text = cell.strip().translate(_PLAIN)
        grouped = _GROUPED[self.mark].fullmatch(text)
        if grouped and (self.stated or not _MAYBE_THOUSANDS.fullmatch(text)):
            text = text.replace(grouped[1], "")
        if self.other in text or "_" in text:
            return None
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            return None
        return value if math.isfinite(value) else None

    def fault(self, cell: str) -> str:
        """What is wrong with a cell that `parse` refuses, and what to do."""
        if kind_of(cell) is Kind.NUMBER and self.other in cell:
            return (
                f"{quoted(cell)} does not fit the decimal mark {self.mark!r}; "
                "write all numbers alike, or give the mark with --decimal"
            )
        if kind_of(cell) is Kind.TIME:
            return f"{quoted(cell)} is a date or time, not a number; choose another column"
        what = f"{quoted(cell)} is not a finite number" if cell.strip() else "the value is missing"
        return f"{what}; fill it in or cut the record there, since dropping a row would shift time"


def only_thousands_like(cell: str) -> bool:
    """Whether the cell's one mark could as well be a decimal mark as stand between thousands."""
    return bool(_MAYBE_THOUSANDS.fullmatch(cell.strip()))


def evident_mark(cells: Iterable[str]) -> DecimalMark | None:
    """The decimal mark of the first number that can be read in only one way."""
    for cell in cells:
        marks = re.findall("[.,]", cell)
        if marks and kind_of(cell) is Kind.NUMBER and not only_thousands_like(cell):
            # A mark that repeats stands between thousands.
            return "." if (marks[-1] == ".") == (marks.count(marks[-1]) == 1) else ","
    return None
