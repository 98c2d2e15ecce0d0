"""The ways of choosing points, on figures whose law is known, so that many seeds are quick."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sps_workflow.searching.figures import interval
from sps_workflow.searching.least import Least
from sps_workflow.searching.strategy import Scores
from sps_workflow.searching.worst import Worst


def binomial(share, rng, spent=None):
    """A round whose runs succeed with the chance `share(points)`."""

    def measure(points, replicates, risk):
        chances = share(points)
        value = rng.binomial(replicates, np.nan_to_num(chances)) / replicates + 0 * chances
        table = pd.DataFrame({"value": value, "error": np.nan, "trials": replicates})
        (spent if spent is not None else []).append(len(points) * replicates)
        return Scores(value, *interval(table, risk / len(points)))

    return measure


def test_a_ball_of_a_hundredth_of_a_box_is_found_within_the_budget():
    radius, found = (0.03 / (4 * math.pi)) ** (1 / 3), 0
    for seed in range(100):
        rng, spent = np.random.default_rng(seed), []
        centre = rng.uniform(radius, 1 - radius, 3)

        def coverage(points, centre=centre):
            return np.where(np.linalg.norm(points - centre, axis=1) < radius, 0.88, 0.95)

        answer = Worst(3, 1_980_000, seed).search(binomial(coverage, rng, spent))
        found += coverage(answer.point[None]).item() == 0.88
        assert sum(spent) <= 1_980_000
    assert found >= 95


def test_it_moves_in_on_a_smooth_minimum_beside_illegal_points():
    def share(points):
        depth = 0.5 + 2 * np.sum((points - [0.3, 0.6]) ** 2, axis=1)
        return np.where(points[:, 0] > 0.5, np.nan, np.minimum(depth, 1))

    points = [
        Worst(2, 10**6, k).search(binomial(share, np.random.default_rng(k))).point
        for k in range(20)
    ]
    assert np.median(share(np.array(points))) < 0.503


def power(n):
    """Of the F test of b = 1.3 for y = u + noise, averaged over Σ u²."""
    squares = stats.chi2.ppf(np.linspace(0.005, 0.995, 100)[:, None], n)
    return stats.ncf.sf(stats.f.isf(0.05, 1, n - 1), 1, n - 1, 0.09 * squares).mean(axis=0)


def test_the_interval_of_the_least_n_covers_it_and_is_narrow():
    def size(shares):
        return np.round(10 * 100 ** np.asarray(shares, float))

    assert power(90) < 0.8 <= power(91)
    covered = 0
    for seed in range(20):
        rounds = binomial(lambda points: power(size(points[:, 0])), np.random.default_rng(seed))
        low, high = size(Least(0.8, 480_000).search(rounds).bracket)
        covered += low < 91 <= high
        assert high - (low + 1) <= 0.15 * 91
    assert covered >= 17


@pytest.mark.parametrize(
    ("share", "point", "words"),
    [
        (lambda x: 0.5 * x, None, "does not reach the level"),
        (lambda x: 0.9 + 0 * x, 0.0, "lower end"),
        (lambda x: 0.95 - 2 * (x - 0.5) ** 2, 0.5 - 0.075**0.5, "not monotone"),
        (lambda x: 1 - x, 0.0, "not monotone"),
        (lambda x: np.nan * x, None, "no point of the range"),
    ],
)
def test_a_level_that_is_not_crossed_once_is_said_so(share, point, words):
    answer = Least(0.8, 10**6).search(binomial(lambda x: share(x[:, 0]), np.random.default_rng(0)))
    assert words in " ".join(answer.remarks)
    assert answer.point is None if point is None else answer.point == pytest.approx(point, abs=0.01)
