"""LeCroy waveforms, which in sequence mode hold one segment for each trigger."""

from sps_workflow.measured.records.instruments.segments import Link, Segment
from sps_workflow.measured.records.rows import Row, Table


def lecroy_segments(table: Table, top: list[Row]) -> list[Segment]:
    sizes = [row.cell(3) for row in top[:3] if row.cells[::2][:2] == ["Segments", "SegmentSize"]]
    heading = next((row for row in top if row.cell(0) == "Time"), None)
    if not (sizes and sizes[0].isdecimal() and int(sizes[0]) and heading):
        return []
    lines = [row.line for row in table.rows() if row.line > heading.line and row.width]
    single = any(row.cell(0) == "Segments" and row.cell(1) == "1" for row in top[:3])
    size = max(len(lines), 1) if single else int(sizes[0])
    names = [cell.strip() for cell in heading.cells]
    return [
        Segment(names, lines[start], lines[min(start + size, len(lines)) - 1], Link.APART)
        for start in range(0, len(lines), size)
    ]
