"""What holds for every model and every method of tests/catalogue.py."""

import inspect

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sps_core
from catalogue import METHODS, MODELS
from sps_core import SPS, ArxData, Model, PolynomialData, StateSpaceData, methods
from sps_core.geometry.structure import OPEN_LOOP
from sps_core.methods.method import check_model
from sps_core.models.families import ListedBatch, batch_of
from sps_core.models.linear.data import LinearData
from sps_core.models.record import BatchDraws, Record
from sps_core.models.state_space.batch import StateSpaceBatch
from systems import DRAWS

LAW = np.array([0.3, -0.1]), np.array([2.0, 0.4])


def drawn(name, n, seed, noise="laplace", units=(1.0, 1.0)):
    """The model of a record, and its noise."""
    example, rng = MODELS[name], np.random.default_rng(seed)
    u, noise = rng.normal(size=(n, example.inputs)), DRAWS[noise](rng, (n, *example.shape))
    y = example.simulate(np.array(example.theta), u, noise)
    return example.model(units[0] * y, units[1] * u), noise


def in_a_loop(data, rng):
    """With any reference and controller, if it can have them."""
    if isinstance(data, StateSpaceData):
        gain = 0.1 * rng.normal(size=(data.inputs, data.states))
        return Record(data, rng.normal(size=data.u.shape), gain)
    if not isinstance(data, LinearData):
        return Record(data)
    return Record(
        data, rng.normal(size=data.u.shape), *(LAW if data.u.shape[1] == 1 else OPEN_LOOP)
    )


def around(data, rng, count=6):
    """Points near the estimate, and within Θ_c."""
    theta = data.estimate + rng.normal(size=(count, data.d)) @ data.ellipsoid().axes.T / data.d
    return theta[domain(theta)] if (domain := data.domain(1.0)) else theta


def suits(method, name):
    try:
        check_model(method, drawn(name, 30, 0)[0])
    except (TypeError, ValueError):
        return False
    return True


def marks(name):
    return [pytest.mark.slow] * MODELS[name].is_slow


def pairs(wanted=lambda method, example: True):
    chosen = [
        pytest.param(name, method, id=f"{name}-{method!r}", marks=marks(name))
        for name in MODELS
        for method in METHODS
        if wanted(method, MODELS[name]) and suits(method, name)
    ]
    return pytest.mark.parametrize(("name", "method"), chosen)


models = pytest.mark.parametrize("name", [pytest.param(name, marks=marks(name)) for name in MODELS])


def test_the_catalogue_is_complete():
    exported = (getattr(sps_core, name) for name in sps_core.__all__)
    kinds = {own for own in exported if inspect.isclass(own) and issubclass(own, Model)} - {Model}
    assert kinds <= {type(drawn(name, 30, 0)[0]) for name in MODELS}
    assert set(methods.KINDS) == set(map(type, METHODS))
    assert all(any(suits(method, name) for name in MODELS) for method in METHODS)


@models
def test_errors_are_the_noise_and_gradients_are_those_of_a_record_of_other_noise(name):
    example, rng, (data, noise) = MODELS[name], np.random.default_rng(0), drawn(name, 40, 0)
    theta, u = np.array(example.theta), rng.normal(size=(40, example.inputs))
    np.testing.assert_allclose(data.errors(theta), noise, atol=1e-10)
    other = rng.permutation(noise)
    copy = example.model(example.simulate(theta, u, other), u)
    steps = 1e-6 * np.eye(data.d)
    slopes = np.array([(copy.errors(theta - h) - copy.errors(theta + h)) / 2e-6 for h in steps])
    (psi,) = data.gradients(theta, other[None])
    each = np.eye(*example.shape or [1])  # an output has a row of θ, and all rows have the same ψ
    np.testing.assert_allclose(np.kron(each, psi), slopes.T.reshape(-1, data.d), 1e-6, 1e-6)
    if type(data).rebuild is not Model.rebuild:
        np.testing.assert_allclose(data.rebuild(theta, other).errors(theta), other, atol=1e-10)
        np.testing.assert_allclose(data.rebuild(theta, other).estimate, copy.estimate, 1e-5, 1e-7)


@models
def test_the_estimate_has_the_least_squared_errors(name):
    data, _ = drawn(name, 200, 1)
    near = [MODELS[name].theta, *around(data, np.random.default_rng(0), 30)]
    assert np.sum(data.residuals**2) <= min(np.sum(data.errors(np.array(x)) ** 2) for x in near)


@pairs()
@settings(max_examples=10)
@given(
    n=st.integers(14, 70),
    m=st.sampled_from([2, 9, 20, 65]),
    noise=st.sampled_from(["laplace", "cauchy", "two-point"]),
    seed=st.integers(0, 10**6),
)
def test_a_method_agrees_with_its_oracle(name, method, n, m, noise, seed):
    d, rng = len(MODELS[name].theta), np.random.default_rng(seed)
    data, _ = drawn(name, n + 10 * d * (d > 2), seed, noise)
    own, draws = in_a_loop(data, rng), method.draw(rng, data.n, m)
    theta = np.vstack([around(data, rng), data.estimate])
    expected = method.oracle(own, theta, draws)
    np.testing.assert_allclose(method.p_values(own, theta, draws), expected, 1e-7, 1e-12)


@pairs(lambda method, _: method.random and (method.exact_when or method.valid_when))
def test_ties_are_broken_as_the_oracle_breaks_them(name, method):
    theta = np.array([MODELS[name].theta])
    for n, seed in ((n, seed) for n in (2, 3, 6, 12) for seed in range(8)):
        data, _ = drawn(name, n, seed, ("sparse", "two-point")[seed % 2])
        own, draws = in_a_loop(data, rng := np.random.default_rng(seed)), method.draw(rng, n, 20)
        assert method.p_values(own, theta, draws) == pytest.approx(method.oracle(own, theta, draws))


@pairs(lambda method, example: example.units and not method.rests_on)
def test_units_change_no_p_value(name, method):
    theta = around(data := drawn(name, 120, 0)[0], np.random.default_rng(0))
    for units in ((1e-9, 1e7), (1e40, 1e-40)):
        other, moved = drawn(name, 120, 0, units=units)[0], theta * MODELS[name].units(*units)
        np.testing.assert_allclose(method(other, moved, 40, 1), method(data, theta, 40, 1), 1e-5)


@pairs()
def test_a_batch_gives_what_its_records_give(name, method):
    each, rng = [drawn(name, 100, seed)[0] for seed in range(3)], np.random.default_rng(0)
    batch = listed = ListedBatch([Record(data, getattr(data, "u", None)) for data in each])
    if isinstance(each[0], LinearData):
        y, u = np.array([data.y for data in each]), np.array([data.u for data in each])
        batch = batch_of(each[0].structure, y, u, u)
    if isinstance(each[0], StateSpaceData):
        x, u = np.array([data.x for data in each]), np.array([data.u for data in each])
        batch = StateSpaceBatch(x, u, each[0].intercept, u)
    draws, theta = [method.draw(rng, 100, 20) for _ in each], around(each[0], rng, 3)
    expected = [method.p_values(listed.record(r), theta, own) for r, own in enumerate(draws)]
    assert np.array_equal(method.batch_p_values(batch, theta, BatchDraws.listed(draws)), expected)
    np.testing.assert_allclose(
        *(own.ellipsoid_statistics(theta[0]) for own in (batch, listed)), 1e-6
    )
    assert np.array_equal(batch.converged(), listed.converged())


@pytest.mark.slow
@pairs(lambda method, _: method.exact_when)
def test_an_exact_method_has_uniform_p_values(name, method):
    theta = MODELS[name].theta
    p = [method(drawn(name, 15, seed)[0], theta, 5, [1, seed]) for seed in range(1000)]
    counts = np.bincount(np.round(5 * np.array(p)).astype(int), minlength=6)
    assert stats.chisquare(counts[1:]).pvalue > 1e-5


@pytest.mark.slow
@pairs(lambda method, example: len(example.theta) <= 3)
def test_a_region_is_where_the_p_value_is_high(name, method):
    data, level = drawn(name, 60, 2)[0], 0.4
    region = method.region(data, 20, 1 - level, rng=0, max_pole=0.999)
    assert (method(data, region.extremes, 20, 0) > level).all()
    if not region.truncated:
        low, high = region.bounds.T
        box = low + (high - low) * np.random.default_rng(0).uniform(-0.1, 1.1, (1500, data.d))
        allowed = domain(box) if (domain := data.domain(0.999)) else True
        share = np.mean((method(data, box, 20, 0) > level) & allowed)
        size = np.prod(1.2 * (high - low))
        error = np.hypot(size * np.sqrt(max(share, 1 / 1500) / 1500), region.volume_error)
        assert abs(region.volume - size * share) < 4.5 * error


@pytest.mark.parametrize("base", [ArxData, PolynomialData])
@pytest.mark.parametrize("member", ["errors", "gradients", "rebuild"])
def test_an_override_that_the_kernels_would_ignore_is_refused(base, member):
    mixin = type("Mixin", (), {member: lambda *arguments: None})
    with pytest.raises(TypeError, match=f"Own overrides {member}, .* extend Model"):
        type("Own", (mixin, base), {})(*np.ones((2, 20)), 1, 1)


@pytest.mark.parametrize("member", ["estimate", "regressors", "outputs", "residuals", "deviation"])
def test_an_override_of_the_arx_fit_is_refused(member):
    with pytest.raises(TypeError, match=f"overrides {member}"):
        type("Own", (ArxData,), {member: property(lambda self: 0)})(*np.ones((2, 20)))


def test_an_override_of_where_to_search_counts():
    data, asked = drawn("arx", 100, 0)[0], []

    class Own(ArxData):
        def domain(self, max_pole):
            return lambda theta: theta[:, 1] > data.estimate[1]

        def places(self, seen, ellipsoid, max_pole):
            asked.append(max_pole)
            return iter(())

    whole, half = (SPS(own, rng=0).region() for own in (data, Own(data.y, data.u)))
    assert half.bounds[1, 0] == pytest.approx(data.estimate[1], abs=1e-3)
    assert (0.3 < half.volume / whole.volume < 0.7, half.clipped, asked) == (True, True, [np.inf])


def test_an_override_of_the_estimate_beyond_arx_counts():
    data, theta = drawn("armax", 100, 0)[0], np.array(MODELS["armax"].theta)
    own = type("Own", (PolynomialData,), {"estimate": theta})(data.y, data.u, 1, 1, 1)
    assert methods.FEllipsoid()(own, theta) == 1
    np.testing.assert_array_equal(own.residuals, data.errors(theta))


def test_a_bootstrap_says_what_a_model_lacks():
    data, _ = drawn("saturating", 30, 0)
    bare = type("Bare", (type(data),), {"rebuild": Model.rebuild})(data.y, data.u)
    with pytest.raises(TypeError, match=r"Bare must define rebuild\(theta, errors\)"):
        methods.Bootstrap("wild")(bare, [0.8, 1.0])


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in MODELS if name != "saturating"])
def test_kernels_give_the_same_as_python(compared, name):
    data, rng = drawn(name, 60, 0, "sparse")[0], np.random.default_rng(0)
    for method in (method for method in METHODS if suits(method, name)):
        method.p_values(in_a_loop(data, rng), around(data, rng), method.draw(rng, data.n, 20))
    assert len(compared) >= 2
