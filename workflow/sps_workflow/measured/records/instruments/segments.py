"""Joining the segments of a file into one record, if they follow each other in time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from itertools import pairwise

from sps_workflow.errors import InputError
from sps_workflow.measured.records.doubts import warn
from sps_workflow.measured.records.options import DecimalMark, segment_range
from sps_workflow.measured.records.rows import Row, Sampling, Table

_MOST_LISTED = 6


class Link(Enum):
    """How a segment stands in time to the one before it."""

    FOLLOWS = auto()
    APART = auto()
    UNKNOWN = auto()


@dataclass(frozen=True)
class Segment:
    """The samples from line `first` to line `last`."""

    names: list[str]
    first: int
    last: int
    link: Link
    sampling: Mapping[int, Sampling] = field(default_factory=dict)
    mark: DecimalMark | None = None


def joined(table: Table, segments: list[Segment], wanted: str | int | None, split: bool) -> Table:
    """With `split`, pauses are no fault, since the record will be parted there."""
    if wanted is None:
        _refuse_breaks(table, segments, split)
    else:
        segments = _selected(table, segments, wanted)
    links = {segment.link: segment.first for segment in reversed(segments[1:]) if not split}
    if Link.APART in links:
        warn(
            f"{table.where(links[Link.APART])}: --segment {wanted} joins segments that do not "
            "follow each other in time, so the samples after each break have a wrong past"
        )
    elif Link.UNKNOWN in links:
        warn(
            f"{table.where(links[Link.UNKNOWN])}: {len(segments)} segments are joined, though the "
            "file does not say whether they follow each other in time; if they do not, "
            "choose one with --segment"
        )

    def rows() -> Iterator[Row]:
        source = table.rows()
        for segment in segments:
            for row in source:
                if row.line >= segment.first:
                    yield row
                if row.line >= segment.last:
                    break

    first, seams = segments[0], [segment.first for segment in segments[1:]]
    return replace(
        table,
        rows=rows,
        headings=[first.names],
        mark=first.mark,
        sampling=first.sampling,
        seams=seams,
        breaks=[segment.first for segment in segments[1:] if segment.link is not Link.FOLLOWS],
    )


def _refuse_breaks(table: Table, segments: list[Segment], split: bool) -> None:
    breaks = [
        index
        for index, (before, after) in enumerate(pairwise(segments), 1)
        if (after.link is Link.APART and not split) or after.names != before.names
    ]
    if not breaks:
        return
    runs = [
        f"{start + 1}{f'-{end}' if end > start + 1 else ''} "
        f"(lines {segments[start].first} to {segments[end - 1].last})"
        for start, end in pairwise([0, *breaks, len(segments)])
    ]
    listing = ", ".join(runs[:_MOST_LISTED]) + (", ..." if len(runs) > _MOST_LISTED else "")
    after = segments[breaks[0]]
    same = after.names == segments[0].names
    fault = "does not follow the one before it in time" if same else "has other channels"
    anyway = f", or join them all the same with --segment 1-{len(segments)}" if same else ""
    raise InputError(
        f"{table.where(after.first)}: segment {breaks[0] + 1} of {len(segments)} {fault}; "
        f"choose a record with --segment from {listing}{anyway}"
    )


def _selected(table: Table, segments: list[Segment], wanted: str | int) -> list[Segment]:
    first, last = segment_range(wanted, table.name)
    if last > len(segments):
        raise InputError(
            f"{table.name}: --segment {wanted} is not in the file; choose from 1 to {len(segments)}"
        )
    selected = segments[first - 1 : last]
    for number, segment in enumerate(selected, first):
        if segment.names != selected[0].names:
            raise InputError(
                f"{table.where(segment.first)}: segment {number} has other channels than segment "
                f"{first}; give --segment a range of like segments"
            )
    return selected
