import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sps_core import SPS, ArxData, choose_q
from sps_core.geometry.stability import poles_within
from systems import PAPER, record

Y, U = record(50, **PAPER)


def test_the_fit_is_least_squares_in_the_papers_order_and_signs():
    rng = np.random.default_rng(0)
    y, u = rng.normal(size=40), rng.normal(size=(40, 2))
    data = ArxData(pd.Series(y), pd.DataFrame(u), na=2, nb=2, nk=3, intercept=True)
    rows = [[-y[t - 1], -y[t - 2], *u[[t - 3, t - 4]].T.ravel(), 1] for t in range(4, 40)]
    estimate, squares, *_ = np.linalg.lstsq(rows, y[4:])
    assert (data.n, data.d) == (36, 7)
    assert data.parameter_names == ["a1", "a2", "b1_u1", "b2_u1", "b1_u2", "b2_u2", "c"]
    np.testing.assert_allclose(data.estimate, estimate)
    assert data.noise_variance == pytest.approx(squares[0] / 29)


def test_the_ellipsoid_is_that_of_asymptotic_theory():
    data = ArxData(Y, U)
    gram, level = data.regressors.T @ data.regressors, stats.chi2.ppf(0.9, 2) * 0.1 + 0.25
    ellipsoid = data.ellipsoid(confidence=0.9, variance=0.1, margin=0.25)
    half = np.sqrt(level * np.linalg.inv(gram).diagonal())
    step = np.array([math.sqrt(level / gram[0, 0]), 0])
    assert ellipsoid.volume == pytest.approx(math.pi * level / math.sqrt(np.linalg.det(gram)))
    np.testing.assert_allclose(ellipsoid.bounds.T, [data.estimate - half, data.estimate + half])
    assert ellipsoid.contains(data.estimate + np.outer([0.999, 1.001], step)).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("confidence", "m", "q"), [(0.9, 100, 10), (0.95, 20, 1), (0.95, 39, 1), (0.8, 5, 1)]
)
def test_q_follows_the_decimal_as_typed(confidence, m, q):
    assert choose_q(confidence, m) == q


def test_poles_are_placed_as_numpy_places_them():
    a = np.random.default_rng(0).normal(scale=0.6, size=(500, 3))
    expected = [np.abs(np.roots([1, *row])).max() <= 0.9 for row in a]
    assert poles_within(a, 0.9).tolist() == expected
    assert 50 < sum(expected) < 450


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: ArxData(Y, U[:-1]), ValueError, "to match y"),
        (lambda: ArxData(Y), ValueError, "needs an input"),
        (lambda: ArxData(np.r_[Y[1:], np.nan], U), ValueError, r"index \[50\]"),
        (lambda: ArxData(Y + 1j, U), TypeError, "real numbers"),
        (lambda: ArxData(Y, U, na=1.0), TypeError, "na must be an integer"),
        (lambda: ArxData(Y, U, 0, 0), ValueError, "no parameters"),
        (lambda: ArxData(Y, U, 20, 20), ValueError, "limit is 32"),
        (lambda: ArxData(Y[:1], U[:1]), ValueError, "too few"),
        (lambda: SPS(ArxData(Y, U), 10), ValueError, "m >= 20"),
        (lambda: SPS(ArxData(Y, U), 10**6), ValueError, "past the limit"),
        (lambda: SPS(ArxData(Y, U), 20, 20), ValueError, "less than m"),
        (lambda: SPS(ArxData(Y, U), q=1, confidence=0.9), ValueError, "not both"),
        (lambda: SPS(ArxData(Y, U), q=1, signs=np.zeros((3, 50))), ValueError, r"\+1 and -1"),
        (lambda: SPS(ArxData(Y, U), q=1, permutation=[0, 0, 1]), ValueError, "once"),
        (lambda: SPS(ArxData(Y, U)).rank([1.0]), ValueError, r"\(\.\.\., 2\)"),
        (lambda: SPS(ArxData(Y, U)).rank([np.nan, 0]), ValueError, "finite"),
        (lambda: SPS(ArxData(Y, U)).rank_grid([[1.0]]), ValueError, "2 one-dimensional"),
        (lambda: SPS(ArxData(Y, U)).region(10**6), ValueError, "at most 4096"),
    ],
)
def test_bad_arguments_are_refused(call, error, words):
    with pytest.raises(error, match=words):
        call()
