"""The rank stays uniform where the noise is mostly zero, has one size, or is nearly rounding."""

import numpy as np
import pytest
from scipy.stats import binomtest, chisquare

from sps_workflow.campaign import Scenario
from sps_workflow.simulation import Paths
from support import campaign

SYSTEMS = {
    "box-jenkins": {"b": [0.3], "c": [0.5], "d": [-0.8], "f": [-0.7]},
    "slow box-jenkins": {"b": [0.3], "c": [-0.95], "d": [-0.98], "f": [-0.995]},
    "armax": {"a": [-0.9], "b": [1.0], "c": [0.7]},
    "output error": {"b": [1.0], "f": [-0.99]},
}
NOISES = {
    "sparse": {"kind": "sparse", "base_variance": 1.0, "density": 0.02},
    "rademacher": {"kind": "rademacher", "variance": 1.0},
}


def assert_uniform(system, noise, runs):
    white = {"kind": "white", "variance": 1.0}
    loaded = campaign(system=SYSTEMS[system], input=white, noise={"own": noise}, region=None)
    paths, counts = Paths.of(loaded, Scenario("own", 40, 20)), np.zeros(21, int)
    for some in np.array_split(np.arange(runs), runs // 2000):
        ranks = paths.simulate(some).batch.ranks(paths.theta, paths.draws(some))
        counts += np.bincount(ranks, minlength=21)
    assert binomtest(counts[20], runs, 0.05).pvalue > 5e-5
    assert chisquare(counts[1:]).pvalue > 5e-5


@pytest.mark.slow
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("system", SYSTEMS)
def test_coverage_is_exact_under_noise_that_makes_ties(system, noise):
    assert_uniform(system, NOISES[noise], 100_000)


@pytest.mark.parametrize("variance", [1e-20, 1e-22, 1e-24, 1e-30])
@pytest.mark.parametrize("system", ["box-jenkins", "slow box-jenkins"])
def test_coverage_is_exact_as_the_noise_sinks_into_rounding(system, variance):
    assert_uniform(system, {"kind": "gaussian", "variance": variance}, 4000)
