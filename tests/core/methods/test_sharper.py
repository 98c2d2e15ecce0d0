"""`refitted_sps`, `robust_sps` and the orthogonal LSCR, beyond what holds for every method."""

import numpy as np
import pytest
from scipy.signal import lfilter

from catalogue import MODELS
from polynomials import ARMAX, BOX_JENKINS, record, stable_theta
from sps_core import SPS, ArxData, PolynomialData, methods
from sps_core.geometry.structure import Structure
from sps_core.methods import robust
from sps_core.models.record import Record
from sps_core.models.signs import unpack

OUTPUT_ERROR = Structure(nb=1, nf=1, inputs=1)
BOTH = [methods.RefittedSps(), methods.RobustSps()]


def paper(n, seed, noise=lambda rng, n: rng.laplace(scale=0.05**0.5, size=n)):
    rng = np.random.default_rng(seed)
    u = np.r_[0, lfilter([1], [1, -0.75], rng.normal(size=n))]
    return ArxData(lfilter([1], [1, -0.7], np.r_[0, u[:-1] + noise(rng, n)]), u)


def bursts(rng, n):
    return rng.normal(scale=0.1**0.5, size=n) * np.where(np.arange(n) < 0.9 * n, 1, 10)


def near(data, count, radius=1.0):
    z = np.random.default_rng(0).normal(size=(count, data.d)) * radius / data.d**0.5
    return data.estimate + z @ data.ellipsoid().axes.T


def pooled(kind, *orders, **keys):
    rng = np.random.default_rng(1)
    u = [5 + rng.normal(size=n) for n in (60, 25, 40)]
    y = [lfilter([0, 1], [1, -0.6], own + bursts(rng, len(own))) for own in u]
    return kind.pooled(y, u, *orders, intercept=True, **keys)


PIECES = {
    "experiments": lambda: pooled(ArxData, 1, 1),
    "gaps": lambda: pooled(ArxData, 1, 1, gaps=[3, None]),
    "warm-up": lambda: pooled(PolynomialData, 1, 1, 1, warm_up=4),
}


def by_the_definition(data, theta, signs, clip, local):
    sizes, h = np.abs(errors := data.errors(theta)), max(3, int(data.n**0.5))
    scales = np.full(data.n, s := np.median(sizes) / 0.6745)
    for own in data.stretches if local else ():
        for t in range(own.start, own.stop):
            window = sizes[max(own.start, t - h) : min(own.stop, t + h + 1)]
            scales[t] = max(s, np.median(window) / 0.6745 / 1.5)
    g, values = np.sign(errors) * np.minimum(sizes, clip * scales) / scales**2, []
    for alpha in np.vstack([np.ones(data.n), signs]):
        (psi,) = data.gradients(theta, (alpha * errors)[None])
        sums = psi.T @ (alpha * g)
        values.append(sums @ np.linalg.solve(psi.T / scales**2 @ psi, sums))
    return np.mean(np.array(values) >= values[0])


@pytest.mark.parametrize("keys", [(1.345, True), (0.7, False)])
@pytest.mark.parametrize("name", PIECES)
def test_robust_p_values_are_those_of_the_definition(name, keys):
    data, method = PIECES[name](), methods.RobustSps(*keys)
    draws = method.draw(np.random.default_rng(0), data.n, 50)
    own, signs = method.bind(Record(data), draws, 5).ellipsoid, unpack(draws.copies, 50)
    theta = own.centre + 0.4 * np.random.default_rng(0).normal(size=(8, data.d)) @ own.axes.T
    expected = [by_the_definition(data, x, signs, *keys) for x in theta]
    assert len(set(expected)) > 4
    assert method(data, theta, 50, 0) == pytest.approx(expected)


def test_where_most_errors_are_zero_their_mean_size_is_the_scale():
    sizes = np.r_[np.zeros(30), 4.0, np.zeros(8), 0.04][None]
    weights, factors = robust._weights(methods.RobustSps(2.0), sizes, [slice(None)])
    assert (weights == 1).all()
    assert (factors * sizes)[0, [30, 39]] == pytest.approx([2 * 0.101, 0.04])


@pytest.mark.parametrize("name", ["experiments", "gaps"])
def test_refitting_changes_no_p_value_of_an_arx_model(name):
    data = PIECES[name]()
    expected = methods.Sps()(data, near(data, 20), rng=3)
    assert np.array_equal(methods.RefittedSps()(data, near(data, 20), rng=3), expected)


def test_a_refit_reaches_what_the_full_estimate_of_each_copy_does():
    data, method = PIECES["warm-up"](), methods.RefittedSps()
    draws = method.draw(np.random.default_rng(0), data.n, 12)
    test, signs = method.bind(Record(data), draws, 1), unpack(draws.copies, 12)
    for theta, found in zip(near(data, 3), test._sums(near(data, 3)), strict=True):
        errors = data.errors(theta)
        copies = [data, *(data.rebuild(theta, alpha * errors) for alpha in signs)]
        removed = [errors @ errors - np.sum(own.residuals**2) for own in copies]
        assert found == pytest.approx(removed, abs=0.02 * data.noise_variance)


def test_a_search_that_spares_copies_finds_the_members_that_all_copies_give():
    rng, method = np.random.default_rng(2), methods.RefittedSps()
    data = record(ARMAX, stable_theta(ARMAX, rng), 200, rng)
    test = method.bind(Record(data), method.draw(rng, data.n, 100), 5)
    expected = test.at_points(theta := near(data, 300)) <= 95
    assert 0.3 < expected.mean() < 0.8
    assert np.array_equal(test.closeness(theta) > 0, expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("structure", "theta"), [(OUTPUT_ERROR, [1, -0.7]), (BOX_JENKINS, [1, 0.5, -0.8, -0.7])]
)
def test_refitting_removes_the_far_pieces(structure, theta):
    data = record(structure, np.array(theta), 300, np.random.default_rng(0))
    usual, points = data.ellipsoid(), SPS(data, rng=0).region().points
    far = points[usual.statistic(points) > 9 * usual.level]
    assert len(far) > 20
    assert (methods.RefittedSps()(data, far[:: len(far) // 20], rng=0) <= 0.05).all()
    region = methods.RefittedSps().region(data, rng=0)
    assert np.diff(region.bounds) / np.diff(usual.bounds) == pytest.approx(1, abs=0.4)
    assert region.bands().gain == pytest.approx(usual.bands().gain, rel=0.15)


@pytest.mark.parametrize("method", BOTH, ids=repr)
def test_a_record_without_noise_ties_all_copies_and_an_explosive_model_comes_last(method):
    example, u = MODELS["armax"], np.random.default_rng(0).normal(size=(900, 1))
    theta = np.array(example.theta)
    data = example.model(example.simulate(theta, u, np.zeros(900)), u)
    for seed in range(5):
        order = method.draw(np.random.default_rng(seed), 900, 20).order
        assert method(data, theta, 20, seed) == (20 - order[0]) / 20
    assert method(data, [[-0.7, 2.0, 30.0], [1e200, 1.0, 0.4]], 20, 0).tolist() == [0.05] * 2


@pytest.mark.slow
def test_under_bursts_the_robust_region_is_small_and_need_not_hold_the_estimate():
    ratios, holds = [], []
    for seed in range(12):
        data = paper(100, seed, bursts)
        own = methods.RobustSps().region(data, rng=seed, max_pole=0.999)
        ratios.append(own.volume / SPS(data, rng=seed).region(max_pole=0.999).volume)
        holds.append(methods.RobustSps()(data, data.estimate, rng=seed) > 0.05)
        theta, inside = own.mesh(100)
        assert own.extent == pytest.approx(data.ellipsoid().statistic(theta[inside]).max(), rel=0.1)
    assert 0.05 < np.exp(np.mean(np.log(ratios))) < 0.2
    assert not all(holds)


@pytest.mark.slow
def test_orthogonal_instruments_make_lscr_far_smaller():
    raw, own = (
        [methods.Lscr(way).region(paper(50, k), rng=k, max_pole=0.999).volume for k in range(30)]
        for way in ("raw", "orthogonal")
    )
    assert np.exp(np.mean(np.log(np.divide(raw, own)))) > 5


@pytest.mark.parametrize("turn", np.linspace(0, 3, 6))
def test_a_thin_cone_opposite_an_arm_is_found(turn):
    """It has nine tenths of the volume, and no p-value leads to it."""
    ellipsoid = (data := paper(100, 0)).ellipsoid()
    axes = ellipsoid.axes @ [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]

    def p_values(data, theta, m, rng):
        x, y = np.linalg.solve(axes, (theta - ellipsoid.centre).T)
        cone = (np.abs(y) < np.abs(x) / 100) & (np.abs(x + 45) < 15)
        return 1.0 * ((np.hypot(x, y) < 1) | cone | ((np.abs(y) < 0.1) & (np.abs(x - 2) < 2)))

    region = methods.Function(p_values).region(data)
    assert abs(region.volume - (1 + 27.6 / np.pi) * ellipsoid.volume) < 4 * region.volume_error
    assert region.extent / ellipsoid.level == pytest.approx(60**2, rel=0.05)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: methods.RobustSps(0), "clip must be"),
        (lambda: methods.RobustSps(local="no"), "local must be True or False"),
        (lambda: methods.Lscr("white"), 'instruments must be "raw" or "orthogonal"'),
    ],
)
def test_a_wrong_key_is_refused(make, words):
    with pytest.raises((TypeError, ValueError), match=words):
        make()


@pytest.mark.parametrize(("n", "noise"), [(100, "sparse"), (3, "laplace")])
def test_a_robust_region_that_may_hide_a_point_or_an_arm_is_flagged(n, noise):
    for seed in range(3):
        data = record(ARMAX, np.array([-0.7, 1, 0.4]), n + 1, np.random.default_rng(seed), noise)
        assert methods.RobustSps().region(data, 20, rng=seed, grid=16).truncated
