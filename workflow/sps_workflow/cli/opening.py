"""What the commands that read a cube share: its warnings, its options and the exit status."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from sps_workflow.cli.arguments import parse_where
from sps_workflow.errors import suggested
from sps_workflow.output.terminal import say
from sps_workflow.progress import activity

if TYPE_CHECKING:
    import xarray as xr

    from sps_workflow.analysis import Verdict


def exit_status(cube: xr.DataTree, verdicts: Sequence[Verdict]) -> int:
    if any(verdict.verdict == "contradicted" for verdict in verdicts):
        return 4
    return 3 if not cube.attrs["complete"] else 1 if cube["failure_count"].any() else 0


def check_import(cubes: Iterable[xr.DataTree], allowed: bool, unless: str = "") -> None:
    """`unless` is why the command would import nothing in any case."""
    from sps_workflow.cube.tree import campaign_of

    if allowed and not any(campaign_of(cube).functions() for cube in cubes):
        unless = "the campaign has no Python function"
    if allowed and unless:
        say(f"warning: --allow-import has no effect, since {unless}")


def where_in(cube: xr.DataTree, given: list[str] | None) -> dict[str, list[str]]:
    from sps_workflow.analysis.points import sweeps_of

    return parse_where(given, sweeps_of(cube))


def open_checked(cube: str) -> xr.DataTree:
    from sps_workflow import open_cube

    with activity("checking every chunk"):
        tree = open_cube(cube)
    status = suggested("status", cube)
    if not tree.attrs["complete"]:
        state = f"damaged ({tree.attrs['damaged'][0]})" if tree.attrs["damaged"] else "incomplete"
        say(f"warning: {cube} is {state}; only finished runs count. See {status}")
    if failed := int(tree["failure_count"].sum()):
        say(f"warning: {failed:,} runs failed, and are left out; {status} gives their errors")
    return tree
