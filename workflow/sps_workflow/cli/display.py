"""A cube's summary, scoreboard and verdicts, as a terminal shows them."""

from __future__ import annotations

import functools
import math
import os
import re
import sys
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, cast

from sps_workflow.errors import suggested
from sps_workflow.output.markup import shortened
from sps_workflow.output.terminal import print_table, say, width, wrapped
from sps_workflow.progress import activity

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from sps_workflow.analysis import Verdicts
    from sps_workflow.report.sheets import Sheet

_COLOURS = {"supported": 32, "contradicted": 31, "inconclusive": 33}


def print_results(cube: xr.DataTree, location: str) -> None:
    """All that `run` shows. A campaign's own claims come first, and their statistics with them."""
    from sps_workflow.analysis import Verdicts, verify

    scenarios = functools.partial(_print_scenarios, location=location)
    parts: list[Callable[[xr.DataTree], None]]
    parts = [scenarios, *[_print_statistics] * ("statistics" in cube.children)]
    if has_claims := bool(cube.attrs["campaign"].get("claim")):
        with activity("weighing the claims"):
            verdicts = verify(cube)
        print_verdicts(Verdicts(verdict for verdict in verdicts if verdict.claim))
    for place, part in enumerate(parts[::-1] if has_claims else parts):
        print(end="\n" * bool(place or has_claims))
        part(cube)


def _print_scenarios(cube: xr.DataTree, location: str) -> None:
    from sps_workflow.analysis import query, scoreboard

    print_summary(table := query(cube))
    if "methods" in cube.children:
        print_methods(cube, location)
        with activity("weighing the claims"):
            board = scoreboard(cube)
        print("\nScoreboard, over all scenarios:")
        print_scoreboard(board.reset_index())
    say_caveats(table, [cube])


def _print_statistics(cube: xr.DataTree) -> None:
    from sps_workflow.analysis import query

    print_summary(table := query(cube, statistics=True))
    say_caveats(table)


def print_summary(table: pd.DataFrame) -> None:
    """The main columns, with their standard errors."""
    from sps_workflow.report.sheets import sheet_of
    from sps_workflow.report.tables import at_a_glance

    names, rows = at_a_glance(table)
    print_sheet(sheet_of(table, names, errors=False)._replace(rows=rows))
    if "nominal" not in names and "nominal" in table:
        print(f"Exact coverage is {table['nominal'].iloc[0]:.6g}, and ± is one standard error.")


def print_sheet(sheet: Sheet, format: str | None = None) -> None:
    from sps_workflow.report import sheets

    if format in ("markdown", "latex"):
        return print(sheets.to_latex(sheet) if format == "latex" else sheets.to_markdown(sheet))
    titles = [own.title for own in sheet.columns]
    header = [
        own.title if own.is_label else sheets.in_words(own.title).replace(" ", "\n")
        for own in sheet.columns
    ]
    left = titles.index("noise") + 1 if "noise" in titles[: sheet.keys] else sheet.keys
    print_table(header, sheet.rows, left, sheet.keys)
    return print(wrapped(sheet.note), end="\n" * bool(sheet.note))


def print_methods(cube: xr.DataTree, location: str) -> None:
    """Their coverage, with a column for each."""
    from sps_workflow.analysis.caveats import method_caveats
    from sps_workflow.analysis.points import sweeps_of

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
    print(f"\nCoverage by method ({suggested('query', location, '--methods')} has more):")
    print_table([*keys, *labels], rows, keys.index("noise") + 1, len(keys))
    if undefined.values.any():
        print("Brackets count the runs in which the method is undefined, which are left out.")
    for caveat in method_caveats(cube):
        say(f"warning: {caveat}")


def print_scoreboard(table: pd.DataFrame) -> None:
    """Scenarios are numbered, since their names would not fit beside the figures."""
    from sps_workflow.report.scoreboard import Worst, board_of

    def worst(own: Worst) -> str:
        return own.coverage and f"{own.coverage} ({scenarios.index(own.scenario) + 1})"

    rows, notes = board_of(table)
    each = (own.scenario for row in rows for own in (row.claimed, row.unclaimed) if own.coverage)
    scenarios = list(dict.fromkeys(each))
    columns = {
        "cube": [row.cube for row in rows],
        "method": [shortened(row.label, 15) + f" [{row.marks}]" * bool(row.marks) for row in rows],
        "claim": [", ".join(dict.fromkeys(re.findall("exact|valid|none", r.claim))) for r in rows],
        "verdict": [re.sub(r" in (\S+) of ", r" \1/", row.verdict) for row in rows],
        "worst coverage\nwithin claim": [worst(row.claimed) for row in rows],
        "\noutside it": [worst(row.unclaimed) for row in rows],
        "adjusted\npower": [row.power for row in rows],
        "size": [row.size for row in rows],
    }
    shown = {name: cells for name, cells in columns.items() if any(cells) or "within" in name}
    keys = 1 + ("cube" in shown)
    print_table(list(shown), list(zip(*shown.values(), strict=True)), keys + 2, keys)
    for number, scenario in enumerate(scenarios, 1):
        print(wrapped(f"({number}) {scenario}", "    "))
    for mark, note in notes.items():
        print(wrapped(f"[{mark}] Not on equal terms: {note}.", "    "))
    print(
        wrapped(
            "A verdict is the gravest among the scenarios in which the claim applies, and counts "
            "those that get it. "
            + "Size is the volume over that of SPS. " * ("size" in shown)
            + "The report gives each claim's conditions."
        )
    )


def say_caveats(table: pd.DataFrame | None, cubes: Iterable[xr.DataTree] = ()) -> None:
    """About the table's means, and about the F ellipsoid of the cubes."""
    from sps_workflow.analysis.caveats import caveats, ellipsoid_caveats

    notes = [] if table is None else caveats(table)
    for caveat in dict.fromkeys([*notes, *(k for cube in cubes for k in ellipsoid_caveats(cube))]):
        say(f"warning: {caveat}")


def print_verdicts(verdicts: Verdicts, *, everything: bool = False) -> None:
    text = verdicts.summary(width(), everything=everything)
    if sys.stdout.isatty() and "NO_COLOR" not in os.environ:
        outcome = rf"(?m)(?:^  |[\d,]+ )({'|'.join(_COLOURS)})\b"
        text = re.sub(outcome, lambda found: f"\x1b[{_COLOURS[found[1]]}m{found[0]}\x1b[0m", text)
    print(text)
