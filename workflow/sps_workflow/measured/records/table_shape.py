"""What a table's samples look like, against which titles, headers and damage stand out."""

from collections import Counter
from dataclasses import dataclass
from statistics import mode

from sps_workflow.measured.records.cells import Kind, kind_of
from sps_workflow.measured.records.rows import Row


@dataclass(frozen=True)
class Shape:
    """`length` counts a usual row's cells. `kinds` has the columns full of numbers or times."""

    length: int
    kinds: dict[int, Kind]

    @property
    def reach(self) -> int:
        """The number of cells up to the last column of values."""
        return max(self.kinds) + 1

    def is_sample(self, row: Row) -> bool:
        return not row.comment and all(
            kind_of(row.cell(index)) is kind for index, kind in self.kinds.items()
        )

    def has_value(self, row: Row) -> bool:
        return any(kind_of(row.cell(index)) is kind for index, kind in self.kinds.items())

    def words(self, row: Row) -> list[int]:
        """The columns in which this row has a word where samples have a value."""
        return [index for index in self.kinds if kind_of(row.cell(index)) is Kind.WORD]


def find_shape(head: list[Row]) -> Shape | None:
    """The shape of the later rows with numbers, or None if no row has a number."""
    numeric = [row for row in head if not row.comment and Kind.NUMBER in map(kind_of, row.cells)]
    if not numeric:
        return None
    # Export details at the top hold numbers too, but a short table needs all its rows to vote.
    body = numeric[len(numeric) // 2 :][-100:] if len(numeric) > 5 else numeric[-3:]
    length = mode(len(row.cells) for row in reversed(body))
    body = [row for row in body if len(row.cells) == length]
    kinds = {}
    for index in range(length):
        counts = Counter(kind_of(row.cells[index]) for row in body)
        for kind in (Kind.TIME, Kind.NUMBER):
            if 2 * counts[kind] >= len(body):
                kinds[index] = kind
    if not kinds:
        kinds = {list(map(kind_of, body[-1].cells)).index(Kind.NUMBER): Kind.NUMBER}
    return Shape(length, kinds)
