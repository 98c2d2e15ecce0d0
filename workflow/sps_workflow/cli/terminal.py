"""Tables for people. Whatever is printed is text, never Rich markup."""

from __future__ import annotations

import io
import math
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from rich.console import RenderableType

    from sps_workflow.analysis import Verdict

_COLOURS = {"supported": "green", "contradicted": "bold red", "inconclusive": "yellow"}


def say(message: str) -> None:
    print(message, file=sys.stderr)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], left: int = 1) -> None:
    """The first `left` columns are aligned to the left. No figure is ever cut short."""
    from rich import box
    from rich.table import Column, Table
    from rich.text import Text

    columns = [
        Column(Text(name), justify="left" if i < left else "right") for i, name in enumerate(header)
    ]
    table = Table(
        *columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )
    for row in rows:
        table.add_row(*(Text(cell or "-") for cell in row))
    _show([table], wrap=False)


def print_summary(table: pd.DataFrame, columns: list[str]) -> None:
    from sps_workflow.report.tables import cells

    print_table(
        [name.replace("_", "\n") for name in columns],
        cells(table, columns),
        columns.index("noise") + 1,
    )


def print_methods(cube: xr.DataTree) -> None:
    """Their coverage, with a column for each."""
    from sps_workflow.analysis.points import sweeps_of

    keys = [*sweeps_of(cube), "noise", "n", "m"]
    labels, rows = cube.coords["method"].values.tolist(), []
    for scenario, shares in (
        cube["method_coverage"].to_series().unstack("method")[labels].iterrows()
    ):
        cells = ["" if math.isnan(share) else f"{share:.3f}" for share in shares]
        rows.append([*map(str, cast(tuple[object, ...], scenario)), *cells])
    print("\nCoverage by method (`sps query --methods` has power and errors):")
    print_table([*keys, *labels], rows, keys.index("noise") + 1)


def say_caveats(table: pd.DataFrame) -> None:
    from sps_workflow.analysis.querying import caveats

    for caveat in caveats(table):
        say(f"warning: {caveat}")


def print_verdicts(verdicts: Sequence[Verdict]) -> None:
    from rich.padding import Padding
    from rich.text import Text

    from sps_workflow.analysis.verdict import THEOREMS

    lines: list[Text | Padding] = []
    for theorem, title in THEOREMS.items():
        lines.append(Text(f"\nTheorem {theorem}: {title}", "bold"))
        for verdict in (v for v in verdicts if v.theorem == theorem):
            outcome = Text(f"{verdict.verdict:20}", _COLOURS.get(verdict.verdict, "dim"))
            lines.append(Text.assemble("  ", outcome, verdict.noise + verdict.scope()))
            lines.append(Padding(Text(verdict.reason), (0, 0, 0, 6), expand=False))
            if staying := verdict.details.get("staying"):
                sizes = ", ".join(map(str, verdict.details["n"]))
                lines.append(Text(f"      paths that stay within ε from n = {sizes} on:"))
                for ball, shares in staying.items():
                    percentages = ", ".join(f"{share:.0%}" for share in shares)
                    lines.append(Text(f"        ε = {ball}: {percentages}"))
    _show(lines, wrap=sys.stdout.isatty())


def _show(parts: Sequence[RenderableType], wrap: bool) -> None:
    """Through `print`, since Rich would end the program its own way on a closed pipe."""
    from rich.console import Console

    text = io.StringIO()
    console = Console(file=text, force_terminal=sys.stdout.isatty(), width=None if wrap else 10_000)
    for part in parts:
        console.print(part)
    print(text.getvalue(), end="")
