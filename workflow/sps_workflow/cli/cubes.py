"""Commands that check or pack a stored cube."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from sps_workflow.cli.terminal import print_table
from sps_workflow.progress import activity

if TYPE_CHECKING:
    from sps_workflow.cube.survey import Survey

_MOST_LINES = 40


def status(cube: str, /, *, json: bool = False) -> int:
    """Count what is done, and list what is pending, failed or damaged.

    Args:
        cube: A cube's folder, zip file or URL.
        json: Print JSON.
    """
    from sps_workflow.cube.store import Cube
    from sps_workflow.cube.survey import survey

    with activity("checking every chunk"):
        found = survey(Cube.open(cube))
    if json:
        from sps_workflow.report.strict_json import to_json

        print(to_json(found.as_dict()))
    else:
        counts = found.as_dict()["measures"]
        rows = [[name, *(f"{runs:,}" for runs in row.values())] for name, row in counts.items()]
        print_table(["", "pending", "done", "failed"], rows)
        print(*problems(found) or ["complete"], sep="\n")
        if found.outdated:
            print(f"{found.outdated:,} regions lack some cut volumes; running again adds them")
    return 3 if not found.complete else 1 if found.errors else 0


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


def problems(found: Survey) -> list[str]:
    """A line for each thing that is damaged, failed or pending."""
    lines = []
    for kind in (
        [f"damaged: {line}" for line in found.damage],
        [f"failed: {k:,} {m} of {scenario}: {e}" for (m, scenario, e), k in found.errors.items()],
        [f"pending: {k:,} {m} of {scenario}" for (m, scenario), k in found.pending.items()],
    ):
        lines += kind[:_MOST_LINES]
        if len(kind) > _MOST_LINES:
            lines.append(
                f"and {len(kind) - _MOST_LINES:,} more; `sps status --json` lists them all"
            )
    return lines
