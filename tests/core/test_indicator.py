import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sps_core import SPS, ArxData
from sps_core.arrays import product
from sps_core.models.arx import reference
from systems import DRAWS, PAPER, SECOND_ORDER, method, record

#: Ranks and statistics computed in rational arithmetic.
CASES = json.loads(Path(__file__).with_name("indicator.json").read_text())


def oracle(sps, theta):
    return reference.rank(sps.data, sps.signs, sps.permutation, np.asarray(theta, float))


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_every_route_gives_the_exact_ranks(case):
    data = ArxData(*(case[key] for key in ("y", "u", "na", "nb", "nk", "intercept")))
    sps = SPS(data, q=1, signs=case["signs"], permutation=case["permutation"])
    for point in case["points"]:
        theta, exact = np.array(point["theta"]), np.array(point["statistics"])
        # Neighbours on the last axis make the grid use its rows.
        axes = [*theta[:-1, None], theta[-1] + np.arange(5.0)]
        assert sps.rank(theta) == point["rank"]
        assert sps.rank_grid(axes).flat[0] == point["rank"]
        assert oracle(sps, theta) == point["rank"]
        assert sps.contains(theta) == (point["rank"] < sps.m)
        for found in (sps.statistics(theta), reference.statistics(data, sps.signs, theta)):
            np.testing.assert_allclose(found, exact, rtol=0, atol=1e-9 * exact.max() + 1e-300)


@settings(max_examples=150)
@given(
    orders=st.sampled_from([(1, 1), (2, 2), (0, 2), (2, 0), (2, 1)]),
    intercept=st.booleans(),
    nk=st.integers(0, 3),
    n=st.integers(1, 150),
    m=st.integers(2, 70),
    noise=st.sampled_from(list(DRAWS)),
    spread=st.sampled_from([0.0, 0.01, 0.3, 3.0]),
    seed=st.integers(0, 2**32),
)
def test_kernels_agree_with_table_2(orders, intercept, nk, n, m, noise, spread, seed):
    (na, nb), rng = orders, np.random.default_rng(seed)
    a, b = [-0.5, 0.25][:na], [1.0, 0.5][:nb]
    data = ArxData(*record(n + nk, a, b, noise, seed), na, nb, nk, intercept and na == 1)
    sps = SPS(data, m, q=1, rng=rng)
    centre = np.array([*a, *b, 0.0])[: data.d]
    axes = [x + spread * rng.normal(size=1) for x in centre[:-1]]
    axes.append(centre[-1] + spread * rng.normal(size=4))
    expected = [oracle(sps, theta) for theta in product(axes)]
    assert sps.rank(product(axes)).tolist() == expected
    assert sps.rank_grid(axes).ravel().tolist() == expected


@pytest.mark.parametrize(("of_y", "of_u"), [(1e-12, 1.0), (1e9, 1e-9), (1e-100, 1e100), (3.0, 7.0)])
def test_rank_does_not_depend_on_units(of_y, of_u):
    y, u = record(60, **SECOND_ORDER)
    plain, scaled = (SPS(ArxData(*s, 2, 2), rng=1) for s in ((y, u), (of_y * y, of_u * u)))
    theta = plain.data.estimate + 0.02 * np.random.default_rng(0).normal(size=(200, 4))
    ranks = plain.rank(theta)
    assert len(set(ranks)) > 10
    assert np.array_equal(scaled.rank(theta * [1, 1, of_y / of_u, of_y / of_u]), ranks)


def test_a_large_offset_costs_no_accuracy_with_an_intercept():
    y, u = record(80, **PAPER)
    signals = (y, u), (y + 1e6, u - 1e6)
    plain, shifted = (SPS(ArxData(*s, intercept=True), rng=1) for s in signals)
    theta = plain.data.estimate + 0.03 * np.random.default_rng(0).normal(size=(200, 3))
    moved = theta + np.outer(1e6 * (1 + theta[:, 0] + theta[:, 1]), [0, 0, 1])
    assert np.array_equal(shifted.rank(moved), plain.rank(theta))
    np.testing.assert_allclose(shifted.data.estimate[:2], plain.data.estimate[:2], rtol=1e-8)


@pytest.mark.parametrize("a", [-1.5, 40.0, -1e150, 1e308])
def test_an_explosive_model_gets_a_rank_and_stays_outside(a):
    sps = method(2000, **PAPER)
    with warnings.catch_warnings(action="error"):
        assert sps.rank([a, 1.0]) > sps.m - sps.q
        assert sps.rank_grid([[a], np.linspace(0, 2, 9)]).min() > sps.m - sps.q
        assert not np.isnan(sps.statistics([a, 1.0])).any()


def test_results_have_the_shape_of_the_points():
    sps, theta = method(30, **PAPER, m=20), np.zeros((3, 4, 2))
    assert sps.rank(theta).shape == sps.contains(theta).shape == (3, 4)
    assert sps.statistics(theta).shape == (3, 4, 20)
    assert sps.rank(theta[0, 0]).shape == ()
    assert sps.rank(theta[:0]).shape == (0, 4)
    assert sps.rank_grid([[0.0, 0.1], []]).shape == (2, 0)


def test_signs_and_permutation_rebuild_the_same_method():
    first = method(30, **PAPER)
    second = SPS(first.data, q=first.q, signs=first.signs, permutation=first.permutation)
    assert first.signs.shape == (99, 30)
    assert np.array_equal(first.statistics([-0.7, 1.0]), second.statistics([-0.7, 1.0]))
