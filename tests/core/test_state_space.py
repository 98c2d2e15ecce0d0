"""A measured state: its ranks, its regions, and its way to and from other libraries."""

import control
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from sps_core import SPS, ArxData, StateSpaceData, methods
from sps_core.models.state_space.copies import Compiled
from states import DAMPED, LAPLACIAN, random_system, record, statistics, trajectory

SIZES = [
    pytest.param(states, inputs, marks=[pytest.mark.slow] * (states != 2))
    for states in range(1, 9)
    for inputs in (0, 1 + states % 3)
]


def near(data, rng, count):
    return data.estimate + rng.normal(size=(count, data.d)) @ data.ellipsoid().axes.T / data.d**0.5


@pytest.mark.parametrize(("states", "inputs"), SIZES)
def test_ranks_are_those_of_the_definition(states, inputs):
    rng, seen = np.random.default_rng([states, inputs]), set()
    for radius, n in ((0.5, 30), (0.95, 60), (1.02, 100)):
        data, theta = record(*random_system(rng, states, inputs, radius), n, rng)
        signs, points = rng.choice([-1, 1], (19, n)), [theta, *near(data, rng, 4)]
        each = [statistics(data, point, signs) for point in points]
        expected = [1 + np.sum(values[1:] < values[0]) for values in each]
        assert SPS(data, signs=signs, q=1).rank(points).tolist() == expected
        seen |= set(expected)
    assert len(seen) > 3


def test_ranks_do_not_depend_on_the_coordinates_of_the_state():
    rng = np.random.default_rng(0)
    data, _ = record(DAMPED, np.eye(2), 80, rng)
    points = near(data, rng, 30)
    a, b = np.split(points.reshape(-1, 2, 4), 2, axis=2)
    for change in (np.diag([1e-9, 1e8]), np.diag([1e60, 1e-60]), np.array([[1.0, 1], [1, 1.001]])):
        other = StateSpaceData(data.x @ change.T, data.u)
        moved = np.concatenate([change @ a @ np.linalg.inv(change), change @ b], axis=2)
        ranks = SPS(other, rng=1).rank(moved.reshape(-1, 8))
        assert np.array_equal(ranks, SPS(data, rng=1).rank(points))


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    [
        methods.Sps(),
        methods.IvSps(),
        methods.Permutation(),
        methods.FEllipsoid(),
        methods.Sandwich(),
        methods.Bootstrap("wild"),
        methods.SelfNormalised(1.0),
        methods.SetMembership(3.0),
    ],
    ids=repr,
)
def test_one_state_is_an_arx_model(method):
    rng = np.random.default_rng(0)
    data, _ = record(np.array([[0.8]]), np.array([[1.5]]), 60, rng)
    points = near(data, rng, 30)
    expected = method(ArxData(data.x[:, 0], data.u[:, 0]), points * [-1, 1], 50, 1)
    np.testing.assert_allclose(method(data, points, 50, 1), expected, 1e-9)
    assert np.ptp(expected) > 0.3


@pytest.mark.parametrize(
    "a", [[[1.12, 0.3], [0.05, 0.4]], [[0.2, -0.4], [0.1, -1.13]], [[0.9, 0.7], [-0.7, 0.9]]]
)
def test_the_kernel_itself_keeps_its_digits_where_only_the_copies_explode(a):
    rng = np.random.default_rng(0)
    data, _ = record(DAMPED, np.eye(2), 130, rng)
    sps, theta = SPS(data, 20, rng=rng), np.c_[a, np.eye(2)].ravel()
    (found,) = Compiled(data).at(theta[None], sps.indicator().signs, 20, signed=True)
    np.testing.assert_allclose(found.values[0], statistics(data, theta, sps.signs), rtol=1e-6)
    assert found.ranks() > 0


def test_copies_that_overflow_or_lose_their_rank_leave_the_true_rank_uniform():
    """One state is driven by no noise, and the other grows by 1e9."""
    a, ranks = np.array([[2.0, 1.0], [0.0, 0.5]]), []
    for seed in range(600):
        rng = np.random.default_rng(seed)
        data, theta = record(a, np.ones((2, 1)), 30, rng, rng.normal(size=(30, 2)) * [1, 0])
        ranks.append(SPS(data, 5, 1, rng=rng).rank(theta))
    assert stats.chisquare(np.bincount(ranks)[1:]).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("a", "n"), [(DAMPED, 200), (LAPLACIAN, 200), (DAMPED, 25)])
def test_the_error_of_a_volume_is_honest(a, n):
    """Against members that are counted among draws from a heavy-tailed law around the estimate."""
    scores = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        data, _ = record(a, np.eye(len(a)), n, rng)
        sps = SPS(data, rng=rng)
        region, axes = sps.region(max_pole=np.inf), data.ellipsoid().axes
        law = stats.multivariate_t(np.zeros(data.d), np.eye(data.d) * 1.2 / data.d, df=12)
        steps = law.rvs(40_000, random_state=rng)
        weights = sps.contains(data.estimate + steps @ axes.T) / law.pdf(steps)
        weights *= abs(np.linalg.det(axes))
        error = np.hypot(region.volume_error, stats.sem(weights))
        assert error < 0.2 * region.volume
        scores.append((region.volume - weights.mean()) / error)
    assert np.abs(scores).max() < 4.5


def test_the_estimate_goes_to_and_from_other_libraries():
    data, theta = record(DAMPED, np.ones((2, 1)), 50, np.random.default_rng(0), np.zeros((50, 2)))
    system = data.system(dt=0.1)
    np.testing.assert_allclose(signal.dlsim(system, data.u)[1], data.x, atol=1e-10)
    other = control.ss(system.A, system.B, system.C, system.D, system.dt)
    for own in (system, other):
        np.testing.assert_allclose(data.parameters(own), theta, atol=1e-10)
    with pytest.raises(ValueError, match=r"A of shape \(3, 3\).*has \(2, 2\)"):
        data.parameters(control.ss(LAPLACIAN, np.ones((3, 1)), np.eye(3), 0, 1))
    scaled = control.ss(DAMPED, np.ones((2, 1)), np.diag([1.0, 10]), 0, 1)
    np.testing.assert_allclose(data.parameters(scaled), [0.6, 0.03, 1, -3, 0.5, 10])
    with pytest.raises(ValueError, match="whole state"):
        data.parameters(control.ss(DAMPED, np.ones((2, 1)), [[1, 0]], 0, 1))
    with pytest.raises(ValueError, match="continuous"):
        data.parameters(control.ss(DAMPED, np.ones((2, 1)), np.eye(2), 0))
    with pytest.raises(TypeError, match="transfer function"):
        data.parameters(signal.dlti([1], [1, 0.5]))


@pytest.mark.parametrize("gain", [[0, 1], [1, 2]])
def test_noise_that_spares_a_direction_leaves_the_ellipsoid_undefined(gain):
    rng = np.random.default_rng(0)
    data, _ = record(DAMPED, np.ones((2, 1)), 50, rng, rng.normal(size=(50, 1)) * gain)
    assert np.isnan([data.f_ellipsoid().bounds, SPS(data).region().bounds]).all()


@pytest.mark.slow
def test_the_extent_of_many_parameters_holds_the_bounds():
    data, _ = record(LAPLACIAN, np.eye(3), 120, np.random.default_rng(0))
    region = SPS(data, 20, rng=0).region()
    assert data.ellipsoid().statistic(region.extremes).max() <= region.extent * (1 + 1e-9)


def test_a_frame_of_states_and_labelled_parameters_are_taken():
    data, theta = record(DAMPED, np.ones((2, 1)), 50, np.random.default_rng(0))
    framed = StateSpaceData(pd.DataFrame(data.x), pd.Series(data.u[:, 0]))
    labelled = pd.Series(theta, data.parameter_names).iloc[::-1]
    assert SPS(framed, rng=0).rank(labelled) == SPS(data, rng=0).rank(theta)


@pytest.mark.parametrize(
    ("x", "u", "message"),
    [
        ((20, 2), (19, 1), r"\(20, 2\) and u has \(19, 1\)"),
        ((20, 9), None, "1 to 8"),
        ((2, 20), None, "1 to 8"),
        ((1, 2), None, "two samples"),
        ((20, 8), (20, 9), "136 parameters"),
        ((20, 2, 2), None, "a row for each time"),
    ],
)
def test_bad_shapes_are_refused(x, u, message):
    with pytest.raises(ValueError, match=message):
        StateSpaceData(np.ones(x), u and np.ones(u))


def test_a_region_of_too_many_parameters_is_refused():
    x = trajectory(np.zeros((6, 6)), np.eye(6), *np.random.default_rng(0).normal(size=(2, 50, 6)))
    with pytest.raises(ValueError, match="36 parameters is past the limit of 32"):
        SPS(StateSpaceData(x)).region()
