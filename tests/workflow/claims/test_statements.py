"""The rule of each kind of claim, on values whose law is known."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sps_workflow.statements import Bound, Law, Rate
from sps_workflow.statements.statement import Sample

N = 10 * 2 ** np.arange(7)
NORMAL = Law(kind="law", value="x", distribution="norm")
ROOT_N = Rate(kind="rate", value="x", exponent=-0.5)


def bound(at_most, probability=0.95, all_n=False):
    return Bound(kind="bound", value="x", at_most=at_most, probability=probability, all_n=all_n)


def sample(x, **others):
    x = np.atleast_2d(x).astype(float)
    values = {name: np.broadcast_to(own, x.shape).astype(float) for name, own in others.items()}
    return Sample(N[: len(x)], {"x": x} | values, np.ones(x.shape, bool))


def ruling(claim, own, alpha=0.001):
    evidence = claim.weigh(own)
    return evidence.rule(evidence.p_value, alpha, None)


def means(rng, paths):
    """The mean of n normal values, along each path: (n, paths)."""
    sums = np.cumsum(np.sqrt(np.diff(N, prepend=0))[:, None] * rng.normal(size=(len(N), paths)), 0)
    return sums / N[:, None]


@pytest.mark.parametrize("runs", [100, 2000])
def test_the_interval_of_the_factor_covers_the_true_one(runs):
    truth, covered = stats.t(10).ppf(0.975) / 1.96, 0
    for seed in range(200):
        x = np.abs(np.random.default_rng(seed).standard_t(10, runs))
        details = ruling(bound(1.96), sample(x)).details
        covered += details["factor_low"] <= truth <= details["factor_high"]
    assert covered >= stats.binom.ppf(1e-4, 200, 0.95)
    assert runs < 2000 or details["factor_high"] < 1.15 * details["factor_low"]


EQUALITIES = {
    "bound": (bound(0.95), lambda rng: sample(rng.random(300))),
    "random bound": (bound("y", 0.5), lambda rng: sample(rng.random(300), y=rng.random(300))),
    "all n": (bound(0.9**0.2, 0.9, all_n=True), lambda rng: sample(rng.random((5, 300)))),
    "law": (NORMAL, lambda rng: sample(rng.normal(size=300))),
    "law, hidden": (
        NORMAL,
        lambda rng: sample(np.where((x := rng.normal(size=300)) > 1, np.nan, x)),
    ),
    "bound, hidden": (
        bound(0.95),
        lambda rng: sample(np.where((x := rng.random(300)) < 0.7, np.nan, x)),
    ),
}


@pytest.mark.parametrize("name", EQUALITIES)
def test_a_claim_that_holds_with_equality_is_contradicted_no_more_than_the_level_allows(name):
    claim, draw = EQUALITIES[name]
    each = [ruling(claim, draw(np.random.default_rng(seed)), 0.1).outcome for seed in range(500)]
    assert 10 <= each.count("contradicted") <= stats.binom.ppf(1 - 1e-4, 500, 0.1)


def test_the_interval_of_a_slope_covers_the_true_one_and_is_no_wider_than_it_must_be():
    each = [
        ruling(ROOT_N, sample(np.abs(means(np.random.default_rng(k), 400)))) for k in range(300)
    ]
    for slope, interval in (("exponent", "interval"), ("last_exponent", "last_interval")):
        low, high = np.transpose([own.details[interval] for own in each])
        assert np.sum((low <= -0.5) & (high >= -0.5)) >= stats.binom.ppf(1e-4, 300, 0.95)
        spread = np.std([own.details[slope] for own in each])
        assert np.median(high - low) / 3.92 == pytest.approx(spread, rel=0.2)


@pytest.mark.parametrize(
    ("claim", "draw", "first"),
    [
        (bound(0.95), lambda rng, k: rng.random(k), 300),
        (bound(0.93), lambda rng, k: rng.random(k), 300),
        (NORMAL, lambda rng, k: rng.normal(size=k), 300),
        (NORMAL, lambda rng, k: rng.normal(0.07, size=k), 1000),
        (ROOT_N, lambda rng, k: np.abs(means(rng, k)), 200),
    ],
)
def test_as_many_replicates_as_advised_mostly_settle_it(claim, draw, first):
    rng, settled = np.random.default_rng(0), []
    for _ in range(40):
        if (own := ruling(claim, sample(draw(rng, first)))).outcome == "inconclusive":
            count = int(max(own.needed or 0, 2 * first))
            assert count < 200_000
            settled.append(ruling(claim, sample(draw(rng, count))).outcome != "inconclusive")
    assert len(settled) > 15
    assert np.mean(settled) > 0.6


@given(st.integers(1, 3000), st.integers(0, 10**6), st.sampled_from([0, 1, 8]))
def test_the_distance_from_a_law_is_kolmogorovs(count, seed, digits):
    x = np.round(np.random.default_rng(seed).standard_t(4, count), digits)
    distance = ruling(NORMAL, sample(x)).details["distance"]
    assert distance == pytest.approx(stats.kstest(x, "norm").statistic)


def test_a_path_fails_from_its_first_failure_on():
    x = [[0, 2, 0, 0, np.nan], [0, 0, 3, 0, 4], [0, 0, 2, 0, 0]]
    details = ruling(bound(1.0, 0.5, all_n=True), sample(x)).details
    assert (details["share"], details["failed_by"], details["factor"]) == (0.4, [0.2, 0.6, 0.6], 2)


@pytest.mark.parametrize(
    ("x", "limit", "share", "factor", "words"),
    [
        (math.inf, 1, 0, math.inf, "no factor"),
        (math.inf, math.inf, 1, 0, "any factor"),
        (0, 0, 1, 0, "any factor"),
        (1, 0, 0, math.inf, "no factor"),
        (-1, 1, 1, -1, "any factor"),
        (-2, -1, 1, math.nan, "the bound is negative"),
        (1, 20, 1, 0.05, "20 times too loose"),
    ],
)
def test_a_bound_takes_any_values(x, limit, share, factor, words):
    _, reason, details, _ = ruling(bound("y"), sample(np.full(200, x), y=limit))
    np.testing.assert_equal([details["share"], details["factor"]], [share, factor])
    assert words in reason


def test_the_tolerance_is_at_most_a_fifth_of_the_risk():
    evidence = bound(0.996, 0.999).weigh(sample(np.linspace(0, 1, 1000)))
    outcome, _, details, _ = evidence.rule(1.0, 0.001, 0.05)
    assert (outcome, details["tolerance"]) == ("inconclusive", 0.0002)


def test_a_rate_that_levels_off_is_not_supported():
    x = np.abs(means(np.random.default_rng(0), 20_000))
    x[-1] *= 1.15
    outcome, reason, details, _ = ruling(ROOT_N, sample(x))
    assert (outcome, "clearly not" in reason) == ("inconclusive", True)
    assert abs(details["exponent"] + 0.5) < 0.03


def test_a_path_counts_by_the_values_that_it_has():
    details = ruling(bound(1.0, 0.5, all_n=True), sample([[np.nan] * 4, [0, 0, 0, 2]])).details
    assert details["share"] == 0.75


def test_a_bound_that_has_never_failed_needs_few_replicates():
    assert 300 < ruling(bound(1.0, 0.99), sample(np.zeros(70))).needed < 700


def test_the_interval_of_a_slope_covers_where_the_median_stands_at_a_step():
    covered = 0
    for seed in range(200):
        rng = np.random.default_rng(seed)
        x = np.array([[12], [6], [3]]) + (rng.random((3, 400)) < [[0.2], [0.2], [0.49]])
        own = sample(x)._replace(n=np.array([10, 40, 160]))
        low, high = ruling(ROOT_N, own).details["interval"]
        covered += low - 1e-9 <= -0.5 <= high + 1e-9
    assert covered >= stats.binom.ppf(1e-4, 200, 0.95)
