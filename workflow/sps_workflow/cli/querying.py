"""The command that prints a cube's figures as a table."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from sps_workflow.cli.arguments import SEVERAL, WHERE
from sps_workflow.cli.display import print_scoreboard, print_summary, say_caveats
from sps_workflow.cli.opening import check_import, open_checked, where_in
from sps_workflow.errors import InputError
from sps_workflow.output.terminal import print_table, say
from sps_workflow.progress import activity

if TYPE_CHECKING:
    import xarray as xr


def query(
    cube: str,
    /,
    *,
    noise: Annotated[list[str] | None, SEVERAL] = None,
    n: Annotated[list[int] | None, SEVERAL, Parameter(name="--n")] = None,
    m: Annotated[list[int] | None, SEVERAL, Parameter(name="--m")] = None,
    where: WHERE = None,
    columns: Annotated[list[str] | None, SEVERAL] = None,
    confidence: float | None = None,
    margin: float | None = None,
    methods: bool = False,
    against: str | None = None,
    statistics: bool = False,
    quantiles: Annotated[list[float] | None, SEVERAL] = None,
    scoreboard: bool = False,
    runs: bool = False,
    regions: bool = False,
    proofs: bool = False,
    format: Literal["table", "csv", "json", "markdown", "latex"] | None = None,
    allow_import: bool = False,
) -> None:
    """Print the summary of chosen scenarios.

    Args:
        cube: A cube's folder, zip file or URL.
        noise: Only these labels.
        n: Only these record lengths.
        m: Only these numbers of sums.
        columns: These columns; by default the main ones, and all of them in CSV and JSON.
        confidence: Recount coverage at this level, and leave out the regions.
        margin: Compare the regions with the ellipsoid inflated by this η.
        methods: A row for each scenario, method and offset, with coverage, power and size.
        against: The method from whose power the differences are taken; sps unless given.
        statistics: A row for each scenario and statistic.
        quantiles: With --statistics, add these quantiles of each, as in --quantiles 0.05 0.95.
        scoreboard: A row for each method, over all scenarios.
        runs: Each single run as a row of CSV; with --methods or --statistics, each of their values.
        regions: Each single region as a row of CSV; with --methods, those of each method.
        proofs: Each single proof as a row of CSV.
        format: The form of the output; a table unless given.
        allow_import: Import the campaign's Python functions, for --margin and the χ² limit.
    """
    from sps_workflow import analysis
    from sps_workflow.analysis.querying import affected, choose_columns, scenarios_of
    from sps_workflow.analysis.single_runs import single_runs
    from sps_workflow.output.strict_json import to_json
    from sps_workflow.report import tables

    tree = open_checked(cube)
    simulates = margin is not None or methods
    check_import(tree, allow_import, "" if simulates else "neither --margin nor --methods is given")
    options: dict[str, Any] = {"confidence": confidence, "margin": margin}
    rows: dict[str, Any] = {"noise": noise, "n": n, "m": m, "where": where_in(tree, where)}
    if scoreboard:
        given = options | {"against": against, "quantiles": quantiles}
        flags = {
            "methods": methods,
            "statistics": statistics,
            "runs": runs,
            "regions": regions,
            "proofs": proofs,
        }
        idle = [k for k, v in given.items() if v is not None] + [k for k, v in flags.items() if v]
        return _scoreboard(tree, rows, columns, format, idle)
    if wanted := [k for k, v in {"runs": runs, "regions": regions, "proofs": proofs}.items() if v]:
        idle = [
            *wanted[1:],
            *(
                k
                for k, v in (options | {"against": against, "quantiles": quantiles}).items()
                if v is not None
            ),
        ]
        idle += ["methods"] * (methods and proofs) + [f"format {format}"] * (
            format not in (None, "csv")
        )
        idle += ["statistics"] * (statistics and (methods or not runs))
        if idle:
            raise InputError(f"--{wanted[0]} gives what is stored, as CSV; drop --{idle[0]}")
        scenarios = list(scenarios_of(analysis.query(tree, **rows)))
        group = ("methods" if runs else "method_regions") if methods else wanted[0]
        pieces = single_runs(tree, "statistics" if statistics else group, scenarios)
        return tables.stream_csv(pieces, columns, sys.stdout)
    with activity("counting"):
        table = analysis.query(
            tree,
            **rows,
            **options,
            methods=methods,
            against=against,
            allow_import=allow_import,
            statistics=statistics,
            quantiles=quantiles,
        )
    usual = list(table) if format in ("csv", "json") else tables.brief_columns(table)
    chosen = choose_columns(table, columns) if columns else list(map(str, usual))
    flattering = ("power", "method_volume", "method_width")  # to a method that covers too little
    if any(name.startswith(flattering) for name in chosen) and "method_coverage" not in chosen:
        chosen.append("method_coverage")
    for name, value in options.items():
        if value is not None and not affected(name) & set(chosen):
            say(f"warning: --{name} has no effect on the chosen columns")
    if methods or statistics or any("ratio" in name or "inflation" in name for name in chosen):
        say_caveats(table)
    if format is None or format == "table":
        return print_summary(table, chosen if columns else None)
    if format == "json":
        return print(to_json(tables.records(table, chosen)))
    return print(tables.WRITERS[format](table, chosen))


def _scoreboard(
    tree: xr.DataTree,
    rows: dict[str, Any],
    columns: list[str] | None,
    format: str | None,
    idle: list[str],
) -> None:
    from sps_workflow import analysis
    from sps_workflow.analysis.querying import choose_columns
    from sps_workflow.analysis.stored_runs import check_selection
    from sps_workflow.output.strict_json import to_json
    from sps_workflow.report import tables

    if idle:
        raise InputError(f"--{idle[0]} has no bearing on --scoreboard; drop one of them")
    for key in (key for key in ("noise", "n", "m") if rows[key] is not None):
        check_selection(tree, key, rows[key])
        tree = tree.sel({key: sorted(set(rows[key]))})
    with activity("weighing the claims"):
        board = analysis.scoreboard(tree, where=rows["where"])
    table, brief = (
        board.reset_index(),
        ["claim", "verdict", "worst_coverage", "adjusted_power", "size"],
    )
    usual = (
        list(board) if format in ("csv", "json") else [k for k in brief if board[k].notna().any()]
    )
    chosen = choose_columns(table, columns or list(map(str, usual)))
    if format is None or format == "table":
        return (
            print_table(chosen, tables.cells(table, chosen)) if columns else print_scoreboard(board)
        )
    for label, caveat in board["caveat"][board["caveat"] != ""].items():
        say(f"warning: {label}: {caveat}")
    if format == "json":
        return print(to_json(tables.records(table, chosen)))
    return print(tables.WRITERS[format](table, chosen))
