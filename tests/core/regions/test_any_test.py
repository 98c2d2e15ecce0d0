"""The general search, through methods and a model that it knows nothing of."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

import shapes
from sps_core import SPS, ArxData, Model, methods
from sps_core.arrays import product
from sps_core.models.arx.kernels import careful
from sps_core.models.indicator import Indicator
from systems import PAPER, SECOND_ORDER, method, record

DATA = shapes.record(0)
BOUNDED = [name for name, (_, area) in shapes.PLANTED.items() if area < math.inf]


def planted(holds, data=DATA):
    """A test that says only yes or no, of z in which the ellipsoid is the unit ball."""
    ellipsoid = data.ellipsoid()

    def p_values(data, theta, m, rng):
        return 1.0 * holds(np.linalg.solve(ellipsoid.axes, (theta - ellipsoid.centre).T).T)

    return methods.Function(p_values)


def assert_agreement(outcomes):
    ratios = np.array([o.region.volume / o.volume for o in outcomes])
    errors = np.array([o.region.volume_error / o.volume for o in outcomes])
    assert not any(o.region.truncated for o in outcomes)
    assert max(o.asked for o in outcomes) <= 2000
    assert abs(ratios.mean() - 1) < 4.5 * np.linalg.norm(errors) / len(errors) + 0.002
    assert np.median(np.abs(ratios - 1) / errors) < 2
    assert np.median(errors) < 0.03
    short = [(o.region.bounds - o.bounds) * [1, -1] / np.diff(o.bounds) for o in outcomes]
    assert np.median(np.max(short, axis=(1, 2))) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", BOUNDED)
def test_a_planted_region_is_measured_without_bias(name):
    assert_agreement([shapes.planted(name, seed) for seed in range(40)])


@pytest.mark.slow
@pytest.mark.parametrize("name", shapes.METHODS)
def test_each_methods_region_agrees_with_a_dense_grid(name):
    assert_agreement([shapes.built_in(name, seed) for seed in range(9)])


@pytest.mark.parametrize("name", sorted(set(shapes.PLANTED) - set(BOUNDED)))
def test_an_endless_region_is_truncated(name):
    assert all(shapes.planted(name, seed).region.truncated for seed in range(9))


@pytest.mark.parametrize("d", [1, 3, 5])
def test_a_ball_beside_the_estimate_is_found_in_other_dimensions(d):
    data = ArxData(*record(100, [], [1.0] * d), 0, d)
    region = planted(lambda z: np.linalg.norm(z - 1.5 * np.eye(d)[0], axis=1) < 1, data).region(
        data
    )
    ellipsoid = data.ellipsoid()
    assert abs(region.volume - ellipsoid.volume) < 4.5 * region.volume_error < 0.15 * region.volume
    assert region.extent == pytest.approx(2.5**2 * ellipsoid.level, rel=0.02)
    gaps = region.bounds - ellipsoid.bounds - 1.5 * ellipsoid.axes[:, :1]
    assert np.abs(gaps / np.diff(ellipsoid.bounds)).max() < 0.02


def test_p_values_lead_to_a_small_region_far_from_the_estimate():
    ellipsoid = DATA.ellipsoid()

    def p_values(data, theta, m, rng):
        z = np.linalg.solve(ellipsoid.axes, (theta - ellipsoid.centre).T).T
        return 0.1 / (1 + np.sum((z - [150, -200]) ** 2, axis=1))

    region = methods.Function(p_values).region(DATA)
    assert region.volume == pytest.approx(ellipsoid.volume, abs=4.5 * region.volume_error)
    assert region.volume_error < 0.05 * ellipsoid.volume


@pytest.mark.slow
@pytest.mark.parametrize("d", [2, 4])
def test_p_values_lead_to_a_second_piece(d):
    assert sum(shapes.second_ball_found(d, 8, True, seed) for seed in range(10)) >= 8


def test_an_interval_never_claims_to_have_no_error():
    for seed in range(30):
        data = ArxData(*np.random.default_rng(seed).normal(size=(2, 101)), 0, 1)
        region = methods.FEllipsoid().region(data)
        assert abs(region.volume - data.f_ellipsoid().volume) < 5 * region.volume_error


def test_a_function_that_draws_for_each_point_has_no_region():
    with pytest.raises(ValueError, match="different p-values"):
        methods.Function(lambda data, theta, m, rng: rng.random(len(theta))).region(DATA)


def test_instruments_lead_to_their_own_region_where_least_squares_is_biased():
    u, noise = np.random.default_rng(0).normal(size=(2, 20_000))
    y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + lfilter([1], [1, -0.9], noise))
    data = ArxData(y, u)
    region = methods.IvSps().region(data, m=20, rng=0)
    assert region.extent > 100 * data.ellipsoid().level
    assert (methods.IvSps()(data, region.extremes, 20, 0) > 0.05).all()


def test_an_empty_region_differs_from_an_undefined_one():
    empty = planted(lambda z: np.zeros(len(z))).region(DATA)
    undefined = planted(lambda z: np.full(len(z), np.nan)).region(DATA)
    assert (empty.volume, math.isnan(undefined.volume)) == (0, True)
    assert np.isnan([empty.bounds, undefined.bounds]).all()


@pytest.mark.slow
def test_permutations_leave_an_intercept_unbounded():
    assert methods.Permutation().region(ArxData(DATA.y, DATA.u, intercept=True), 20).truncated


def flips(data, theta, m, rng, shrink):
    signs = shrink * rng.choice([-1, 1], size=(m - 1, data.n))
    terms = np.array([data.errors(x) for x in theta])[:, :, None] * data.regressors
    copies, own = ((signs @ terms) ** 2).sum(axis=2), (terms.sum(axis=1) ** 2).sum(axis=1)
    return (1 + np.sum(copies >= own[:, None], axis=1)) / m


def test_a_functions_region_holds_just_what_its_call_holds():
    mine = methods.Function(flips, shrink=0.9)
    region = mine.region(DATA, m=40, confidence=0.9, rng=3, max_pole=0.999)
    theta, inside = region.mesh(30)
    assert 0 < inside.mean() < 1
    expected = flips(DATA, theta.reshape(-1, 2), 40, np.random.default_rng(3), 0.9) > 0.1
    assert np.array_equal(inside.ravel(), expected)
    assert np.array_equal(mine(DATA, theta, 40, 3) > 0.1, inside)
    rng = np.random.default_rng(0)
    assert not np.array_equal(mine(DATA, theta, 40, rng), mine(DATA, theta, 40, rng))


def test_the_method_sps_has_the_region_of_sps():
    assert repr(methods.Sps().region(DATA, rng=5)) == repr(SPS(DATA, rng=5).region())


def test_a_region_under_feedback_takes_the_controller():
    r, noise = np.random.default_rng(0).normal(size=(2, 100))
    y = lfilter([1], [1, 0.7], np.r_[0, r[:-1]] + noise)
    data, loop = ArxData(y, r - 1.4 * y), {"reference": r, "numerator": [1.4]}
    region = methods.ClosedLoopSps().region(data, 20, rng=0, max_pole=0.999, **loop)
    assert (methods.ClosedLoopSps()(data, region.points, 20, 0, **loop) > 0.05).all()
    assert not (methods.ClosedLoopSps()(data, region.points, 20, 0) > 0.05).all()


@pytest.mark.parametrize("sps", [method(60, **SECOND_ORDER), method(25, **SECOND_ORDER, m=20)])
def test_no_figure_depends_on_what_was_asked_before(sps):
    one, other, theta = sps.region(), sps.region(), sps.data.estimate
    first = one.radius(theta), one.bounds.tolist()
    assert first[::-1] == (other.bounds.tolist(), other.radius(theta))


def test_the_plain_indicator_of_any_model_gives_the_kernels_ranks():
    sps = method(60, **SECOND_ORDER, noise="two-point")
    theta = sps.data.estimate + np.random.default_rng(0).normal(size=(50, 4)) * 0.03
    plain = Indicator(sps.data, sps.indicator().signs, sps.permutation)
    assert np.array_equal(plain.at_points(theta), sps.rank(theta))


class Decay(Model):
    """y[t] = size · exp(-rate · t) + noise[t]"""

    parameter_names = ("size", "rate")

    def __init__(self, y):
        self.y, self.n, self.t = y, len(y), np.linspace(0, 2, len(y))

    @property
    def estimate(self):
        theta = np.ones(2)
        for _ in range(20):
            theta += np.linalg.lstsq(self.gradients(theta, self.y[None])[0], self.errors(theta))[0]
        return theta

    def errors(self, theta):
        return self.y - theta[0] * np.exp(-theta[1] * self.t)

    def gradients(self, theta, errors):
        psi = np.exp(-theta[1] * self.t)[:, None] * np.c_[np.ones(self.n), -theta[0] * self.t]
        return np.broadcast_to(psi, (len(errors), self.n, 2))

    def domain(self, max_pole):
        return lambda theta: np.abs(theta[:, 1]) < 2


@pytest.mark.slow
def test_a_model_of_ones_own_gets_its_region():
    t, noise = np.linspace(0, 2, 40), np.random.default_rng(0).laplace(size=40)
    sps = SPS(data := Decay(np.exp(-t) + 0.05 * noise), m=20, rng=0)
    region = sps.region()
    low, high = data.ellipsoid(variance=4 * data.noise_variance).bounds.T
    lines = list(np.linspace(low, high, 70).T)
    points = product(lines)[sps.rank_grid(lines).ravel() <= 19]
    assert region.volume == pytest.approx(len(points) * np.prod((high - low) / 69), rel=0.04)
    assert np.abs((region.bounds.T - [points.min(0), points.max(0)]) / (high - low)).max() < 0.02
    assert "only for ARX" in sps.enclose().reason
    with pytest.raises(TypeError, match="ClosedLoopSps needs a linear model"):
        methods.ClosedLoopSps().region(data)


@pytest.mark.slow
@pytest.mark.parametrize("system", [PAPER, {"a": [], "b": [1.0, 0.5]}, {"a": [-2, 0.99], "b": []}])
def test_ties_and_explosive_models_cost_a_bounded_number_of_careful_points(monkeypatch, system):
    asked, rank = [], careful.rank
    monkeypatch.setattr(careful, "rank", lambda *given: asked.append(1) or rank(*given))
    for seed in range(4):
        before = len(asked)
        method(5, **system, seed=seed).region().bounds  # noqa: B018
        assert len(asked) - before <= 2500
    assert asked
