"""Regions of known shape or with a known member, each of which takes one stage of the search."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

from sps_core import SPS, ArxData, Ellipsoid, PolynomialData
from sps_core.regions import Frame, Hints, MarginTest, RowTest, Test, find_region


class Planted(Test):
    """The points at which `margin` is positive. It tells the search no more than yes or no."""

    def __init__(self, margin, **hints):
        self.margin, self._hints = margin, Hints(**hints)

    def closeness(self, theta):
        return np.where(self.margin(theta) > 0, 1.0, -1.0)

    def hints(self):
        return self._hints


class WithMargin(Planted, MarginTest):
    needed = 1

    def margins(self, theta):
        return self.margin(theta)[:, None]


class WithRows(Planted, RowTest):
    row_size = 1

    def on_rows(self, rows, columns, locate, care):
        row, point = np.indices((len(rows), columns.shape[2]))
        return self.margin(locate(row.ravel(), point.ravel())).reshape(row.shape) > 0


def region_of(test, d, grid=None):
    """The ellipsoid is the unit ball."""
    frame = Frame(test, Ellipsoid(np.zeros(d), np.eye(d), np.eye(d), 1.0), 0.95, None)
    return find_region(frame, lambda seen: iter(()), grid)


def ball(centre, radius):
    return lambda z: radius**2 - np.sum((z - centre) ** 2, axis=1)


def union(*margins):
    return lambda z: np.max([margin(z) for margin in margins], axis=0)


def test_climbs_carry_the_bounds_of_a_coarse_grid_to_the_boundary():
    region = region_of(WithRows(ball([0.13, -0.21], 1), seed=(0,)), 2, grid=16)
    np.testing.assert_allclose(region.bounds, [[-0.87, 1.13], [-1.21, 0.79]], atol=0.01)


def test_a_thin_arm_that_a_climber_follows_is_measured_to_its_end():
    def arm(z):
        return np.minimum(z[:, 0], 0.012 * (1 - z[:, 0] / 6) - np.abs(z[:, 1]))

    region = region_of(WithRows(union(ball(0, 1), arm), seed=(0,)), 2)
    assert region.extent == pytest.approx(6**2, rel=0.05)
    assert not region.truncated


def test_a_region_too_thin_for_the_grid_is_sampled():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3))).Q
    region = region_of(WithRows(lambda z: ball(0, 1)(z @ turn / [1, 1, 0.001]), seed=(0,)), 3)
    assert region.volume == pytest.approx(4 / 3 * math.pi * 0.001, abs=4 * region.volume_error)
    assert region.volume_error < 0.02 * region.volume


@pytest.mark.parametrize("seed", range(3))
def test_rays_give_way_where_the_region_goes_on_beyond_their_ends(seed):
    def shell(z):
        return 0.3 - np.abs(np.linalg.norm(z, axis=1) - 2.3)

    def margin(z):
        return np.where(shell(z) > 0, 1.0, ball(0, 1)(z))

    region = region_of(WithMargin(margin, seed=(seed,)), 4)
    volume = math.pi**2 / 2 * (1 + 2.6**4 - 2.0**4)
    assert region.volume == pytest.approx(volume, abs=4 * region.volume_error)


def test_climbers_take_the_exact_margins_where_quadratics_fit_them_badly():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4))).Q
    reach = np.linalg.norm(turn, 6 / 5, axis=1)  # by Hölder's inequality
    for seed in range(5):
        cube = WithMargin(lambda z: 1 - np.linalg.norm(z @ turn, 6, axis=1) ** 2, seed=(seed,))
        assert np.mean(np.abs(region_of(cube, 4).bounds.T) / reach) == pytest.approx(1, abs=0.01)


def test_the_survey_goes_on_while_it_has_found_nothing():
    tests = [Planted(ball([3, 0], 0.28), seed=(seed,)) for seed in range(150)]
    assert np.mean([region_of(test, 2).volume > 0 for test in tests]) > 0.7  # one survey: 0.63


def test_a_cheap_test_has_the_estimates_neighbourhood_surveyed_closely():
    both = union(ball(0, 1), ball([3, 0, 0], 0.38))
    tests = [Planted(both, seed=(seed,), thrift=4) for seed in range(40)]
    assert np.mean([region_of(test, 3).extent > 9 for test in tests]) > 0.6  # without: 0.4


def signals(n, a, b, seed, c=(), draw="laplace"):
    rng = np.random.default_rng([n, seed])
    u = lfilter([1], [1, -0.75], rng.normal(size=n))
    noise = 0.3 * getattr(rng, draw)(size=n)
    return lfilter([1], [1, *a], lfilter([0, *b], [1], u) + lfilter([1, *c], [1], noise)), u


def assert_reached(sps, member, max_pole):
    assert sps.contains(member)
    assert sps.region(max_pole=max_pole).extent > 0.9 * sps.data.ellipsoid().statistic(member)


def test_a_sliver_in_a_corner_of_the_domain_is_found():
    sps = SPS(ArxData(*signals(50, [-0.7], [1], 11)), rng=11)
    assert_reached(sps, [-0.5999997, 1.179], 0.6)


def test_an_endless_arm_that_one_sample_opens_is_found():
    sps = SPS(ArxData(*signals(7, [-0.7], [1], 2, draw="standard_cauchy"), 0, 2), m=20, rng=2)
    assert_reached(sps, [-5336.8454, 1648.4519], 0.999)
    assert sps.region().truncated


@pytest.mark.slow
def test_a_small_far_piece_that_takes_the_hollows_and_the_low_scores_is_found():
    y, u = signals(400, [-0.7], [1], 1, [0.4])
    data = PolynomialData(y, u, nb=1, nf=1, nc=1, nd=1, from_rest=True)
    assert_reached(SPS(data, rng=1), [0.0039, -0.999, -0.9989, 0.999], 0.999)


def test_rays_give_the_bounds_of_a_sampled_region_in_many_dimensions():
    centre = np.linspace(-0.1, 0.1, 18)
    region = region_of(Planted(ball(centre, 1.1), seed=(0,)), 18, grid=32)
    np.testing.assert_allclose(region.bounds, centre[:, None] + [-1.1, 1.1], atol=0.03)


def test_slopes_lead_to_the_corners_of_a_region_in_many_dimensions():
    """Its margin is far from quadratic, and its farthest points lie on the diagonals."""
    region = region_of(WithMargin(lambda z: 0.3 - np.sum(z**4, axis=1), seed=(0,)), 12)
    assert region.extent == pytest.approx(math.sqrt(0.3 * 12), rel=0.01)
    np.testing.assert_allclose(np.abs(region.bounds), 0.3**0.25, rtol=0.01)
