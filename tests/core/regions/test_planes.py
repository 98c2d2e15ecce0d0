"""A campaign's regions of one pole and one other parameter, whose search is compiled whole."""

import math
from collections import Counter

import numpy as np
import pytest

from sps_core import SPS, ArxData
from sps_core.models.arx.kernels import plane
from sps_core.sps import regions_of
from systems import DRAWS, PAPER, method, random_system, record


@pytest.fixture
def taken(monkeypatch):
    """Counts the steps that a kernel took, under True, and those at which it gave up."""
    counts, in_one_call = Counter(), plane.in_one_call

    def counted(*arguments):
        result = in_one_call(*arguments)
        counts[result is not None] += 1
        return result

    monkeypatch.setattr(plane, "in_one_call", counted)
    return counts


def assert_same(each, grid=None, max_pole=math.inf):
    for sps, found in zip(each, regions_of(each, grid, max_pole), strict=True):
        expected = sps.region(grid, max_pole)
        for name in "volume", "volume_error", "extent", "truncated", "clipped", "points", "bounds":
            np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), name)
        np.testing.assert_equal(found.radius([0.1, 0.2]), expected.radius([0.1, 0.2]))


@pytest.mark.parametrize("n", [40, 400, 4000])
def test_the_papers_regions_need_no_python_and_are_the_same(taken, n):
    assert_same([method(n, **PAPER, seed=seed) for seed in range(8)], max_pole=0.999)
    assert taken[True] >= 24
    assert not taken[False]


@pytest.mark.parametrize("noise", DRAWS)
def test_regions_of_random_systems_are_the_same_whether_or_not_it_gives_up(taken, noise):
    for seed in range(20):
        rng, nb = np.random.default_rng(seed), int(seed % 4 > 0)
        y, u = record(
            int(2 ** rng.uniform(1, 11)), **random_system(rng, 1, nb), noise=noise, seed=seed
        )
        data, m = (
            ArxData(y * 10 ** rng.uniform(-50, 50), u, 1, nb, intercept=not nb),
            rng.choice([20, 100]),
        )
        sps = SPS(data, int(m), int(rng.choice([1, m // 4])), rng=rng)
        assert_same([sps], rng.choice([None, 16]), float(rng.choice([0.9, 0.999, math.inf])))
    assert taken[True] > 10
    assert taken[False] > 0


def test_other_records_are_left_to_python(taken):
    y, u = record(200, **PAPER)
    pooled = ArxData.pooled([y[:80], y[120:]], [u[:80], u[120:]], gaps=[40])
    assert_same([SPS(data, rng=0) for data in (pooled, ArxData(y, 0 * u), ArxData(y, u, 0, 2))])
    assert not taken


def test_each_region_of_one_indicator_keeps_its_own_limit():
    sps = method(40, **PAPER)
    test, limit = sps.indicator().among_many(), abs(sps.data.estimate[0])
    cut, _ = test.region(None, limit), test.region(None, math.inf)
    np.testing.assert_array_equal(cut.bounds, sps.region(max_pole=limit).bounds)
