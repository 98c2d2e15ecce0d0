"""Bands against the responses of dense samples, which SciPy computes."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import signal

from sps_core import SPS, ArxData, Ellipsoid, PolynomialData
from sps_core.geometry.structure import Structure
from systems import PAPER, SECOND_ORDER, method, random_system, record

OMEGA = np.linspace(0, np.pi, 9)
ORDERS = [(1, 1, 0), (1, 2, 0), (2, 2, 0), (0, 2, 0), (3, 1, 0), (0, 1, 2), (1, 1, 1)]


def responses(structure, theta, input=0, count=25):
    a, b, _, _, f = structure.polynomials(theta)
    top, bottom = b[input], np.convolve(a, f[input])
    return {
        "values": signal.freqz(top, bottom, OMEGA)[1],
        "step": signal.lfilter(top, bottom, np.ones(count)),
        "radius": np.abs(np.roots(bottom)).max(initial=0.0),
    }


def sample(orders, seed):
    """An ellipsoid around a random system, and the responses of points on it."""
    rng, (na, nb, nf) = np.random.default_rng(seed), orders
    structure = Structure(na, nb, nf=nf, nk=int(rng.integers(3)), inputs=1)
    a, f = (
        np.multiply(random_system(rng, k, 0)["a"], 0.9 ** np.arange(1, k + 1)) for k in (na, nf)
    )
    centre, d = np.r_[a, rng.normal(size=nb), f], structure.d
    axes = rng.normal(size=(d, d)) * 10 ** rng.uniform(-3, -0.7)
    z = rng.normal(size=(300, d))
    z /= np.linalg.norm(z, axis=1, keepdims=True)
    rows = [responses(structure, theta) for theta in centre + z @ axes.T]
    bands = Ellipsoid(centre, np.linalg.inv(axes), axes, 1.0, structure=structure).bands()
    return bands, {key: np.array([row[key] for row in rows]) for key in rows[0]}


def phases(bands, seen):
    middle = np.nan_to_num(band := bands.phase(OMEGA), posinf=0, neginf=0).mean(axis=1)
    return band, middle + np.angle(seen["values"] * np.exp(-1j * middle))


FIGURES = {
    "gain": lambda bands, seen: (bands.gain[None], seen["values"][:, :1].real),
    "magnitude": lambda bands, seen: (bands.magnitude(OMEGA), np.abs(seen["values"])),
    "phase": phases,
    "step": lambda bands, seen: (bands.step(25), seen["step"]),
    "pole_radius": lambda bands, seen: (
        np.array([[0, bands.pole_radius]]),
        seen["radius"][:, None],
    ),
}


def search(name, narrowed, examples):
    @settings(max_examples=examples, phases=[Phase.generate], report_multiple_bugs=False)
    @given(st.sampled_from(ORDERS), st.integers(0, 10**6))
    def holds(orders, seed):
        band, values = FIGURES[name](*sample(orders, seed))
        cut = narrowed * np.nan_to_num(np.diff(band)[:, 0], posinf=0.0) / 2
        assert ((band[:, 0] + cut <= values) & (values <= band[:, 1] - cut)).all()

    holds()


@pytest.mark.parametrize("examples", [12, pytest.param(100, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", FIGURES)
def test_no_response_leaves_the_band_of_its_ellipsoid(name, examples):
    search(name, 0.0, examples)


@pytest.mark.parametrize("name", FIGURES)
def test_a_band_that_is_five_percent_too_narrow_is_caught(name):
    with pytest.raises(AssertionError):
        search(name, 0.05, 12)


@pytest.fixture(scope="module")
def second_order():
    sps = method(400, **SECOND_ORDER)
    return sps, sps.region(max_pole=0.999), sps.enclose()


def test_proved_bands_hold_the_found_ones_closely(second_order):
    _, region, proof = second_order
    proved, found = (
        [own.gain[None], own.magnitude(OMEGA), own.phase(OMEGA[1:-1]), own.step(40)[1:]]
        for own in (proof.bands(), region.bands())
    )
    for outer, inner in zip(proved, found, strict=True):
        assert ((outer[:, 0] <= inner[:, 0]) & (inner[:, 1] <= outer[:, 1])).all()
        assert np.median(np.diff(outer) / np.diff(inner)) < 1.3
    assert region.bands().pole_radius < proof.bands().pole_radius < 0.85
    assert (proof.bands().clipped, proof.bands().step(3)[0].tolist()) == (False, [0, 0])


def test_no_controller_that_destabilises_a_found_point_is_called_safe(second_order):
    _, region, proof = second_order
    points, outcomes = np.r_[region.extremes, region.points[::50]], set()
    for law in [
        ([k], [1.0]) for k in np.r_[np.linspace(-0.15, -0.12, 13), np.linspace(0.57, 0.63, 25)]
    ] + [([k, -0.7 * k], [1.0, -1.0]) for k in np.geomspace(1e-3, 1, 12)]:
        loops = (
            np.polynomial.polynomial.polyadd(
                np.convolve([1, *x[:2]], law[1]), np.convolve([0, *x[2:]], law[0])
            )
            for x in points
        )
        stable = [np.abs(np.roots(loop)).max() < 1 for loop in loops]
        safe = proof.bands().stabilised_by(*law)
        assert all(stable) or not safe
        assert region.bands().stabilised_by(*law) or not safe
        outcomes.add((safe, all(stable), any(stable)))
    assert outcomes >= {(True, True, True), (False, False, True), (False, False, False)}


def test_the_phase_is_unwrapped_whichever_frequencies_are_asked_for():
    y, u = record(300, **SECOND_ORDER)
    data = ArxData(-y[6:], u[6:][np.r_[np.arange(4, len(u) - 6), [0] * 4]], 2, 2, 5)
    omega = np.linspace(1e-3, 3.1, 2000)
    dense = np.unwrap(np.angle(signal.dfreqresp(data.system(), omega)[1]))
    band = data.ellipsoid(1e-6).bands().phase(omega[[1999, 700]])
    np.testing.assert_allclose(band.mean(axis=1), dense[[1999, 700]], atol=0.01)


def test_an_integrator_has_no_gain_and_a_clipped_proof_passes_that_on():
    sps = method(200, [-1.0], [1.0], seed=1)
    wide, cut = (sps.enclose(max_pole=pole).bands() for pole in (1.2, 0.9995))
    assert sps.contains([-1.0, 1.0])
    assert wide.gain.tolist() == sps.region().bands().gain.tolist() == [-np.inf, np.inf]
    assert ("integrator" in str(wide), wide.clipped, wide.stabilised_by([0.5])) == (
        True,
        False,
        True,
    )
    assert np.isinf(wide.magnitude([0.0, 1.0])[:, 1]).tolist() == [True, False]
    assert np.isfinite(wide.step(50)).all()
    assert (cut.clipped, "clipped" in str(cut), cut.stabilised_by([0.5])) == (True, True, False)


def test_where_nothing_is_proved_or_found_the_bands_say_so():
    y, u = record(100, **PAPER)
    none = SPS(ArxData(y, 0 * u), rng=0).enclose().bands()
    assert (none.gain.tolist(), none.magnitude(1.0).tolist()) == ([-np.inf, np.inf], [0, np.inf])
    assert (none.pole_radius, none.stabilised_by([0.0]), "dependent" in none.reason) == (
        np.inf,
        False,
        True,
    )
    sps = SPS(ArxData(y, u), rng=0)
    for empty in (sps.enclose(max_pole=0.1).bands(), sps.region(max_pole=0.1).bands()):
        assert np.isnan(
            [*empty.gain, *empty.step(3)[2], *empty.phase(1.0), empty.pole_radius]
        ).all()


def test_each_input_has_its_own_bands_in_any_units():
    y, u = record(200, **PAPER)
    other = np.random.default_rng(5).normal(size=len(u))
    plain, scaled = (
        ArxData(a * (y + 3), np.c_[other, b * u], intercept=True)
        for a, b in ((1, 1), (1e-85, 1e85))
    )
    gains = [plain.ellipsoid().bands(input).gain for input in (0, 1)]
    assert gains[0][0] < 0 < gains[0][1] < 3 < gains[1][0] < 1 / 0.3 < gains[1][1]
    one, two = (data.ellipsoid().bands(1) for data in (plain, scaled))
    np.testing.assert_allclose(two.magnitude(OMEGA) * 1e170, one.magnitude(OMEGA), rtol=1e-5)
    np.testing.assert_allclose(two.step(9) * 1e170, one.step(9), rtol=1e-5)


def test_bad_arguments_are_refused():
    y, u = record(50, **PAPER)
    bands = ArxData(y, u).ellipsoid().bands()
    for call, words in [
        (lambda: ArxData(y, u).ellipsoid().bands(1), "input must be 0 to 0"),
        (lambda: ArxData(y, None, 1, 0).ellipsoid().bands(), "with an input"),
        (lambda: bands.magnitude([10.0]), "radians per sample"),
        (lambda: bands.step(10**6), "past the limit"),
        (lambda: bands.stabilised_by([1.0], [0.0, 1.0]), "not starting with 0"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()


@pytest.mark.parametrize("orders", [(2, 2, 1), (1, 3, 4), (3, 1, 0), (0, 2, 2)])
def test_a_system_comes_out_and_goes_in_in_every_form(orders):
    import control

    y, u = record(80, **SECOND_ORDER)
    data = ArxData(y, u, *orders)
    own = data.system()
    expected = responses(data.structure, data.estimate)["step"]
    np.testing.assert_allclose(signal.dstep(own, n=25)[1][0].ravel(), expected, atol=1e-12)
    theirs = control.tf(own.num, own.den, 0.1)
    for form in (own, own.to_zpk(), own.to_ss(), theirs, control.ss(theirs)):
        np.testing.assert_allclose(data.parameters(form), data.estimate, atol=1e-9)
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=[len(own.den) - 1] * 2)).Q
    turned = control.similarity_transform(control.ss(theirs), basis)
    np.testing.assert_allclose(data.parameters(turned), data.estimate, atol=1e-9)
    theta = np.where(np.arange(data.d) % 2, 0.0, 1e-18)
    np.testing.assert_array_equal(data.parameters(data.system(theta)), theta)


def test_other_systems_are_refused_with_what_to_do():
    import control

    y, u = record(80, **SECOND_ORDER)
    data, offset = ArxData(y, u, 2, 2), ArxData(y, u, 2, 2, intercept=True)
    for call, words in [
        (lambda: data.parameters(signal.lti([1], [1, 1])), "to_discrete"),
        (lambda: data.parameters(control.tf([1], [1, 1])), r"sample\(dt\)"),
        (lambda: data.parameters(signal.dlti([1], [1, -0.5])), "na = 1, nb = 1 and nk = 1"),
        (lambda: data.parameters(signal.dlti([1, 2], [1, -0.5, 0.1, 0.1])), "na = 3"),
        (lambda: data.parameters(signal.dlti([1, 2], [1, -0.5, 0.1, 0])), "nk = 2"),
        (lambda: offset.parameters(data.system()), "leaves c open"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
    np.testing.assert_allclose(offset.parameters(offset.system(), offset.estimate), offset.estimate)


@pytest.mark.slow
def test_an_output_error_model_has_found_bands_and_a_system():
    y, u = record(300, **PAPER)
    data = PolynomialData(y, u, nb=1, nf=1)
    np.testing.assert_allclose(data.parameters(data.system()), data.estimate)
    found, plain = SPS(data, rng=0).region().bands(), data.ellipsoid().bands()
    assert 0.7 < np.diff(found.gain) / np.diff(plain.gain) < 1.5
