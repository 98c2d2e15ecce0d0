"""The rank of the true parameter, and where it lies in the asymptotic ellipsoid."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.special import betaincinv

from sps_core.toolkit import batch, chi_square_quantile, f_quantile, prepare
from sps_workflow.campaign import Campaign, Scenario
from sps_workflow.measures.measure import Measure, Values, Variable, count
from sps_workflow.simulation import Paths

_BATCH_SAMPLES = 2**15


class Runs(Measure):
    name = "runs"
    standing = True
    variables = (
        Variable("true_rank", "rank of the true parameter, 1 to m", "int32", 0, masked=True),
        Variable("ellipsoid_statistic", "n (θ* − θ̂)' R_n (θ* − θ̂) / σ̂²"),
    )
    summary = (
        count("run_count", "finished runs"),
        Variable("coverage", "share of runs whose SPS region holds the true parameter"),
        Variable("coverage_low", "lower end of the 95 % Clopper–Pearson interval of coverage"),
        Variable("coverage_high", "upper end of the 95 % Clopper–Pearson interval of coverage"),
        Variable(
            "ellipsoid_coverage", "share of asymptotic ellipsoids that hold the true parameter"
        ),
        Variable("f_ellipsoid_coverage", "share of F ellipsoids that hold the true parameter"),
        count("ellipsoid_undefined_count", "finished runs without an asymptotic ellipsoid"),
    )

    def replicates(self, campaign: Campaign) -> int:
        return campaign.replicates

    def batch_size(self, campaign: Campaign, scenario: Scenario) -> int:
        return max(1, _BATCH_SAMPLES // (scenario.n * (1 + scenario.m // 256) + campaign.system.nk))

    def compute(self, paths: Paths, replicates: Sequence[int]) -> Values:
        y, u = paths.records(replicates)
        design = prepare(y, u[:, :, None], *paths.orders)
        theta, m = paths.campaign.theta, paths.scenario.m
        ranks = batch.ranks(
            design,
            paths.signs(replicates),
            m,
            theta,
            lambda row: paths.permutation(replicates[row]),
        )
        return {
            "true_rank": ranks,
            "ellipsoid_statistic": batch.ellipsoid_statistics(design, theta),
        }

    def summarise(
        self, campaign: Campaign, scenario: Scenario, blocks: Iterable[Values]
    ) -> dict[str, float]:
        highest = scenario.m - campaign.q(scenario.m)
        mu = chi_square_quantile(campaign.confidence, campaign.d)
        f_level = f_quantile(campaign.confidence, campaign.d, scenario.n)
        runs = covered = defined = inside = inside_f = 0
        for values in blocks:
            runs += len(values["true_rank"])
            covered += int(np.count_nonzero(values["true_rank"] <= highest))
            defined += int(np.count_nonzero(~np.isnan(values["ellipsoid_statistic"])))
            inside += int(np.count_nonzero(values["ellipsoid_statistic"] <= mu))
            inside_f += int(np.count_nonzero(values["ellipsoid_statistic"] <= f_level))
        low, high = clopper_pearson(covered, runs)
        return {
            "run_count": runs,
            "coverage": covered / runs if runs else np.nan,
            "coverage_low": low,
            "coverage_high": high,
            "ellipsoid_coverage": inside / defined if defined else np.nan,
            "f_ellipsoid_coverage": inside_f / defined if defined else np.nan,
            "ellipsoid_undefined_count": runs - defined,
        }


def clopper_pearson(successes: int, trials: int) -> tuple[float, float]:
    """The exact 95 % interval of a share."""
    if not trials:
        return np.nan, np.nan
    failures = trials - successes
    low = float(betaincinv(successes, failures + 1, 0.025)) if successes else 0.0
    high = float(betaincinv(successes + 1, failures, 0.975)) if failures else 1.0
    return low, high
