"""A cube's summary, scoreboard and verdicts, as a terminal shows them."""

from __future__ import annotations

import math
import os
import re
import sys
from typing import TYPE_CHECKING, cast

from sps_workflow.output.terminal import print_table, say, width, wrapped
from sps_workflow.progress import activity

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from sps_workflow.analysis import Verdicts

_COLOURS = {"supported": 32, "contradicted": 31, "inconclusive": 33}


def print_results(cube: xr.DataTree) -> None:
    """All that `run` shows. A campaign's own claims come first, and their statistics with them."""
    from sps_workflow.analysis import Verdicts, verify

    parts = [_print_scenarios, *[_print_statistics] * ("statistics" in cube.children)]
    if has_claims := bool(cube.attrs["campaign"].get("claim")):
        with activity("weighing the claims"):
            verdicts = verify(cube)
        print_verdicts(Verdicts(verdict for verdict in verdicts if verdict.claim))
    for place, part in enumerate(parts[::-1] if has_claims else parts):
        print(end="\n" * bool(place or has_claims))
        part(cube)


def _print_scenarios(cube: xr.DataTree) -> None:
    from sps_workflow.analysis import query, scoreboard

    print_summary(table := query(cube))
    if "methods" in cube.children:
        print_methods(cube)
        with activity("weighing the claims"):
            board = scoreboard(cube)
        print("\nScoreboard, over all scenarios:")
        print_scoreboard(board)
    say_caveats(table)


def _print_statistics(cube: xr.DataTree) -> None:
    from sps_workflow.analysis import query

    print_summary(table := query(cube, statistics=True))
    say_caveats(table)


def print_summary(table: pd.DataFrame, columns: list[str] | None = None) -> None:
    """By default the main columns, with their standard errors."""
    from sps_workflow.analysis.querying import keys_of
    from sps_workflow.report.tables import at_a_glance, cells

    names, rows = (columns, cells(table, columns)) if columns else at_a_glance(table)
    header = [re.sub("^f_", "F_", name).replace("_", "\n") for name in names]
    print_table(header, rows, names.index("noise") + 1, len(keys_of(table)))
    if not columns and "nominal" not in names and "nominal" in table:
        print(f"Exact coverage is {table['nominal'].iloc[0]:.6g}, and ± is one standard error.")


def print_methods(cube: xr.DataTree) -> None:
    """Their coverage, with a column for each."""
    from sps_workflow.analysis.points import sweeps_of
    from sps_workflow.analysis.querying import method_caveats

    keys = [*sweeps_of(cube), "noise", "n", "m"]
    labels, rows = cube.coords["method"].values.tolist(), []
    coverage, undefined = (
        variable.to_series().unstack("method")[labels]
        for variable in (cube["method_coverage"], cube["method_undefined_count"].sel(offset=0.0))
    )
    for (scenario, shares), counts in zip(coverage.iterrows(), undefined.values, strict=True):
        cells = [
            ("-" if math.isnan(share) else f"{share:.3f}") + f" ({count:,})" * bool(count)
            for share, count in zip(shares, counts, strict=True)
        ]
        rows.append([*map(str, cast(tuple[object, ...], scenario)), *cells])
    print("\nCoverage by method (`sps query --methods` has power and errors):")
    print_table([*keys, *labels], rows, keys.index("noise") + 1, len(keys))
    if undefined.values.any():
        print("Brackets count the runs in which the method is undefined, which are left out.")
    for caveat in method_caveats(cube):
        say(f"warning: {caveat}")


def print_scoreboard(board: pd.DataFrame) -> None:
    from sps_workflow.report import scoreboard

    def shortened(label: str) -> str:
        return label if len(label) <= 15 else f"{label[:8]}…{label[-6:]}"

    rows = scoreboard.rows(board)
    columns = {
        "verdict": [row.verdict for row in rows],
        "worst coverage": [row.coverage for row in rows],
        "adjusted power": [row.power for row in rows],
        "size": [row.size for row in rows],
    }
    shown = {name.replace(" ", "\n"): cells for name, cells in columns.items() if any(cells)}
    claims = [", ".join(dict.fromkeys(re.findall("exact|valid|none", row.claim))) for row in rows]
    labels = [shortened(row.label) + "*" * bool(row.caveat) for row in rows]
    shown["verdict"] = [re.sub(r" in (\S+) of ", r" \1/", text) for text in shown["verdict"]]
    print_table(
        ["method", "claim", *shown], [*zip(labels, claims, *shown.values(), strict=True)], 3
    )
    for caveat in dict.fromkeys(row.caveat for row in rows if row.caveat):
        print(wrapped(f"* {', '.join(r.label for r in rows if r.caveat == caveat)}: {caveat}."))
    print(
        wrapped(
            "A verdict is the gravest among the scenarios in which the claim applies, and counts "
            "those that get it. The worst coverage is over all scenarios. "
            + "Size is the volume over that of SPS. " * ("size" in shown)
            + "`sps report` gives each claim's conditions and the worst scenario."
        )
    )


def say_caveats(table: pd.DataFrame) -> None:
    from sps_workflow.analysis.querying import caveats

    for caveat in caveats(table):
        say(f"warning: {caveat}")


def print_verdicts(verdicts: Verdicts, *, everything: bool = False) -> None:
    text = verdicts.summary(width(), everything=everything)
    if sys.stdout.isatty() and "NO_COLOR" not in os.environ:
        outcome = rf"(?m)(?:^  |[\d,]+ )({'|'.join(_COLOURS)})\b"
        text = re.sub(outcome, lambda found: f"\x1b[{_COLOURS[found[1]]}m{found[0]}\x1b[0m", text)
    print(text)
