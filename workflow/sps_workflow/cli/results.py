"""Commands that check a stored cube: its claims, its runs, and its agreement with another."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from sps_workflow.cli.arguments import WHERE
from sps_workflow.cli.display import print_verdicts
from sps_workflow.cli.opening import check_import, exit_status, open_checked, where_in
from sps_workflow.errors import IncompleteError
from sps_workflow.output.names import IMAGES, check_output
from sps_workflow.output.terminal import print_table, say, wrapped
from sps_workflow.progress import activity

_MOST_IN_A_ROW = 4  # of the estimate's parameters


def compare(first: str, second: str, /, *, alpha: float = 0.001, json: bool = False) -> int:
    """Say whether two cubes agree in the scenarios that they share.

    Args:
        first: A cube's folder, zip file or URL.
        second: Another.
        alpha: The chance that honest cubes with different seeds disagree.
        json: Print JSON.
    """
    from sps_workflow import analysis
    from sps_workflow.output.strict_json import to_json

    trees = open_checked(first), open_checked(second)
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
    claims: Path | None = None,
    all: bool = False,
    json: bool = False,
) -> int:
    """Give each theorem a verdict, your own claims first.

    Args:
        cube: A cube's folder, zip file or URL.
        alpha: The chance of a false contradiction anywhere in the cube.
        tolerance: How close to 1 - q/m the coverage interval must lie for support; by default a
            fifth of q/m, and at most 0.01.
        claims: A file whose claim tables are judged, in place of the cube's own.
        all: Give every verdict with its reason, and not only those that need attention.
        json: Print JSON.
    """
    from sps_workflow import analysis
    from sps_workflow.output.strict_json import to_json

    tree = open_checked(cube)
    with activity("weighing the evidence"):
        verdicts = analysis.verify(
            tree, alpha, tolerance, where=where_in(tree, where), claims=claims
        )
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
    claims: Path | None = None,
    allow_import: bool = False,
) -> None:
    """Write the verdicts and figures as one self-contained HTML file.

    Args:
        cube: A cube's folder, zip file or URL.
        out: The HTML file.
        figures: A folder that also gets each figure as PDF and PNG.
        claims: A file whose claim tables are judged, in place of the cube's own.
        allow_import: Import the campaign's Python functions, to draw sample regions.
    """
    from sps_workflow.report import write_report

    check_output(out, "--out", (".html", ".htm"))
    check_import(
        [tree := open_checked(cube)],
        allow_import,
        ""
        if tree["region_count"].any() or "methods" in tree.children
        else "the cube has no regions",
    )
    with activity("drawing the report"):
        chosen = where_in(tree, where)
        write_report(
            tree, out, figures=figures, allow_import=allow_import, where=chosen, claims=claims
        )
    print(out)


def describe(cube: str, /, *, format: Literal["markdown", "latex"] = "markdown") -> None:
    """Write the study's design, as a paper's section on methods needs it.

    Args:
        cube: A cube's folder, zip file or URL.
        format: The form of the text.
    """
    from sps_workflow.report import design

    parts = design.parts_of(open_checked(cube))
    print(design.to_latex(parts) if format == "latex" else design.to_markdown(parts))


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
    from sps_workflow.output.strict_json import to_json

    if plot:
        check_output(plot, "--plot", IMAGES)
    check_import([tree := open_cube(cube)], allow_import)
    with activity("computing the run again"):
        run = analysis.replay(
            tree, noise, n, m, replicate, allow_import=allow_import, where=where_in(tree, where)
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
        names = design_of(run.campaign).system.parameter_names
        if len(names) > _MOST_IN_A_ROW and "estimate" in values:
            values |= {
                f"estimate of {k}": v for k, v in zip(names, values.pop("estimate"), strict=True)
            }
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
