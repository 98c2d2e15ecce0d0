"""The rank of the true parameter, and where it lies in the asymptotic ellipsoid."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from sps_core.arrays import BoolArray
from sps_core.regions.ellipsoid import chi_square_quantile, f_quantile
from sps_workflow.campaign import Design, Scenario
from sps_workflow.measures.measure import Measure, Trials, Values, Variable, count, is_iterative
from sps_workflow.significance import clopper_pearson
from sps_workflow.simulation import Paths
from sps_workflow.systems.system import Key

_DEFINED = Trials("run_count", "ellipsoid_undefined_count")
_of_target = partial(Variable, along=("parameter",), only=lambda design: design.system.has_target)


class Runs(Measure):
    name = "runs"
    standing = True
    variables = (
        Variable("true_rank", "rank of the true parameter, 1 to m", "int32", 0, masked=True),
        Variable("ellipsoid_statistic", "n (θ* − θ̂)' R_n (θ* − θ̂) / σ̂²"),
        Variable(
            "converged", "1 where θ̂ is a stationary point", "int8", -1, True, only=is_iterative
        ),
        Variable(
            "sample_count",
            "the model's own n, where the system's function decides it",
            "int32",
            0,
            masked=True,
            only=lambda design: design.system.has_own_lengths,
        ),
    )
    summary = (
        count("run_count", "finished runs"),
        Variable(
            "coverage",
            "share of runs whose SPS region holds the true parameter",
            of=Trials("run_count"),
        ),
        Variable("coverage_low", "lower end of the 95 % Clopper–Pearson interval of coverage"),
        Variable("coverage_high", "upper end of the 95 % Clopper–Pearson interval of coverage"),
        Variable(
            "ellipsoid_coverage",
            "share of asymptotic ellipsoids that hold the true parameter",
            of=_DEFINED,
        ),
        Variable(
            "f_ellipsoid_coverage",
            "share of F ellipsoids that hold the true parameter",
            of=_DEFINED,
        ),
        count("ellipsoid_undefined_count", "finished runs without an asymptotic ellipsoid"),
        Variable(
            "unconverged_count",
            "finished runs whose θ̂ is not stationary",
            "int64",
            0,
            only=is_iterative,
        ),
        _of_target("target_value", "the vector whose coverage is measured, by model.target"),
        _of_target("target_se", "standard error of target_value; 0 unless it is the limit"),
    )

    def key(self, design: Design, noise: str) -> Key:
        """A rank serves every confidence."""
        return {}

    def batch_size(self, design: Design, scenario: Scenario) -> int:
        needs = design.system.needs(scenario.n, scenario.m, methods=False, proofs=False)
        return max(1, needs.samples_at_once // (scenario.n * (1 + scenario.m // 256) + needs.lead))

    def compute(self, paths: Paths, replicates: Sequence[int]) -> Values:
        batch = (simulated := paths.simulate(replicates)).batch
        ranks = batch.ranks(paths.theta, paths.draws(replicates, lengths=simulated.lengths))
        statistics = np.where(simulated.is_lost(), np.nan, batch.ellipsoid_statistics(paths.theta))
        values = {"true_rank": ranks, "ellipsoid_statistic": statistics}
        values |= {"sample_count": np.array(simulated.lengths)} if simulated.lengths else {}
        return values | ({"converged": batch.converged()} if is_iterative(paths.design) else {})

    def summarise(
        self, design: Design, scenario: Scenario, blocks: Iterable[Values]
    ) -> dict[str, Any]:
        highest = scenario.m - design.q(scenario.m)
        mu = chi_square_quantile(design.confidence, design.d)
        runs = covered = defined = inside = inside_f = unconverged = 0
        for values in blocks:
            runs += len(values["true_rank"])
            covered += int(np.count_nonzero(values["true_rank"] <= highest))
            defined += int(np.count_nonzero(~np.isnan(values["ellipsoid_statistic"])))
            inside += int(np.count_nonzero(values["ellipsoid_statistic"] <= mu))
            inside_f += int(np.count_nonzero(within_f(design, scenario.n, values)))
            unconverged += int(np.count_nonzero(np.equal(values.get("converged", 1), 0)))
        low, high = clopper_pearson(covered, runs)
        figures: dict[str, Any] = {
            "run_count": runs,
            "coverage": covered / runs if runs else np.nan,
            "coverage_low": low,
            "coverage_high": high,
            "ellipsoid_coverage": inside / defined if defined else np.nan,
            "f_ellipsoid_coverage": inside_f / defined if defined else np.nan,
            "ellipsoid_undefined_count": runs - defined,
        }
        if is_iterative(design):
            figures["unconverged_count"] = unconverged
        if design.system.has_target:
            limit = design.limits.get(design.limit_key(scenario.noise))
            figures["target_value"] = design.target(scenario.noise, scenario.n)
            figures["target_se"] = (
                limit["standard_error"] if limit and design.system.has_limit else 0.0
            )
        return figures


def within_f(design: Design, n: int, runs: Values) -> BoolArray:
    """Whether each finished run's F ellipsoid holds the true parameter."""
    lengths, which = np.unique(runs.get("sample_count", n), return_inverse=True)
    levels = [
        f_quantile(design.confidence, design.d, int(k), design.system.outputs) for k in lengths
    ]
    return np.asarray(runs["ellipsoid_statistic"] <= np.array(levels)[which])
