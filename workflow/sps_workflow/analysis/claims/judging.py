"""The one way from claims to verdicts."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from sps_core.arrays import FloatArray
from sps_workflow.analysis.claims.claim import Claim, Finding, Standard
from sps_workflow.analysis.claims.consistency import Consistency
from sps_workflow.analysis.claims.coverage import Coverage
from sps_workflow.analysis.claims.own import Own
from sps_workflow.analysis.claims.shape import Shape
from sps_workflow.analysis.points import PlainCube
from sps_workflow.analysis.verdict import Verdict
from sps_workflow.campaign import Point
from sps_workflow.errors import InputError
from sps_workflow.significance import holm

#: In the order in which they are judged, since one may draw on the verdicts before it.
KINDS: tuple[type[Claim], ...] = (Own, Coverage, Consistency, Shape)


def verdicts(
    cubes: Sequence[PlainCube],
    alpha: float,
    tolerance: float | None,
    wanted: Callable[[Claim], bool],
) -> list[Verdict]:
    """All claims share Holm's correction, so a verdict does not depend on which are `wanted`."""
    for name, value in (("alpha", alpha), ("tolerance", tolerance)):
        if value is not None and not 0 < value < 1:
            raise InputError(f"--{name} {value} is not valid; use a value between 0 and 1")
    claims = [claim for kind in KINDS for cube in cubes for claim in kind.made_of(cube)]
    result, by_point = [], defaultdict[Point, list[Verdict]](list)
    for claim, adjusted in zip(claims, _adjusted(claims), strict=True):
        if wanted(claim):
            earlier = by_point[claim.cube.point]
            result.append(
                _verdict(claim, claim.judge(Standard(alpha, tolerance, adjusted, earlier)))
            )
            earlier.append(result[-1])
    return result


def _adjusted(claims: Sequence[Claim]) -> list[FloatArray]:
    """A claim whose conditions are broken is not on trial, and stays out of the family."""
    each = [claim.p_values() for claim in claims]
    p_values = np.array([p for own in each for p in own])
    on_trial = [bool(own) and not claim.unmet() for claim, own in zip(claims, each, strict=True)]
    counts = [len(own) for own in each]
    family = np.repeat(on_trial, counts) & ~np.isnan(p_values)
    p_values[family] = holm(p_values[family])
    return np.split(p_values, np.cumsum(counts)[:-1])


def _verdict(claim: Claim, finding: Finding) -> Verdict:
    """Let the rest of the cube bear on what the claim's own figures say."""
    outcome, reason = finding.outcome, finding.reason
    if broken := claim.unmet():
        outcome, reason = "outside_assumptions", f"{'; '.join(broken)}. Observed: {reason}"
    doubts = [*finding.doubts, *claim.doubted()]
    doubts += [f"{finding.failed:,} failed runs rule out support"] * bool(finding.failed)
    if doubts and outcome == "supported":
        outcome = "inconclusive"
    partial = [f"the cube is partial, with {finding.pending:,} of these runs pending"]
    reason = "; ".join([reason, *doubts, *partial * bool(finding.pending)])
    scope = claim.theorem, claim.noise, claim.n, claim.m
    point = dict(claim.cube.point)
    whose = claim.method, finding.measured, claim.label
    return Verdict(*scope, outcome, reason, finding.details, point, *whose)
