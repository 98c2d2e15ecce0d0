import math

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import beyond_arx
from polynomials import ARMAX, record, stable_theta
from sps_core import SPS, PolynomialData, methods
from sps_core.geometry.structure import Structure
from sps_core.models.picks import RESAMPLED, SIGNED, indices
from sps_core.models.polynomial.tube import Tube
from sps_workflow.bench.polynomial_baseline import Baseline

OUTPUT_ERROR = Structure(nb=1, nf=1, inputs=1)


@pytest.mark.parametrize("name", ["oe", "arma", pytest.param("armax", marks=pytest.mark.slow)])
def test_a_dense_grid_finds_no_piece_that_the_search_missed(name):
    each = (SPS(beyond_arx.record(name, 40, seed), rng=seed) for seed in range(3))
    found = [beyond_arx.compare(sps.data, sps.contains, sps.region(), 160) for sps in each]
    assert max(comparison.missed for comparison in found) < 0.05
    assert [comparison.ratio for comparison in found] == pytest.approx([1] * 3, abs=0.05)
    assert max(comparison.far_share for comparison in found) > 0


def test_far_pieces_are_measured_and_shown_apart():
    rng = np.random.default_rng(0)
    u = lfilter([1], [1, -0.75], rng.normal(size=101))
    y = lfilter([0, 1], [1, -0.7], u) + rng.laplace(scale=0.2, size=101)
    sps = SPS(data := PolynomialData(y, u, nb=1, nf=1), rng=0)
    region, ellipsoid = sps.region(), data.ellipsoid()
    assert region.bounds[1, 1] > 0.9
    assert region.clipped
    assert sps.contains(np.r_[region.extremes, region.near.extremes]).all()
    axes = [np.linspace(*ends, 200) for ends in data.ellipsoid(margin=8 * ellipsoid.level).bounds]
    mesh = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    near = mesh[(sps.rank_grid(axes) <= 95) & (ellipsoid.statistic(mesh) <= 9 * ellipsoid.level)]
    volume = len(near) * math.prod(axis[1] - axis[0] for axis in axes)
    assert (1 - region.far_share) * region.volume == pytest.approx(volume, rel=0.05)
    widths = np.ptp(near, axis=0)
    assert np.abs((region.near_bounds.T - [near.min(0), near.max(0)]) / widths).max() < 0.03
    assert sps.region(max_pole=0.8).bounds[1, 1] <= 0.8 + 1e-9
    assert "none for this class" in sps.enclose().reason


@pytest.mark.parametrize("deviation", [0.02, 1e-3, 1e-6])
def test_a_far_piece_is_measured_however_small_the_ellipsoid_is(deviation):
    u, noise = np.random.default_rng(1).normal(size=(2, 120))
    sps = SPS(
        PolynomialData(lfilter([0, 1], [1, -0.9], u) + deviation * noise, u, nb=1, nf=1), rng=0
    )
    ranks = sps.rank_grid([np.linspace(-2, 2, 200), np.arange(-0.9945, 0.999, 0.009)])
    region = sps.region()
    assert region.volume == pytest.approx(np.mean(ranks <= 95) * 4.02 * 1.998, rel=0.05)
    assert region.far_share > 0.99
    assert not region.truncated


def test_the_tubes_volumes_are_the_determinant_of_its_map():
    rng = np.random.default_rng(0)
    y, u = rng.normal(5, 30, 80), rng.normal(3, 1, (80, 2))
    tube = Tube(PolynomialData(y, u, 1, 1, 3, 2, intercept=True).records, 0.9, 6.0)
    x, h = rng.uniform(-1, 1, (1, 9)), 1e-6 * np.eye(9)
    coordinates, volumes = tube.coordinates(tube.points(x))
    np.testing.assert_allclose(coordinates, x, atol=1e-10)
    slopes = (tube.points(x + h) - tube.points(x - h)) / 2e-6
    assert volumes[0] == pytest.approx(abs(np.linalg.det(slopes)), rel=1e-6)


@pytest.mark.parametrize("name", ["oe", "arma", "armax", "bj"])
def test_the_estimate_is_no_worse_than_scipys(name):
    for seed in range(3):
        data = beyond_arx.record(name, 400, seed)
        starts = np.random.default_rng(seed).uniform(-0.9, 0.9, (5, data.d))
        u = data.u[1:, 0] if data.nb else np.zeros(400)
        with np.errstate(all="ignore"):
            theirs = Baseline(data.structure).least_cost(data.y[1:], u, starts)
        assert np.sum(data.residuals**2) <= theirs * (1 + 1e-9)
        assert data.converged


def test_an_estimate_that_stops_at_the_wall_says_so():
    """Noise that is differenced has its C's root on the unit circle."""
    noise = np.random.default_rng(0).normal(size=(20, 60))
    fits = [PolynomialData(np.diff(e, prepend=0), nc=1) for e in noise]
    at_wall = [fit.estimate[0] == pytest.approx(-0.999) for fit in fits]
    assert 0 < sum(at_wall) < 20
    assert [not fit.converged for fit in fits] == at_wall


def test_the_ellipsoid_is_cut_at_every_polynomials_edge():
    ellipsoid = beyond_arx.record("arma", 40, 0).ellipsoid()
    box = np.random.default_rng(0).uniform(-0.9, 0.9, (400_000, 2))
    expected = 1.8**2 * ellipsoid.contains(box).mean()
    assert expected < 0.95 * ellipsoid.volume
    assert ellipsoid.volume_within(0.9) == pytest.approx(expected, rel=0.02)


def wald(data, theta, robust):
    psi, residuals = data.gradients(data.estimate, data.residuals[None])[0], data.residuals
    weights = residuals**2 if robust else np.full(data.n, data.noise_variance)
    along = psi.T @ psi @ (theta - data.estimate)
    return along @ np.linalg.solve(psi.T * weights @ psi, along)


@pytest.mark.parametrize("robust", [False, True])
def test_wald_methods_and_bootstraps_follow_their_definitions(robust):
    rng = np.random.default_rng(3)
    data = record(ARMAX, theta := stable_theta(ARMAX, rng), 60, rng, warm_up=5)
    own = wald(data, theta, robust)
    p = stats.chi2.sf(own, 3) if robust else stats.f.sf(own / 3, 3, 57)
    assert (methods.Sandwich if robust else methods.FEllipsoid)()(data, theta) == pytest.approx(p)

    method = methods.Bootstrap("wild" if robust else "residual")
    seeds = method.draw(np.random.default_rng(0), 60, 40).copies
    pool = data.residuals - (not robust) * data.residuals.mean()
    (a, _, c, _, _), others = ARMAX.polynomials(data.estimate), []
    for noise in np.r_[pool, -pool][indices(seeds, 60, SIGNED if robust else RESAMPLED)][1:]:
        y = data.y.copy()
        y[-60:] += lfilter(c, a, noise - data.residuals)
        others.append(wald(PolynomialData(y, data.u, 1, 1, 1, warm_up=5), data.estimate, robust))
    points = data.estimate + np.outer([0.3, 0.6, 1.0], data.ellipsoid().axes[:, 0])
    expected = [(1 + np.sum(np.array(others) > wald(data, x, robust))) / 40 for x in points]
    assert method(data, points, 40, 0).tolist() == expected


def test_a_method_that_does_not_suit_is_refused_with_the_reason():
    with pytest.raises(TypeError, match="linear in θ"):
        methods.IvSps()(beyond_arx.record("oe", 40, 0), [0.2, -0.7])
