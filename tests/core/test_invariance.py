"""Ranks, regions and proofs ignore unused samples, and follow units and offsets."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from sps_core import SPS, ArxData, methods
from sps_workflow.measured.fitting.diagnostics import findings

METHODS = [methods.Sps(3), methods.IvSps(), methods.ClosedLoopSps(), methods.Permutation()]
METHODS += [methods.FEllipsoid(), methods.Sandwich(), methods.Bootstrap("wild")]
SEEDS, DELAYS = st.integers(0, 10**6), st.integers(0, 5)
#: na, nb and the number of inputs.
SMALL = st.sampled_from([(1, 1, 1), (0, 1, 1), (0, 1, 2), (1, 0, 1)])
LARGE = st.sampled_from([(2, 1, 1), (3, 1, 2), (2, 2, 1)])
SIZES = [(SMALL, 15), pytest.param(LARGE, 6, marks=pytest.mark.slow)]


def signals(seed, na, nb, inputs, nk, length=150):
    rng = np.random.default_rng(seed)
    u = rng.normal(size=(length, inputs))
    forcing = lfilter([0.0] * nk + [1.0] * nb + [0.0], [1], u.sum(axis=1))
    a = np.atleast_1d(np.poly(rng.uniform(-0.7, 0.7, na)))
    return lfilter([1], a, forcing + 0.3 * rng.laplace(size=length)), u


def near(data):
    z = np.random.default_rng(0).normal(size=(30, data.d)) / np.sqrt(data.d)
    return data.estimate + z @ data.ellipsoid().axes.T


def results(data, theta):
    sps = SPS(data, 40, rng=1)
    region, proof = sps.region(max_pole=0.999), sps.enclose(effort=1 if data.d <= 3 else 0.01)
    p_values = [method(data, theta, 40, 1) for method in METHODS if data.nb]
    return sps.rank(theta), p_values, region, proof


@pytest.mark.slow
@pytest.mark.parametrize(("models", "examples"), SIZES, ids=["small", "large"])
def test_no_result_depends_on_a_sample_that_the_model_does_not_use(models, examples):
    @settings(max_examples=examples)
    @given(SEEDS, models, DELAYS, st.booleans(), st.sampled_from([9.9e37, -1e14, 1e300]))
    def check(seed, model, nk, intercept, code):
        (y, u), (na, nb, _) = signals(seed, *model, nk), model
        clean = ArxData(y, u, na, nb, nk, intercept)
        start = len(y) - clean.n
        y[: start - na] = u[: max(0, start - nk - nb + 1)] = u[len(u) - nk :] = code
        spoilt, figures = ArxData(y, u, na, nb, nk, intercept), []
        for data in (clean, spoilt):
            ranks, p_values, region, proof = results(data, near(clean))
            figures.append([ranks, p_values, region.volume, region.bounds, findings(data).warnings])
            figures[-1] += [proof.extent, proof.bounds, proof.tight, proof.clipped]
        np.testing.assert_equal(*figures)

    check()


@pytest.mark.parametrize(("models", "examples"), SIZES, ids=["small", "large"])
def test_results_follow_a_change_of_units_and_offsets(models, examples):
    powers, levels = st.integers(-9, 9), st.sampled_from([0.0, 30.0, -1e4, 1e6, 1e7])

    @settings(max_examples=examples)
    @given(SEEDS, models, DELAYS, st.booleans(), powers, powers, levels, levels)
    def check(seed, model, nk, intercept, y_power, u_power, y_level, u_level):
        (y, u), (na, nb, inputs) = signals(seed, *model, nk), model
        y_unit, u_unit, k = 3 * 10.0**y_power, 7 * 10.0**u_power, na + nb * inputs
        y_level, u_level = y_level * intercept, u_level * intercept
        plain = ArxData(y, u, na, nb, nk, intercept)
        moved = ArxData((y + y_level) * y_unit, (u + u_level) * u_unit, na, nb, nk, intercept)
        units = np.array([1.0] * na + [y_unit / u_unit] * (k - na) + [y_unit] * intercept)

        def converted(theta):
            shift = y_level * (1 + theta[:, :na].sum(1)) - u_level * theta[:, na:k].sum(1)
            return (theta + np.outer(shift, np.arange(plain.d) == k)) * units

        *tests, region, proof = results(plain, theta := near(plain))
        *others, other_region, other_proof = results(moved, converted(theta))
        np.testing.assert_array_equal(others[0], tests[0])
        np.testing.assert_allclose(others[1], tests[1], atol=1e-5)
        assert other_region.volume == pytest.approx(region.volume * units.prod(), rel=0.01)
        for one, other in ((region, other_region), (proof, other_proof)):
            share = 0.02 if one is region or proof.tight else 0.3
            gaps = other.bounds[:k] / units[:k, None] - one.bounds[:k]
            assert (np.abs(gaps) <= share * np.diff(one.bounds[:k])).all()
        low, high = other_proof.bounds.T
        assert ((low <= converted(proof.points)) & (converted(proof.points) <= high)).all()
        assert other_proof.clipped == proof.clipped

    check()
