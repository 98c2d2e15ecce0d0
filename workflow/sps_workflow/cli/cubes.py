"""Commands that check or pack a stored cube."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from sps_workflow.errors import suggested
from sps_workflow.output.terminal import print_table
from sps_workflow.progress import activity

if TYPE_CHECKING:
    from sps_workflow.cube.survey import Survey

_MOST_LINES = 40
_STALE = (
    "stale: every run is stored, but the summary that plain xarray reads is from before; unless a "
    "job is about to write it, run or submit the campaign again"
)


def status(cube: str, /, *, json: bool = False) -> int:
    """Count what is done, and list what is pending, failed or damaged.

    Args:
        cube: A cube's folder, zip file or URL.
        json: Print JSON.
    """
    from sps_workflow.cube.store import Cube
    from sps_workflow.cube.survey import survey

    with activity("checking every chunk"):
        found = survey(stored := Cube.open(cube))
    is_stale = found.complete and not stored.layout.summarised
    is_complete = found.complete and not is_stale
    if json:
        from sps_workflow.output.strict_json import to_json

        print(to_json(found.as_dict() | {"complete": is_complete, "stale_summary": is_stale}))
    else:
        counts = found.as_dict()["measures"]
        rows = [[name, *(f"{runs:,}" for runs in row.values())] for name, row in counts.items()]
        print_table(["", "pending", "done", "failed"], rows)
        lines = problems(found, cube) + [_STALE] * is_stale or ["complete"]
        print(*lines, *warnings(found, cube), sep="\n")
        if found.outdated:
            print(f"{found.outdated:,} regions lack some cut volumes; running again adds them")
    return 3 if not is_complete else 1 if found.errors else 0


def pack(cube: str, /, *, out: Path) -> None:
    """Put a complete cube into one zip file, which every reading command opens.

    Args:
        cube: A cube's folder, zip file or URL.
        out: The zip file.
    """
    from sps_workflow.cube import packing

    with activity("packing"):
        packing.pack(cube, out)
    print(out)


def problems(found: Survey, cube: str) -> list[str]:
    """A line for each thing that is damaged, failed or pending."""
    kinds = (
        [f"damaged: {line}" for line in found.damage],
        [f"failed: {k:,} {m} of {at}: {e}" for (m, at, e), k in found.errors.items()],
        [f"pending: {k:,} {m} of {at}" for (m, at), k in found.pending.items()],
    )
    return [line for lines in kinds for line in _first(lines, cube)]


def warnings(found: Survey, cube: str) -> list[str]:
    """A line for each message of the user's functions."""
    return _first([f"warning: {line}" for line in found.warned()], cube)


def _first(lines: list[str], cube: str) -> list[str]:
    left = len(lines) - _MOST_LINES
    more = f"and {left:,} more; {suggested('status', cube, '--json')} lists them all"
    return lines[:_MOST_LINES] + [more] * (left > 0)
