import math

import numpy as np
import pytest

from audit.oracle import largest_pole, shell
from enclosures import simulate
from sps_core import SPS, ArxData
from sps_core.arrays import product
from systems import PAPER, SECOND_ORDER, method, record


def brute_force(sps, width, size):
    """The points of a plain, axis-parallel grid that are inside, and the volume of a cell."""
    low, high = sps.data.ellipsoid(variance=width**2 * sps.data.noise_variance).bounds.T
    axes = list(np.linspace(low, high, size).T)
    inside = sps.rank_grid(axes).ravel() <= sps.m - sps.q
    return product(axes)[inside], np.prod((high - low) / (size - 1))


@pytest.mark.parametrize(
    ("n", "system", "size"),
    [(40, PAPER, 1200), (400, PAPER, 1200), (60, {"a": [], "b": [1.0, 0.5]}, 1200)],
)
def test_figures_agree_with_a_fine_plain_grid(n, system, size):
    sps, theta = method(n, **system), np.r_[system["a"], system["b"]]
    points, cell = brute_force(sps, 2.5, size)
    region, widths = sps.region(), np.ptp(points, axis=0)
    assert not region.truncated
    assert region.volume == pytest.approx(len(points) * cell, abs=4 * region.volume_error)
    assert region.volume_error < 0.005 * region.volume
    assert region.extent == pytest.approx(sps.data.ellipsoid().statistic(points).max(), rel=0.01)
    assert region.radius(theta) == pytest.approx(np.hypot(*(points - theta).T).max(), rel=0.005)
    assert (np.abs(region.bounds.T - [points.min(0), points.max(0)]) < 0.005 * widths).all()
    assert sps.contains(region.points).all()


def test_one_parameter_gives_an_interval():
    sps = method(100, [-0.7], [])
    points, cell = brute_force(sps, 4, 20_001)
    np.testing.assert_allclose(sps.region().bounds[0], [points.min(), points.max()], atol=20 * cell)
    assert sps.region().volume == pytest.approx(len(points) * cell, rel=0.005)


@pytest.mark.parametrize("system", [{"a": [-1.5, 0.7], "b": [1.0]}, SECOND_ORDER], ids=["3", "4"])
def test_higher_orders_agree_with_plain_monte_carlo(system):
    sps, rng = method(200, **system), np.random.default_rng(1)
    ellipsoid, region, d = sps.data.ellipsoid(), sps.region(), sps.data.d
    z = rng.normal(size=(100_000, d))
    z *= 1.5 * rng.random((len(z), 1)) ** (1 / d) / np.linalg.norm(z, axis=1, keepdims=True)
    inside = sps.contains(ellipsoid.centre + z @ ellipsoid.axes.T)
    volume = inside.mean() * 1.5**d * ellipsoid.volume
    error = math.hypot(volume / math.sqrt(inside.sum()), region.volume_error)
    assert region.volume == pytest.approx(volume, abs=4 * error)
    farthest = (z[inside] ** 2).sum(axis=1).max()
    assert 0.995 * farthest <= region.extent / ellipsoid.level < 1.5**2


@pytest.mark.slow
def test_the_error_of_a_volume_by_rays_is_honest():
    scores, errors = [], []
    for seed in range(100):
        sps = method(400, **SECOND_ORDER, seed=seed)
        usual, fine = sps.region(), sps.region(2048)
        scores.append(abs(usual.volume - fine.volume) / usual.volume_error)
        errors.append(abs(usual.volume / fine.volume - 1))
    assert max(errors) < 0.02
    assert np.mean(np.array(scores) <= 2) >= 0.85
    assert np.median(scores) > 0.25


@pytest.mark.slow
def test_far_pieces_of_short_records_are_found():
    far = missed = 0
    for seed in range(40):
        sps = method(8, **PAPER, seed=seed, m=20)
        points, _ = brute_force(sps, 30, 100)
        seen = sps.data.ellipsoid().statistic(points[np.abs(points[:, 0]) < 0.999]).max(initial=0)
        region = sps.region(max_pole=0.999)
        far += seen > 9 * sps.data.ellipsoid().level
        missed += not region.truncated and region.extent < 0.99 * seen
    assert far >= 5
    assert missed <= 1  # the search is not exhaustive; the manual gives its rate


def test_an_unbounded_region_is_called_truncated():
    assert method(3, [], [1.0, 0.5], m=20).region().truncated


def test_max_pole_cuts_the_region_and_may_empty_it():
    sps = method(100, **PAPER)
    pole = -sps.data.estimate[0]
    cut, empty = sps.region(max_pole=pole), sps.region(max_pole=0.1)
    assert cut.bounds[0, 0] == pytest.approx(-pole, abs=1e-3)
    assert 0.3 < cut.volume / sps.region().volume < 0.7
    assert empty.volume == 0
    assert np.isnan([empty.extent, empty.radius([0, 0]), *empty.bounds.ravel()]).all()


@pytest.mark.parametrize("defect", ["short", "no input", "no noise"])
def test_a_degenerate_record_has_a_rank_and_no_region(defect):
    y, u = record(30, **PAPER)
    signals = {"short": (y[:3], u[:3]), "no input": (y, 0 * u), "no noise": (np.r_[0, u[:-1]], u)}
    sps = SPS(ArxData(*signals[defect]), rng=0)
    assert 1 <= sps.rank([-0.7, 1.0]) <= 100
    region = sps.region()
    assert np.isnan(
        [region.volume, region.extent, region.radius([0, 0]), *region.bounds.flat]
    ).all()


def test_the_region_scales_with_the_units():
    y, u = record(100, **PAPER)
    plain, scaled = (SPS(ArxData(y, unit * u), rng=0).region() for unit in (1.0, 1e-30))
    assert scaled.volume == pytest.approx(1e30 * plain.volume, rel=1e-3)
    assert scaled.extent == pytest.approx(plain.extent, rel=5e-3)


@pytest.mark.parametrize("na", [1, 2, 3, 4])
@pytest.mark.parametrize("variance", [1.0, 100.0])
def test_the_part_of_an_ellipsoid_within_max_pole_agrees_with_plain_monte_carlo(na, variance):
    rng, a = np.random.default_rng(na), np.poly([0.9, -0.8, 0.5, 0.1][:na])[1:].tolist()
    ellipsoid = ArxData(*record(30, a, [1.0]), na, 1).ellipsoid(variance=variance)
    theta = ellipsoid.centre + shell(rng, 20_000, na + 1, 0, 1) @ ellipsoid.axes.T
    share = np.mean(largest_pole(theta[:, :na]) <= 0.9)
    error = math.sqrt(share * (1 - share) / len(theta))
    assert 0 < share < 1
    assert ellipsoid.volume_within(0.9) / ellipsoid.volume == pytest.approx(share, abs=4.5 * error)
    assert ellipsoid.volume_within(1e3) == ellipsoid.volume_within(math.inf) == ellipsoid.volume


@pytest.mark.parametrize("system", [PAPER, {"a": [-1.5, 0.7], "b": []}, SECOND_ORDER])
def test_a_region_is_clipped_just_when_it_reaches_max_pole(system):
    sps = method(200, **system)
    whole = sps.region(max_pole=math.inf)
    poles = largest_pole(whole.points[:, : sps.data.na])
    assert not whole.clipped
    assert sps.region(max_pole=poles.max() - 0.02 * np.ptp(poles)).clipped
    assert not sps.region(max_pole=poles.max() + 0.2 * np.ptp(poles)).clipped


@pytest.mark.parametrize("seed", range(6))
def test_a_direction_that_one_sample_determines_is_followed_to_the_end(seed):
    rng, u = np.random.default_rng(seed), np.r_[0, 0, np.ones(60)]
    y = np.convolve(u, [0, 1, 0.5])[:62] + rng.normal(size=62)
    sps = SPS(ArxData(y, u, 0, 2), m=20, rng=seed)
    assert sps.contains(sps.data.estimate + 1e4 * np.array([1, -1]))
    assert sps.region(32).truncated


def test_a_nearly_singular_record_is_flagged_but_an_offset_is_not():
    rng = np.random.default_rng(0)
    y, u = rng.normal(size=80), 1 + 1e-7 * rng.normal(size=80)
    assert SPS(ArxData(y, u, 0, 2), rng=0).region().truncated
    assert not SPS(ArxData(y, u, 0, 1, intercept=True), rng=0).region().truncated


@pytest.mark.parametrize(
    ("noise", "n", "seed"), [("cauchy", 50, 1), ("cauchy", 50, 1132), ("laplace", 8, 159)]
)
@pytest.mark.slow
def test_pieces_that_a_proof_once_had_to_find_are_found(noise, n, seed):
    sps = simulate(n, [-0.7], [1.0], noise, seed)
    found, proved = sps.region(max_pole=0.999), sps.enclose()
    assert found.extent > 0.95 * proved.found_extent
    assert (np.abs(found.bounds - proved.found_bounds) < 0.025 * np.diff(found.bounds)).all()


def test_a_piece_that_takes_the_far_sweeps_and_a_growing_window_is_found():
    sps, member = method(8, **PAPER, seed=8, m=20), [0.998, 1.339]
    assert sps.contains(member)
    assert sps.region(max_pole=0.999).extent > 0.98 * sps.data.ellipsoid().statistic(member)


@pytest.mark.slow
def test_bounds_of_four_parameters_are_attained_and_beat_a_far_finer_sample():
    sps = method(200, **SECOND_ORDER)
    region, points = sps.region(), sps.region(1024).points
    assert sps.contains(region.extremes).all()
    assert (region.bounds[:, 0] < points.min(0) + 1e-3 * np.ptp(points, axis=0)).all()
    assert (region.bounds[:, 1] > points.max(0) - 1e-3 * np.ptp(points, axis=0)).all()
