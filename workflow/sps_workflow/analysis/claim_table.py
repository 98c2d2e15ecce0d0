"""The verdicts on a user's own claims as a table, with the figures behind them."""

import math
from typing import Any

import pandas as pd
import xarray as xr

from sps_workflow.analysis.claims import judging
from sps_workflow.analysis.points import held_cubes
from sps_workflow.analysis.rows import EVERY_N
from sps_workflow.analysis.verdict import Verdict
from sps_workflow.errors import InputError

#: The figure that a verdict's `interval` belongs to, by the kind of its claim.
_MAIN = {"bound": "share", "rate": "exponent"}
_FIGURES = [
    f"{name}{end}" for name in ("share", "factor", "exponent") for end in ("", "_low", "_high")
]
_FIGURES += ["distance", "band"]
COLUMNS = ["verdict", "claim_count", *(f"claim_{name}" for name in _FIGURES)]


def claim_table(cube: xr.DataTree) -> pd.DataFrame:
    """At the default levels of `verify`. The tree has all its points, which share those."""
    found = judging.verdicts(held_cubes(cube), 0.001, None, lambda claim: claim.theorem is None)
    if not found:
        raise InputError("--claims needs a campaign with a [claim.LABEL] table")
    return pd.DataFrame(list(map(_row, found)))


def _row(verdict: Verdict) -> dict[str, Any]:
    details = dict(verdict.details)
    if main := _MAIN.get(details["kind"]):
        details[f"{main}_low"], details[f"{main}_high"] = details.get("interval", [math.nan] * 2)
    scenario = {"noise": verdict.noise, "n": verdict.n or EVERY_N, "m": verdict.m}
    count = details["runs"] - details["undefined"]
    figures = [verdict.verdict, count, *(details.get(name, math.nan) for name in _FIGURES)]
    return (
        verdict.point
        | scenario
        | {"claim": verdict.claim}
        | dict(zip(COLUMNS, figures, strict=True))
    )
