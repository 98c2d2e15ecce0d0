"""What else a cube knows of a noise: regions can shrink, and take shape, around a wrong point."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from sps_core.toolkit import FloatArray
from sps_workflow.analysis.sizes import FEWEST_PATHS, SPAN, last_span
from sps_workflow.analysis.stored_runs import region_table
from sps_workflow.analysis.verdict import Verdict
from sps_workflow.campaign import Campaign

_LEVEL = 0.001  # of the noise's own tests of Theorem 1 together, whatever `alpha` is
_CLEARLY = 4.0  # standard errors


class Evidence(NamedTuple):
    doubts: list[str]
    failed: int  #: runs of Theorem 1


def gather(cube: xr.DataTree, campaign: Campaign, label: str, first: Sequence[Verdict]) -> Evidence:
    """`first` are the verdicts on Theorem 1."""
    own = [verdict for verdict in first if verdict.noise == label and not verdict.method]
    doubt = _misses(own) or _drifts(cube, campaign, label) if campaign.region else ""
    return Evidence([doubt] if doubt else [], sum(verdict.details["failed"] for verdict in own))


def _misses(verdicts: Sequence[Verdict]) -> str:
    for verdict in sorted(verdicts, key=lambda v: (v.n, v.m), reverse=True):
        figures = verdict.details
        p = 2 * len(verdicts) * min(figures["p_coverage"], figures["p_uniform"])
        if verdict.verdict == "contradicted" or p <= _LEVEL:
            return (
                f"but the rank of θ* is not uniform at n = {verdict.n}, m = {verdict.m}, where "
                f"coverage is {figures['coverage']:.3f} against {figures['nominal']:.4g}"
            )
    return ""


def _drifts(cube: xr.DataTree, campaign: Campaign, label: str) -> str:
    """In units of their own spread, the bias of consistent estimates falls as n grows."""
    table = region_table(cube, label, min(campaign.m), ["estimate"])
    errors = table.values["estimate"].reshape(*table.done.shape, -1) - campaign.target(label)
    known = np.asarray(np.isfinite(errors).all(axis=2))
    rows = np.flatnonzero(known.sum(axis=1) >= FEWEST_PATHS)
    n = table.n[rows]
    if not len(n) or n[-1] < SPAN * n[0]:
        return ""
    before, after = (errors[row][known[row]] for row in (rows[last_span(n)], rows[-1]))
    # An offset that persists doubles over a factor of four in n, and one that fades does not grow.
    drifting = (_bias(after) > _CLEARLY / np.sqrt(len(after) - 8)) & (_bias(after) > _bias(before))
    if not drifting.any():
        return ""
    j = int(np.argmax(drifting * _bias(after)))
    return (
        f"but the estimates close in on another point than θ*: at n = {n[-1]}, "
        f"{campaign.structure.parameter_names[j]} is off by {after[:, j].mean():.2g} on average, "
        f"which is {_bias(after)[j]:.2g} times its spread"
    )


def _bias(errors: FloatArray) -> FloatArray:
    with np.errstate(all="ignore"):
        return np.asarray(np.abs(errors.mean(axis=0)) / errors.std(axis=0, ddof=1))
