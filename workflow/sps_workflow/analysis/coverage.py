"""Theorem 1: the region holds θ* with probability exactly 1 - q/m, since its rank is uniform.

A method on trial is held to the same, or to covering at least that much if it claims only that.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr, bdtrc

from sps_core.toolkit import FloatArray, IntArray
from sps_workflow.analysis.assumptions import (
    broken_assumptions,
    claim_on_trial,
    doubted_assumptions,
    doubted_claims,
)
from sps_workflow.analysis.points import PlainCube
from sps_workflow.analysis.stored_runs import (
    RankCounts,
    labels_of,
    method_counts,
    rank_counts,
    sound_counts,
)
from sps_workflow.analysis.verdict import Outcome, Verdict, decimals, qualify
from sps_workflow.campaign import Campaign, Scenario
from sps_workflow.campaign.methods import BUILT_IN
from sps_workflow.campaign.noise import Declared
from sps_workflow.errors import InputError
from sps_workflow.measures.runs import clopper_pearson

_MOST_DEGENERATE = 0.9
_WIDEST_TOLERANCE = 0.01
_FEWEST_EXPECTED = 10  # misses, and hits: with fewer, a region that always holds θ* would pass
_SOURCE = "; for models beyond ARX, the claim is that of Csáji, Campi and Weyer (CDC 2012)"


class _Case(NamedTuple):
    cube: PlainCube
    scenario: Scenario
    method: str | None
    found: RankCounts
    broken: list[str]
    doubts: list[str]
    claim: str | None = "exact"  #: or "valid"


def _cases(cube: PlainCube) -> Iterator[_Case]:
    """SPS in each scenario, and then each method on trial there."""
    _, tree, campaign = cube
    for scenario in sorted(campaign.scenarios()):
        found, noise = rank_counts(tree, scenario), scenario.noise
        vacuous = _vacuous(campaign, scenario, found)
        doubts = doubted_assumptions(tree, noise, 1) + vacuous
        yield _Case(cube, scenario, None, found, broken_assumptions(campaign, noise, 1), doubts)
        for label in labels_of(tree):
            if label == BUILT_IN and not campaign.methods_on_trial()[label].valid_when:
                continue
            own, (claim, broken) = (
                method_counts(tree, scenario, label),
                claim_on_trial(campaign, noise, label),
            )
            own = own._replace(degenerate=found.degenerate)
            doubts = doubted_claims(tree, noise, claim.conditions) + vacuous if claim else []
            doubts += [f"{own.undefined:,} further runs have no p-value"] * bool(own.undefined)
            yield _Case(cube, scenario, label, own, broken, doubts, claim.kind if claim else None)


def verdicts(cubes: Sequence[PlainCube], alpha: float, tolerance: float | None) -> list[Verdict]:
    for name, value in (("alpha", alpha), ("tolerance", tolerance)):
        if value is not None and not 0 < value < 1:
            raise InputError(f"--{name} {value} is not valid; use a value between 0 and 1")
    if labels_of(tree := cubes[0].tree) and not np.any(tree.coords["offset"].values == 0):
        raise InputError("the tree has lost the offset 0, on which the methods' verdicts rest")
    cases = [case for cube in cubes for case in _cases(cube)]
    raw = np.array([_p_values(case) for case in cases])
    family = np.array([[not case.broken] for case in cases]) & ~np.isnan(raw)
    adjusted = raw.copy()
    adjusted[family] = holm(raw[family])

    result = []
    for case, own, corrected in zip(cases, raw, adjusted, strict=True):
        (point, _, campaign), scenario, method, found, broken, doubts, claim = case
        noise, m, q = scenario.noise, scenario.m, campaign.q(scenario.m)
        runs, covered = int(found.counts.sum()) + found.impossible, int(found.counts[: m - q].sum())
        judge = _judge_validity if claim == "valid" else _judge_exactness
        band = tolerance or default_tolerance(q / m)
        if runs:
            outcome, reason = judge(found, covered, runs, (m - q) / m, corrected, alpha, band)
        else:
            outcome = "inconclusive"
            reason = "no run has a p-value" if found.undefined else "no run is finished"
        if outcome == "contradicted" and _rests_on_degenerate_runs(case, alpha):
            outcome = "inconclusive"
            reason += (
                f", but only through {found.degenerate:,} runs whose noise is lost in rounding, "
                "or whose R_n is singular, and those contradict nothing"
            )
        if outcome == "contradicted" and isinstance(campaign.noise[noise], Declared) and not broken:
            own_fault = "; first suspect the noise's own declaration that it is symmetric"
            reason += "; the fault may also lie in what the noise declares" if method else own_fault
        outcome, reason = qualify(
            outcome,
            reason,
            broken=broken,
            doubts=doubts,
            failed=found.failed,
            pending=found.pending,
        )
        if not campaign.structure.is_arx and not method:
            reason += _SOURCE
        details = {
            "runs": runs,
            "failed": found.failed,
            "nominal": (m - q) / m,
            "tolerance": band,
            "coverage": covered / runs if runs else math.nan,
            "interval": list(clopper_pearson(covered, runs)),
            "p_coverage": float(own[0]),
            "p_uniform": float(own[1]),
            "p_adjusted": float(np.nanmin(corrected)),
        } | ({"undefined": found.undefined, "claim": claim} if method else {})
        result.append(
            Verdict(1, noise, scenario.n, m, outcome, reason, details, dict(point), method)
        )
    return result


def default_tolerance(risk: float) -> float:
    """A wider one would support a method that misses several times as often as it claims."""
    return float(f"{min(_WIDEST_TOLERANCE, risk / 5):.12g}")


def _rests_on_degenerate_runs(case: _Case, alpha: float) -> bool:
    """Whether the other runs alone do not reject the claim."""
    if not case.found.degenerate or case.found.impossible:
        return False
    sound = sound_counts(case.cube.tree, case.scenario, case.method)
    return not np.nanmin(_p_values(case._replace(found=sound))) <= alpha


def binomial_p(successes: ArrayLike, trials: int, share: float) -> FloatArray:
    """Exact and two-sided: twice the smaller tail."""
    k = np.asarray(successes)
    upper = np.where(k > 0, bdtrc(np.maximum(k - 1, 0), trials, share), 1.0)
    return np.asarray(np.minimum(1.0, 2 * np.minimum(bdtr(k, trials, share), upper)))


def uniformity_p(counts: IntArray) -> float:
    """Valid for any number of runs, unlike χ², which fails where cells are sparse.

    The Dvoretzky-Kiefer-Wolfowitz bound sees a drift and exact tests of single cells see a spike.
    Bonferroni's rule joins them.
    """
    runs, m = int(counts.sum()), len(counts)
    distance = np.abs(np.cumsum(counts) / runs - np.arange(1, m + 1) / m).max()
    drift = 2 * math.exp(-2 * runs * distance**2)
    spike = m * float(binomial_p([counts.min(), counts.max()], runs, 1 / m).min())
    return min(1.0, 2 * min(drift, spike))


def holm(p_values: FloatArray) -> FloatArray:
    """Adjusted p-values that control the family-wise error under any dependence."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(1.0, adjusted)


def _vacuous(campaign: Campaign, scenario: Scenario, found: RankCounts) -> list[str]:
    """Where all statistics tie, any method's rank is uniform, since the permutation gives it."""
    own, d = campaign.structure, campaign.d
    degenerate, runs = found.degenerate, int(found.counts.sum()) + found.impossible
    # From rest, so many samples at the start have no regressor but zeros, and count for nothing.
    idle = min([own.delay()] * bool(own.nb) + [1] * bool(own.indices("acd")), default=0)
    idle *= not (own.intercept or any(campaign.system.initial_output or ()))
    if scenario.n <= d + idle:
        return [f"with n <= {d + idle} all statistics tie, so only the tie-break is tested"]
    # An input that cannot identify the model may leave R_n singular, and yet make nothing tie.
    dull = own.nb and campaign.input and not campaign.input.excites(d)
    if degenerate > _MOST_DEGENERATE * runs and not dull:
        return [
            f"{degenerate / runs:.0%} of the runs have no noise above rounding level, or a "
            "singular R_n, so little but the tie-break may be tested"
        ]
    return []


def _p_values(case: _Case) -> tuple[float, float]:
    """Of coverage, and of the rank's uniformity, which a claim of validity says nothing about."""
    found, m = case.found, case.scenario.m
    runs, q = int(found.counts.sum()), case.cube.campaign.q(m)
    covered = found.counts[: m - q].sum()
    if case.claim == "valid":
        return float(bdtr(covered, runs, 1 - q / m)), math.nan
    if found.impossible or not runs:
        return 1.0, 0.0 if found.impossible else 1.0
    return float(binomial_p(covered, runs, 1 - q / m)), uniformity_p(found.counts)


def _seen(covered: int, runs: int) -> tuple[float, float, str]:
    """The 95 % interval of coverage, and that in words."""
    low, high = clopper_pearson(covered, runs)
    places = decimals((high - low) / 4)
    words = f"coverage {covered / runs:.{places}f} [{low:.{places}f}, {high:.{places}f}]"
    return low, high, f"{words} in {runs:,} runs"


def _enough(nominal: float, tolerance: float, least: int) -> str:
    """With this many, an exact method's interval falls inside the band 19 times in 20."""
    needed = max((2 * 1.96 / tolerance) ** 2 * nominal * (1 - nominal) + 2 / tolerance, least)
    rounded = math.ceil(needed / (unit := 10 ** max(0, len(str(int(needed))) - 2))) * unit
    return f"about {rounded} replicates would settle it"


def _judge_validity(
    found: RankCounts,
    covered: int,
    runs: int,
    nominal: float,
    p_values: Sequence[float],
    alpha: float,
    tolerance: float,
) -> tuple[Outcome, str]:
    low, _, seen = _seen(covered, runs)
    if p_values[0] <= alpha:
        return "contradicted", f"{seen} is below {nominal:.4g} (p = {p_values[0]:.2g})"
    floor = f"{nominal:.4g} − {tolerance:.3g}"
    if low > nominal - tolerance:
        return "supported", f"{seen} lies above {floor}"
    return "inconclusive", f"{seen} may be below {floor}; {_enough(nominal, tolerance, 2 * runs)}"


def _judge_exactness(
    found: RankCounts,
    covered: int,
    runs: int,
    nominal: float,
    p_values: Sequence[float],
    alpha: float,
    tolerance: float,
) -> tuple[Outcome, str]:
    low, high, seen = _seen(covered, runs)
    if found.impossible:
        return "contradicted", f"{seen}; {found.impossible:,} ranks lie outside 1 … m"
    if p_values[0] <= alpha:
        return "contradicted", f"{seen} differs from {nominal:.4g} (p = {p_values[0]:.2g})"
    if p_values[1] <= alpha:
        return "contradicted", f"{seen}; the rank is not uniform (p = {p_values[1]:.2g})"
    band = f"{nominal:.4g} ± {tolerance:.3g}"
    fewest = math.ceil(round(_FEWEST_EXPECTED / min(nominal, 1 - nominal), 6))
    within = nominal - tolerance <= low and high <= nominal + tolerance
    if within and runs >= fewest and 0 < covered < runs:
        return "supported", f"{seen} lies within {band}"
    lack = (
        f"rests on too few runs for the level {nominal:.4g}"
        if within
        else f"may not be within {band}"
    )
    return "inconclusive", f"{seen} {lack}; {_enough(nominal, tolerance, max(2 * runs, fewest))}"
