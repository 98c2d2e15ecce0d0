"""What Theorems 2 and 3 share: regions can shrink, and take shape, around a wrong point."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from sps_core.arrays import FloatArray
from sps_workflow.analysis.claims.claim import Claim, Finding, Standard
from sps_workflow.analysis.claims.proved import proved
from sps_workflow.analysis.points import PlainCube
from sps_workflow.analysis.stored_runs import region_table
from sps_workflow.analysis.verdict import Verdict
from sps_workflow.campaign import Design
from sps_workflow.statements.rate import FEWEST_PATHS, SPAN, last_span

_LEVEL = 0.001  # of the noise's own tests of Theorem 1 together, whatever `alpha` is
_CLEARLY = 4.0  # standard errors


@dataclass
class LimitClaim(Claim):
    """A claim about where regions go as n grows."""

    theorem: ClassVar[int]
    drift: Callable[[], str]  #: from `drift_of`

    def judge(self, standard: Standard) -> Finding:
        _, tree, design = self.cube
        first = [
            v for v in standard.earlier if (v.theorem, v.noise, v.method) == (1, self.noise, None)
        ]
        failed = sum(verdict.details["failed"] for verdict in first)
        if not design.region_replicates:
            reason = "the campaign measures no regions; add a [region] table"
            return Finding("inconclusive", reason, {}, failed=failed, measured=False)
        own, doubt = self._of_regions(), _misses(first) or self.drift()
        proofs = proved(tree, design, self.noise, self.m or max(design.m), self.theorem)
        return own._replace(
            reason=own.reason + proofs.remark,
            details=own.details | proofs.details,
            doubts=[*proofs.doubts, *[doubt] * bool(doubt)],
            failed=own.failed + failed + proofs.failed,
        )

    @abstractmethod
    def _of_regions(self) -> Finding:
        """What the regions alone say."""


def drift_of(cube: PlainCube, label: str) -> Callable[[], str]:
    """Why the estimates under this noise are not consistent. It is read once, if at all."""
    return functools.cache(lambda: _drifts(cube.tree, cube.design, label))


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


def _drifts(cube: xr.DataTree, design: Design, label: str) -> str:
    """In units of their own spread, the bias of consistent estimates falls as n grows."""
    table = region_table(cube, label, min(design.m), ["estimate"])
    targets = np.array([design.target(label, int(n)) for n in table.n])
    errors = table.values["estimate"].reshape(*table.done.shape, -1) - targets[:, None]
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
        f"{design.system.parameter_names[j]} is off by {after[:, j].mean():.2g} on average, "
        f"which is {_bias(after)[j]:.2g} times its spread"
    )


def _bias(errors: FloatArray) -> FloatArray:
    with np.errstate(all="ignore"):
        return np.asarray(np.abs(errors.mean(axis=0)) / errors.std(axis=0, ddof=1))
