"""Theorem 1: the region holds θ* with probability exactly 1 - q/m, since its rank is uniform.

A method on trial is held to the same, or to covering at least that much if it claims only that.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr

from sps_workflow.analysis.claims.claim import MOST_DEGENERATE, Claim, Finding, Standard
from sps_workflow.analysis.claims.conditions import doubted, promise_on_trial
from sps_workflow.analysis.points import PlainCube
from sps_workflow.analysis.stored_runs import (
    RankCounts,
    labels_of,
    method_counts,
    rank_counts,
    sound_counts,
)
from sps_workflow.campaign import Design, Scenario
from sps_workflow.campaign.methods import BUILT_IN, Promise
from sps_workflow.campaign.noise import Declared
from sps_workflow.errors import InputError
from sps_workflow.significance import (
    Outcome,
    binomial_p,
    clopper_pearson,
    default_tolerance,
    rounded_up,
    share_in_words,
    uniformity_p,
)

_FEWEST_EXPECTED = 10  # misses, and hits: with fewer, a region that always holds θ* would pass


@dataclass
class Coverage(Claim):
    """Of SPS or of a method, in one scenario."""

    theorem = 1

    n: int
    m: int
    found: RankCounts
    vacuous: list[str]  #: why the scenario tests little
    promise: Promise | None = None  #: of a method, if it makes one

    @classmethod
    def made_of(cls, cube: PlainCube) -> Iterator[Claim]:
        _, tree, design = cube
        if (labels := labels_of(tree)) and not np.any(tree.coords["offset"].values == 0):
            raise InputError("the tree has lost the offset 0, on which the methods' verdicts rest")
        # Unless it is given a claim of its own, the built-in SPS would only repeat the theorem.
        labels = [
            label for label in labels if label != BUILT_IN or design.methods[label].valid_when
        ]
        for scenario in sorted(design.scenarios()):
            runs, scope = rank_counts(tree, scenario), (scenario.noise, scenario.n, scenario.m)
            vacuous = _vacuous(design, scenario, runs)
            yield Exactness(cube, *scope, None, runs, vacuous)
            for label in labels:
                promise, _ = promise_on_trial(design, scenario.noise, label)
                own = method_counts(tree, scenario, label)._replace(degenerate=runs.degenerate)
                kind = Validity if promise and promise.kind == "valid" else Exactness
                yield kind(cube, *scope, label, own, vacuous if promise else [], promise)

    def unmet(self) -> list[str]:
        if self.method:
            return promise_on_trial(self.cube.design, self.noise, self.method)[1]
        return super().unmet()

    def doubted(self) -> list[str]:
        if self.method:
            return doubted(
                self.cube.tree, self.noise, self.promise.conditions if self.promise else ()
            )
        return super().doubted()

    @property
    def _q(self) -> int:
        return self.cube.design.q(self.m)

    @property
    def _nominal(self) -> float:
        return (self.m - self._q) / self.m

    def _covered(self, found: RankCounts) -> int:
        return int(found.counts[: self.m - self._q].sum())

    def p_values(self) -> Sequence[float]:
        return self._tests(self.found)

    @abstractmethod
    def _tests(self, found: RankCounts) -> tuple[float, float]:
        """The p-values of the coverage, and of the rank's uniformity; NaN for no test."""

    @abstractmethod
    def _rule(self, standard: Standard, tolerance: float) -> tuple[Outcome, str]: ...

    def judge(self, standard: Standard) -> Finding:
        found, design = self.found, self.cube.design
        tolerance = standard.tolerance or default_tolerance(self._q / self.m)
        outcome: Outcome = "inconclusive"
        reason = "no run has a p-value" if found.undefined else "no run is finished"
        if found.runs:
            outcome, reason = self._rule(standard, tolerance)
        if outcome == "contradicted" and self._rests_on_degenerate_runs(standard.alpha):
            outcome = "inconclusive"
            reason += (
                f", but only through {found.degenerate:,} runs whose noise is lost in rounding, "
                "or whose R_n is singular, and those contradict nothing"
            )
        if (
            outcome == "contradicted"
            and isinstance(design.noise[self.noise], Declared)
            and not self.unmet()
        ):
            own_fault = "; first suspect the noise's own declaration that it is symmetric"
            reason += (
                "; the fault may also lie in what the noise declares" if self.method else own_fault
            )
        if outcome == "contradicted" and design.system.declared and not self.unmet():
            reason += "; check too that the errors of the system's model at θ* are the noise"
        if design.system.source and not self.method:
            reason += f"; {design.system.source}"
        doubts = [f"{found.undefined:,} further runs have no p-value"] * bool(found.undefined)
        details = self._details(standard, tolerance)
        return Finding(outcome, reason, details, self.vacuous + doubts, found.failed, found.pending)

    def _rests_on_degenerate_runs(self, alpha: float) -> bool:
        """Whether the other runs alone do not reject the claim."""
        if not self.found.degenerate or self.found.impossible:
            return False
        sound = sound_counts(self.cube.tree, Scenario(self.noise, self.n, self.m), self.method)
        return not np.nanmin(self._tests(sound)) <= alpha

    def _details(self, standard: Standard, tolerance: float) -> dict[str, object]:
        found, covered, (of_coverage, of_ranks) = (
            self.found,
            self._covered(self.found),
            self.p_values(),
        )
        of_method = {"undefined": found.undefined, "claim": self.promise and self.promise.kind}
        return {
            "runs": found.runs,
            "failed": found.failed,
            "nominal": self._nominal,
            "tolerance": tolerance,
            "coverage": covered / found.runs if found.runs else math.nan,
            "interval": list(clopper_pearson(covered, found.runs)),
            "p_coverage": of_coverage,
            "p_uniform": of_ranks,
            "p_adjusted": float(np.nanmin(standard.adjusted)),
            **(of_method if self.method else {}),
        }


class Exactness(Coverage):
    def _tests(self, found: RankCounts) -> tuple[float, float]:
        if found.impossible or not found.runs:
            return 1.0, 0.0 if found.impossible else 1.0
        share = 1 - self._q / self.m
        return float(binomial_p(self._covered(found), found.runs, share)), uniformity_p(
            found.counts
        )

    def _rule(self, standard: Standard, tolerance: float) -> tuple[Outcome, str]:
        covered, runs, nominal = self._covered(self.found), self.found.runs, self._nominal
        (low, high, seen), (of_coverage, of_ranks) = _seen(covered, runs), standard.adjusted
        if self.found.impossible:
            return "contradicted", f"{seen}; {self.found.impossible:,} ranks lie outside 1 … m"
        if of_coverage <= standard.alpha:
            return "contradicted", f"{seen} differs from {nominal:.4g} (p = {of_coverage:.2g})"
        if of_ranks <= standard.alpha:
            return "contradicted", f"{seen}; the rank is not uniform (p = {of_ranks:.2g})"
        band = f"{nominal:.4g} ± {tolerance:.3g}"
        fewest = math.ceil(round(_FEWEST_EXPECTED / min(nominal, 1 - nominal), 6))
        within = nominal - tolerance <= low and high <= nominal + tolerance
        if within and runs >= fewest and 0 < covered < runs:
            return "supported", f"{seen} lies within {band}"
        too_few = f"rests on too few runs for the level {nominal:.4g}"
        lack = too_few if within else f"may not be within {band}"
        return (
            "inconclusive",
            f"{seen} {lack}; {_enough(nominal, tolerance, max(2 * runs, fewest))}",
        )


class Validity(Coverage):
    """It says nothing about the rank's uniformity."""

    def _tests(self, found: RankCounts) -> tuple[float, float]:
        return float(bdtr(self._covered(found), found.runs, 1 - self._q / self.m)), math.nan

    def _rule(self, standard: Standard, tolerance: float) -> tuple[Outcome, str]:
        runs, nominal = self.found.runs, self._nominal
        low, _, seen = _seen(self._covered(self.found), runs)
        if (p := standard.adjusted[0]) <= standard.alpha:
            return "contradicted", f"{seen} is below {nominal:.4g} (p = {p:.2g})"
        floor = f"{nominal:.4g} − {tolerance:.3g}"
        if low > nominal - tolerance:
            return "supported", f"{seen} lies above {floor}"
        return (
            "inconclusive",
            f"{seen} may be below {floor}; {_enough(nominal, tolerance, 2 * runs)}",
        )


def _vacuous(design: Design, scenario: Scenario, found: RankCounts) -> list[str]:
    """Where all statistics tie, any method's rank is uniform, since the permutation gives it."""
    if scenario.n <= (fewest := design.tying_n):
        return [f"with n <= {fewest} all statistics tie, so only the tie-break is tested"]
    if found.degenerate > MOST_DEGENERATE * found.runs and not design.may_lack_ellipsoids:
        return [
            f"{found.degenerate / found.runs:.0%} of the runs have no noise above rounding level, "
            "or a singular R_n, so little but the tie-break may be tested"
        ]
    return []


def _seen(covered: int, runs: int) -> tuple[float, float, str]:
    """The 95 % interval of coverage, and that in words."""
    return *clopper_pearson(
        covered, runs
    ), f"coverage {share_in_words(covered, runs)} in {runs:,} runs"


def _enough(nominal: float, tolerance: float, least: int) -> str:
    """With this many, an exact method's interval falls inside the band 19 times in 20."""
    needed = max((2 * 1.96 / tolerance) ** 2 * nominal * (1 - nominal) + 2 / tolerance, least)
    return f"about {rounded_up(needed)} replicates would settle it"
