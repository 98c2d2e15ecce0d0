"""A table as rows of text cells: the form that text files and worksheets have in common."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sps_workflow.measured.records.cells import SPREADSHEET_ERROR
from sps_workflow.measured.records.options import DecimalMark

HEAD_ROWS = 1000

# Spreadsheets write "#N/A" or "#####" in place of a sample, which must not pass for a comment.
COMMENT = re.compile(rf" *(?!{SPREADSHEET_ERROR}|#{{2,}}[,;\t])(?:#+|%+|//|```) *")


class Row(NamedTuple):
    """A blank line has no cells. A comment has its cells without the comment sign."""

    line: int
    cells: list[str]
    comment: bool = False

    @property
    def width(self) -> int:
        """The number of cells up to the last that is not empty."""
        return max((i + 1 for i, cell in enumerate(self.cells) if cell.strip()), default=0)

    def cell(self, index: int) -> str:
        return self.cells[index].strip() if index < len(self.cells) else ""


class Sampling(NamedTuple):
    """When a channel starts and how far apart its samples are, in seconds. NaN if not known."""

    start: float
    step: float


@dataclass(frozen=True)
class Table:
    """`rows` starts afresh at each call. A worksheet has no delimiter.

    An instrument's export has `headings`, its rows of names with the best first, and then `rows`
    gives only samples. It may also declare its decimal mark and the sampling of each column.
    """

    name: str
    rows: Callable[[], Iterator[Row]]
    delimiter: str | None
    headings: Sequence[list[str]] = ()
    mark: DecimalMark | None = None
    sampling: Mapping[int, Sampling] = field(default_factory=dict)
    seams: Sequence[int] = ()  #: the lines that start a segment, where times may begin anew
    breaks: Sequence[int] = ()  #: those of them that may follow a pause
    units: Mapping[int, str] = field(default_factory=dict)  #: that were taken out of the cells
    is_unfinished: bool = False  #: its last line has no end

    def where(self, line: int) -> str:
        return f"{self.name}, {'row' if self.delimiter is None else 'line'} {line}"
