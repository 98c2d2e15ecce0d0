"""Exports of instruments, whose layout is known and so need not be guessed."""

from itertools import islice

from sps_workflow.errors import InputError
from sps_workflow.measured.records.affixes import without_affixes
from sps_workflow.measured.records.cells import Kind, kind_of
from sps_workflow.measured.records.instruments.exports import EXPORTS
from sps_workflow.measured.records.instruments.labview import labview_segments
from sps_workflow.measured.records.instruments.lecroy import lecroy_segments
from sps_workflow.measured.records.instruments.segments import joined
from sps_workflow.measured.records.options import ReadOptions
from sps_workflow.measured.records.rows import Table

_TOP_ROWS = 200
_TITLE_ROWS = 3


def recognised(table: Table, options: ReadOptions, split: bool) -> Table:
    """An instrument's export as its samples and headings. Any other table keeps its layout."""
    top = list(islice((row for row in table.rows() if row.width and not row.comment), _TOP_ROWS))
    for segmented in (labview_segments, lecroy_segments):
        if top and (segments := segmented(table, top)):
            return joined(table, segments, options.segment, split)
    if options.segment is not None:
        raise InputError(
            f"{table.name}: --segment applies only to LabVIEW and LeCroy files with their "
            "headers; leave it out"
        )
    for start, row in enumerate(top[: _TITLE_ROWS + 1]):
        for export in EXPORTS:
            if found := export(table, top[start:]):
                return without_affixes(found)
        # Only titles may stand above an export. A row with a number may be a sample.
        if Kind.NUMBER in map(kind_of, row.cells):
            break
    return without_affixes(table)
