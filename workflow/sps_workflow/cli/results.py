"""Commands that give the results of a stored cube."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from sps_workflow.cli.arguments import IMAGES, SEVERAL, WHERE, check_output, parse_where
from sps_workflow.cli.terminal import (
    print_scoreboard,
    print_summary,
    print_table,
    print_verdicts,
    say,
    say_caveats,
    wrapped,
)
from sps_workflow.errors import IncompleteError, InputError
from sps_workflow.progress import activity

if TYPE_CHECKING:
    import xarray as xr

    from sps_workflow.analysis import Verdict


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
    from sps_workflow.report import tables
    from sps_workflow.report.strict_json import to_json

    tree = _open(cube)
    simulates = margin is not None or methods
    _check_import(
        tree, allow_import, "" if simulates else "neither --margin nor --methods is given"
    )
    options: dict[str, Any] = {"confidence": confidence, "margin": margin}
    rows: dict[str, Any] = {"noise": noise, "n": n, "m": m, "where": _where(tree, where)}
    if scoreboard:
        given = options | {"against": against}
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
            *(k for k, v in (options | {"against": against}).items() if v is not None),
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
    from sps_workflow.report import tables
    from sps_workflow.report.strict_json import to_json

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


def compare(first: str, second: str, /, *, alpha: float = 0.001, json: bool = False) -> int:
    """Say whether two cubes agree in the scenarios that they share.

    Args:
        first: A cube's folder, zip file or URL.
        second: Another.
        alpha: The chance that honest cubes with different seeds disagree.
        json: Print JSON.
    """
    from sps_workflow import analysis
    from sps_workflow.report.strict_json import to_json

    trees = _open(first), _open(second)
    with activity("comparing"):
        result = analysis.compare(*trees, alpha)
    if json:
        print(to_json(result.as_dict()))
    else:
        print(*(wrapped(line, "    ") for line in repr(result).splitlines()), sep="\n")
    return 4 if not result.agree else 0 if all(tree.attrs["complete"] for tree in trees) else 3


def verify(
    cube: str,
    /,
    *,
    alpha: float = 0.001,
    tolerance: float | None = None,
    where: WHERE = None,
    all: bool = False,
    json: bool = False,
) -> int:
    """Give each theorem a verdict.

    Args:
        cube: A cube's folder, zip file or URL.
        alpha: The chance of a false contradiction anywhere in the cube.
        tolerance: How close to 1 - q/m the coverage interval must lie for support; by default a
            fifth of q/m, and at most 0.01.
        all: Give every verdict with its reason, and not only those that need attention.
        json: Print JSON.
    """
    from sps_workflow import analysis
    from sps_workflow.report.strict_json import to_json

    tree = _open(cube)
    with activity("weighing the evidence"):
        verdicts = analysis.verify(tree, alpha, tolerance, where=_where(tree, where))
    if json and all:
        say("warning: --all has no effect, since --json always gives every verdict")
    if json:
        print(to_json([verdict.as_dict() for verdict in verdicts]))
    else:
        print_verdicts(verdicts, everything=all)
        if not all:
            print("\nAdd --all for every verdict with its reason.")
    return exit_status(tree, verdicts)


def report(
    cube: str,
    /,
    *,
    out: Path,
    figures: Path | None = None,
    where: WHERE = None,
    allow_import: bool = False,
) -> None:
    """Write the verdicts and figures as one self-contained HTML file.

    Args:
        cube: A cube's folder, zip file or URL.
        out: The HTML file.
        figures: A folder that also gets each figure as PDF and PNG.
        allow_import: Import the campaign's Python functions, to draw sample regions.
    """
    from sps_workflow.report import write_report

    check_output(out, "--out", (".html", ".htm"))
    _check_import(
        tree := _open(cube),
        allow_import,
        ""
        if tree["region_count"].any() or "methods" in tree.children
        else "the cube has no regions",
    )
    with activity("drawing the report"):
        chosen = _where(tree, where)
        write_report(tree, out, figures=figures, allow_import=allow_import, where=chosen)
    print(out)


def replay(
    cube: str,
    /,
    *,
    noise: str,
    n: Annotated[int, Parameter(name="--n")],
    m: Annotated[int, Parameter(name="--m")],
    replicate: int,
    where: WHERE = None,
    plot: Path | None = None,
    json: bool = False,
    allow_import: bool = False,
) -> int:
    """Compute one run again, and say whether it matches the cube.

    Args:
        cube: A cube's folder, zip file or URL.
        noise: The noise's label.
        n: The record length.
        m: The number of sums.
        replicate: The run's number, from 0.
        plot: Draw its region to this PNG, PDF or SVG file.
        json: Print JSON.
        allow_import: Import the campaign's Python functions, which runs their code.
    """
    from sps_workflow import analysis, open_cube
    from sps_workflow.campaign import design_of
    from sps_workflow.report.strict_json import to_json

    if plot:
        check_output(plot, "--plot", IMAGES)
    _check_import(tree := open_cube(cube), allow_import)
    with activity("computing the run again"):
        run = analysis.replay(
            tree, noise, n, m, replicate, allow_import=allow_import, where=_where(tree, where)
        )
    if plot:
        from sps_workflow.report import plot_replay

        plot_replay(run).savefig(plot)
    values: dict[str, Any] = {"matches": run.matches, **run.values}
    values |= {"within_errors": run.within_errors} if run.within_errors and json else {}
    if json:
        print(to_json(values))
    else:
        for label, own in values.pop("p_value", {}).items():
            pairs = zip(design_of(run.campaign).offsets, own.tolist(), strict=True)
            values |= {f"p_value of {label} at offset {offset:g}": p for offset, p in pairs}
        for label, own in values.pop("method_regions", {}).items():
            values[f"volume of {label}"] = float(own["volume"])
        values |= {f"statistic {k}": value for k, value in values.pop("statistics", {}).items()}
        rows = [(key, f"{v:.6g}" if isinstance(v, float) else str(v)) for key, v in values.items()]
        print_table([str(run.scenario), f"replicate {replicate}"], rows)
    if run.differences is None:
        raise IncompleteError("the cube has not finished this run, so there is nothing to compare")
    if run.within_errors:
        say(
            "note: another search stored this region, so these figures match only within their "
            f"stated errors: {', '.join(run.within_errors)}"
        )
    for difference in run.differences:
        say(f"mismatch: {difference}")
    return 0 if run.matches else 1


def exit_status(cube: xr.DataTree, verdicts: Sequence[Verdict]) -> int:
    if any(verdict.verdict == "contradicted" for verdict in verdicts):
        return 4
    return 3 if not cube.attrs["complete"] else 1 if cube["failure_count"].any() else 0


def _check_import(cube: xr.DataTree, allowed: bool, unless: str = "") -> None:
    """`unless` is why the command would import nothing in any case."""
    from sps_workflow.cube.tree import campaign_of

    if allowed and not campaign_of(cube).functions():
        unless = "the campaign has no Python function"
    if allowed and unless:
        say(f"warning: --allow-import has no effect, since {unless}")


def _where(cube: xr.DataTree, given: list[str] | None) -> dict[str, list[str]]:
    from sps_workflow.analysis.points import sweeps_of

    return parse_where(given, sweeps_of(cube))


def _open(cube: str) -> xr.DataTree:
    from sps_workflow import open_cube

    with activity("checking every chunk"):
        tree = open_cube(cube)
    if not tree.attrs["complete"]:
        state = f"damaged ({tree.attrs['damaged'][0]})" if tree.attrs["damaged"] else "incomplete"
        say(f"warning: {cube} is {state}; only finished runs count. See `sps status`")
    if failed := int(tree["failure_count"].sum()):
        say(f"warning: {failed:,} runs failed, and are left out; `sps status` gives their errors")
    return tree
