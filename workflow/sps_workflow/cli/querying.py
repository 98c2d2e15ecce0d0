"""The command that prints a cube's figures as a table."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from sps_workflow.cli.arguments import SEVERAL, parse_where
from sps_workflow.cli.display import print_scoreboard, print_sheet, print_summary, say_caveats
from sps_workflow.cli.opening import check_import, open_checked
from sps_workflow.errors import InputError
from sps_workflow.output.terminal import say
from sps_workflow.progress import activity

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from sps_workflow.report.pivot import Pivot

Format = Literal["table", "csv", "json", "markdown", "latex"]


def query(
    cube: str,
    /,
    *cubes: str,
    noise: Annotated[list[str] | None, SEVERAL] = None,
    n: Annotated[list[int] | None, SEVERAL, Parameter(name="--n")] = None,
    m: Annotated[list[int] | None, SEVERAL, Parameter(name="--m")] = None,
    where: list[str] | None = None,
    columns: Annotated[list[str] | None, SEVERAL] = None,
    pivot: str | None = None,
    confidence: float | None = None,
    margin: float | None = None,
    methods: bool = False,
    against: str | None = None,
    statistics: bool = False,
    quantiles: Annotated[list[float] | None, SEVERAL] = None,
    claims: bool = False,
    scoreboard: bool = False,
    runs: bool = False,
    regions: bool = False,
    proofs: bool = False,
    format: Format | None = None,
    allow_import: bool = False,
) -> None:
    """Print the summary of chosen scenarios.

    Args:
        cube: A cube's folder, zip file or URL.
        cubes: Further cubes. The table then has a column for the cube.
        noise: Only these labels.
        n: Only these record lengths.
        m: Only these numbers of sums.
        where: Only these values of a sweep, or of method, offset, statistic or claim, as
            pole=0.9,0.99. The last four imply --methods, --statistics or --claims.
        pivot: Spread this dimension over the columns, such as noise or method.
        columns: These columns; by default the main ones, and all of them in CSV and JSON.
        confidence: Recount coverage at this level, and leave out the regions.
        margin: Compare the regions with the ellipsoid inflated by this η.
        methods: A row for each scenario, method and offset, with coverage, power and size.
        against: The method from whose power the differences are taken; sps unless given.
        statistics: A row for each scenario and statistic.
        quantiles: With --statistics, add these quantiles of each, as in --quantiles 0.05 0.95.
        claims: A row for each verdict on a claim of your own, with its figures.
        scoreboard: A row for each method, over all scenarios.
        runs: Each single run as a row of CSV; with --methods or --statistics, each of their values.
        regions: Each single region as a row of CSV; with --methods, those of each method.
        proofs: Each single proof as a row of CSV.
        format: The form of the output; a table unless given.
        allow_import: Import the campaign's Python functions, for --margin and the χ² limit.
    """
    from sps_workflow import analysis
    from sps_workflow.analysis.rows import dimensions, tables_for
    from sps_workflow.analysis.several import names_of

    locations = [cube, *cubes]
    names = names_of(locations) if cubes else [""]
    trees = {name: open_checked(own) for name, own in zip(names, locations, strict=True)}
    labels = {name: values for tree in trees.values() for name, values in dimensions(tree).items()}
    for option, words in {"noise": noise, "columns": columns}.items():
        for word in (words or [])[1:]:
            if word.rstrip("/").endswith((".zarr", ".zip")) and word not in labels["noise"]:
                raise InputError(f"--{option} takes all the words after it; put {word} before it")
    rows: dict[str, Any] = {"noise": noise, "n": n, "m": m, "where": parse_where(where, labels)}
    implied = tables_for([*rows["where"], pivot or ""], trees.values())
    splits: dict[str, Any] = {"methods": methods, "statistics": statistics, "claims": claims}
    splits = {name: flag or name in implied for name, flag in splits.items()}
    options: dict[str, Any] = {"confidence": confidence, "margin": margin}
    options |= {"against": against, "quantiles": quantiles}
    singles = {"runs": runs, "regions": regions, "proofs": proofs}
    given = [name for name, flag in (singles | splits).items() if flag]
    given += [name for name, value in (options | {"pivot": pivot}).items() if value is not None]
    simulates = margin is not None or splits["methods"]
    check_import(
        trees.values(),
        allow_import,
        "" if simulates else "neither --margin nor --methods is given",
    )
    if scoreboard:
        for name in (name for name in given if methods or name != "methods"):
            raise InputError(f"--{name} has no bearing on --scoreboard; drop one of them")
        return _scoreboard(trees, rows, columns, format)
    if any(singles.values()):
        return _single_runs(
            trees, rows, columns, given + [f"format {format}"] * (format not in (None, "csv"))
        )
    with activity("counting"):
        table = analysis.query(trees, **rows, **options, **splits, allow_import=allow_import)
    return _summary(table, trees, columns, pivot, format, given)


def _summary(
    table: pd.DataFrame,
    trees: dict[str, xr.DataTree],
    columns: list[str] | None,
    pivot: str | None,
    format: Format | None,
    given: list[str],
) -> None:
    from sps_workflow.analysis.querying import affected, choose_columns
    from sps_workflow.analysis.rows import keys_of
    from sps_workflow.report.pivot import Pivot, main_figure
    from sps_workflow.report.tables import brief_columns

    usual = list(map(str, table)) if format in ("csv", "json") else brief_columns(table)
    chosen = choose_columns(table, columns or ([main_figure(table)] if pivot else usual))
    flattering = ("power", "method_volume", "method_width")  # to a method that covers too little
    if any(name.startswith(flattering) for name in chosen) and "method_coverage" not in chosen:
        chosen.append("method_coverage")
    for name in (name for name in ("confidence", "margin") if name in given):
        if not affected(name) & set(chosen):
            say(f"warning: --{name} has no effect on the chosen columns")
    has_means = {"methods", "statistics"} & set(given) or any(
        "ratio" in name or "inflation" in name for name in chosen
    )
    has_f = any(name.startswith("f_") for name in chosen)
    say_caveats(table if has_means else None, trees.values() if has_f else ())
    if pivot:
        return _print_pivot(Pivot(table, chosen[len(keys_of(table)) :], pivot), format)
    if format in (None, "table") and not columns:
        return print_summary(table)
    return _print(table, chosen, format)


def _scoreboard(
    trees: dict[str, xr.DataTree],
    rows: dict[str, Any],
    columns: list[str] | None,
    format: Format | None,
) -> None:
    from sps_workflow.analysis.querying import choose_columns
    from sps_workflow.analysis.standings import scoreboards

    with activity("weighing the claims"):
        table = scoreboards(trees, **rows)
    if format in (None, "table") and not columns:
        return print_scoreboard(table)
    brief = ["claim", "verdict", "worst_claimed_coverage", "worst_unclaimed_coverage"]
    brief = [name for name in (*brief, "adjusted_power", "size") if table[name].notna().any()]
    usual = list(map(str, table)) if format in ("csv", "json") else brief
    for row in table[table["caveat"] != ""].to_dict("records"):
        say(f"warning: {row['method']}: {row['caveat']}")
    return _print(table, choose_columns(table, columns or usual), format)


def _single_runs(
    trees: dict[str, xr.DataTree], rows: dict[str, Any], columns: list[str] | None, given: list[str]
) -> None:
    """The first of the `given` options names the runs."""
    from sps_workflow.analysis.single_runs import single_runs
    from sps_workflow.report.exports import stream_csv

    groups = {("runs", "methods"): "methods", ("regions", "methods"): "method_regions"}
    groups |= {("runs", "statistics"): "statistics"}
    group, *others = given
    if others and (group, others[0]) in groups:
        group = groups[group, others.pop(0)]
    if others:
        raise InputError(f"--{given[0]} gives what is stored, as CSV; drop --{others[0]}")
    if len(trees) > 1:
        raise InputError(f"--{given[0]} gives what one cube has stored; query each by itself")
    stream_csv(single_runs(trees[""], group, **rows), columns, sys.stdout)


def _print(table: pd.DataFrame, columns: list[str], format: Format | None) -> None:
    from sps_workflow.report.exports import records
    from sps_workflow.report.sheets import sheet_of

    if format in ("csv", "json"):
        return _print_records(records(table, columns), format)
    return print_sheet(sheet_of(table, columns, errors=format == "latex"), format)


def _print_pivot(pivot: Pivot, format: Format | None) -> None:
    if format in ("csv", "json"):
        return _print_records(pivot.records(), format)
    return print_sheet(pivot.sheet(), format)


def _print_records(rows: list[dict[str, Any]], format: Format | None) -> None:
    from sps_workflow.output.strict_json import to_json
    from sps_workflow.report.exports import to_csv

    print(to_json(rows) if format == "json" else to_csv(rows))
