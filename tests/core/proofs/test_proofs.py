import math

import numpy as np
import pytest

from enclosures import (
    awkward,
    dense_search,
    larger,
    outside_bands,
    random_stable,
    simulate,
    stable,
    violations,
)
from sps_core import SPS, ArxData
from sps_core.bands.clearance import stays_clear
from sps_core.proofs import far, obstacle
from sps_core.proofs.cells import tightened
from sps_core.proofs.proof import budget
from systems import PAPER, SECOND_ORDER, method, random_system, record


@pytest.mark.slow
def test_no_point_of_a_dense_search_lies_outside():
    records = range(50)
    finite = 0
    for seed in records:
        proof = (sps := awkward(seed, longest=300)).enclose(effort=0.1)
        points = dense_search(sps, seed)
        assert violations(sps, proof, points) == outside_bands(sps, proof, points) == 0, seed
        finite += math.isfinite(proof.extent)
    assert finite > len(records) / 2


@pytest.mark.parametrize(
    ("n", "system"),
    [(40, PAPER), (400, PAPER), (100, {"a": [], "b": [1.0, 0.5]}), (90, {"a": [0.5], "b": []})],
)
def test_a_proof_is_tight_and_its_found_figures_are_attained(n, system):
    proof = (sps := method(n, **system)).enclose()
    assert (proof.tight, proof.clipped, proof.reason, proof.max_pole) == (True, False, "", 0.999)
    assert 1 < math.sqrt(proof.extent / proof.found_extent) <= 1.01
    gaps = (proof.bounds - proof.found_bounds) * [-1, 1] / np.diff(proof.found_bounds)
    assert ((gaps > 0) & (gaps <= 0.01)).all()
    assert sps.contains(proof.points).all()
    assert sps.data.ellipsoid().statistic(proof.points).max() == pytest.approx(proof.found_extent)
    np.testing.assert_allclose([proof.points.min(0), proof.points.max(0)], proof.found_bounds.T)


def test_less_effort_only_loosens_a_proof_and_results_repeat():
    sps = method(40, **PAPER)
    full, shares = sps.enclose(), []
    for effort in (0.0, 0.001, 0.005):
        proof = sps.enclose(effort=effort, progress=shares.append)
        assert not proof.tight
        assert "larger effort" in proof.reason
        assert violations(sps, proof, full.points) == 0
    assert math.isfinite(proof.extent)
    assert shares[-1] == 1
    assert repr(sps.enclose()) == repr(full)


@pytest.mark.slow
def test_two_poles_with_a_delay_two_inputs_and_an_intercept():
    y, u = record(300, **SECOND_ORDER)
    assert method(400, **SECOND_ORDER).enclose(0.05).tight
    unrelated = np.random.default_rng(0).spawn(1)[0].normal(size=len(u))
    inputs = np.c_[np.r_[u[2:], 0, 0], unrelated]
    sps = SPS(ArxData(y + 50, inputs + 7, 2, 2, 3, intercept=True), rng=0)
    proof = sps.enclose(effort=0.05)
    assert math.isfinite(proof.extent)
    assert violations(sps, proof, sps.region(1024, 0.999).points) == 0


@pytest.mark.slow
def test_many_parameters_without_poles_get_a_finite_bound():
    proof = method(400, [], [0.5] * 20).enclose()
    assert 1 < proof.extent / proof.found_extent < 2
    assert "over 8 parameters" in proof.reason


@pytest.mark.slow
@pytest.mark.parametrize(("n", "orders", "inputs"), [(400, 3, 1), (2000, 4, 2)])
def test_larger_models_get_a_box_near_the_found_one(n, orders, inputs):
    proof = (sps := larger(orders, n, 0, inputs)).enclose(effort=0.3)
    assert np.median(np.diff(proof.bounds) / np.diff(proof.found_bounds)) < 1.2
    assert violations(sps, proof, sps.region(512, 0.999).points) == 0


def test_max_pole_cuts_the_box_and_may_empty_it():
    sps = method(100, **PAPER)
    pole = -sps.data.estimate[0]
    cut, empty = sps.enclose(max_pole=pole), sps.enclose(max_pole=0.1)
    assert (cut.tight, cut.clipped, empty.clipped) == (True, True, True)
    assert cut.bounds[0, 0] == pytest.approx(-pole, abs=1e-8)
    assert (empty.extent, np.isnan(empty.bounds).all()) == (0, True)


def test_nothing_is_claimed_where_nothing_can_be_proved():
    y, u = record(60, **PAPER)
    step = np.r_[0, 0, np.ones(60)]
    arm = np.convolve(step, [0, 1, 0.5])[:62] + np.random.default_rng(0).normal(size=62)
    proofs = [
        SPS(ArxData(y, 0 * u), rng=0).enclose(),
        SPS(ArxData(np.r_[0, u[:-1]] + 1e-10 * y, u, 0, 1), rng=0).enclose(),
        SPS(ArxData(arm, step, 0, 2), 20, rng=0).enclose(),
        SPS(ArxData(y, u), rng=0).enclose(max_pole=None),
        simulate(4, [-0.7], [1.0], "laplace", 0).enclose(),
    ]
    assert [(proof.extent, proof.tight) for proof in proofs] == [(math.inf, False)] * 5
    causes = ["nearly dependent", "rounding", "unbounded", "modulus of 10", "n = 7 samples"]
    for proof, cause in zip(proofs, causes, strict=True):
        assert cause in proof.reason
        assert cause in str(proof)
        assert "effort" not in str(proof)


def test_a_proof_scales_with_the_units():
    y, u = record(100, **PAPER)
    plain, scaled = (SPS(ArxData(a * y, b * u), rng=0).enclose() for a, b in ((1, 1), (1e-9, 1e12)))
    np.testing.assert_allclose(scaled.bounds * [[1], [1e21]], plain.bounds, rtol=1e-3)


@pytest.mark.parametrize("keys", [{"tolerance": 0}, {"effort": -1}, {"max_pole": 0}])
def test_bad_arguments_are_refused(keys):
    with pytest.raises(ValueError, match=next(iter(keys))):
        method(40, **PAPER).enclose(**keys)


@pytest.mark.parametrize(
    ("na", "max_pole"), [(2, 1e-9), pytest.param(3, 1e-6, marks=pytest.mark.slow)]
)
def test_a_tiny_max_pole_loses_no_model(na, max_pole):
    theta = np.r_[np.zeros(na), 1.0]
    held = 0
    for seed in range(3):
        u, noise = np.random.default_rng(seed).normal(size=(2, 100))
        sps = SPS(ArxData(np.r_[0, u[:-1]] + noise, u, na, 1), 20, rng=seed)
        if sps.contains(theta):
            proof, held = sps.enclose(max_pole=max_pole, effort=0.01), held + 1
            assert math.isfinite(proof.extent)
            assert violations(sps, proof, theta[None]) == 0
    assert held >= 2


def test_nothing_is_claimed_where_the_estimate_itself_is_blurred():
    rng = np.random.default_rng(0)
    a, b, c, noise = rng.normal(size=(4, 30))
    blurred = ArxData(3e6 * (b + c) + noise, np.c_[a, a + 3e-6 * b, b + c], 0, 1, 0)
    pattern = np.tile([1.0, -1.0], 16)
    far_out = ArxData(np.repeat(rng.normal(size=16), 2), 1e15 + pattern, 0, 1, 0, intercept=True)
    assert all(obstacle(data, 0.999) for data in (blurred, far_out))
    y, u = record(300, **SECOND_ORDER)
    assert not obstacle(ArxData(y + 1e3, u - 1e3, 2, 2, intercept=True), 0.999)


@pytest.mark.parametrize("pole", [1.0, 0.9995, 1.02])
def test_a_box_that_leaves_out_a_pole_beyond_its_limit_is_clipped(pole):
    records = [method(200, [-pole], [1.0], seed=seed) for seed in range(4)]
    holding = [sps for sps in records if sps.contains([-pole, 1.0])]
    assert len(holding) >= 2
    for sps in holding:
        proof, wider = sps.enclose(), sps.enclose(max_pole=1.2)
        assert proof.clipped
        assert "confidence statement" in str(proof)
        assert (wider.clipped, violations(sps, wider, np.array([[-pole, 1.0]]))) == (False, 0)


@pytest.mark.parametrize("na", [1, 2, 3, 4, 6])
def test_clearance_agrees_with_the_roots_of_a_dense_sample(na):
    rng, outcomes = np.random.default_rng(na), []
    for _ in range(30):
        centre = np.array(random_system(rng, na, 0)["a"]) * 0.95 ** np.arange(1, na + 1)
        axes = rng.normal(size=(na, na)) * 10 ** rng.uniform(-3.5, -0.5)
        z = rng.normal(size=(1500, na))
        z /= np.linalg.norm(z, axis=1, keepdims=True)
        clear = stays_clear(np.r_[np.eye(1, na + 1), np.c_[centre, axes]], 0.999)
        assert stable(centre + z @ axes.T).all() or not clear
        assert clear or not stable(centre + 2 * z @ axes.T).all()
        outcomes.append(clear)
    assert set(outcomes) == {True, False}


def test_a_space_that_lacks_the_regressors_lags_makes_no_claim(monkeypatch):
    whole = far._spanning_rows
    monkeypatch.setattr(far, "_spanning_rows", lambda data: whole(data)[:-1])
    proof = method(100, **PAPER).enclose()
    assert (proof.extent, "out of the space" in proof.reason) == (math.inf, True)


def test_effort_is_not_advised_for_a_tolerance_below_the_allowance_for_rounding():
    proof = method(400, [], [1.0]).enclose(tolerance=1e-9)
    assert (proof.tight, "rounding" in proof.reason) == (False, True)


def test_effort_is_not_advised_around_an_explosive_estimate():
    proof = method(300, [-1.05], [1.0]).enclose(max_pole=1.1, effort=0.1)
    assert (proof.tight, "unstable" in proof.reason) == (False, True)


def test_an_extent_that_would_underflow_is_not_taken_for_an_empty_region():
    y, u = record(100, **PAPER)
    proof = SPS(ArxData(1e-170 * y, 1e-170 * u), rng=0).enclose()
    assert (proof.extent, "other units" in proof.reason) == (math.inf, True)


def test_a_ball_of_no_radius_leaves_only_its_centre():
    box, open_ = np.array([[[-1.0], [1.0]]]), np.full((1, 3), np.inf)
    tops = tightened(open_, box, np.zeros(1), np.array([[-1.0], [1.0]]), np.empty((0, 1)))
    assert tops.tolist() == [[0, 0, 0]]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 9])
def test_copies_that_contract_one_by_one_leave_no_point_outside(seed):
    """In these systems the contraction fails from the radius that the far field gives all."""
    proof = (sps := random_stable(3, 400, seed)).enclose()
    assert np.median(np.diff(proof.bounds) / np.diff(proof.found_bounds)) < 1.2
    assert violations(sps, proof, dense_search(sps, seed)) == 0


@pytest.mark.slow
def test_a_proof_that_has_stopped_gaining_stops():
    """This system's proof sticks at the far field, at three times the region's width."""
    proof = random_stable(3, 400, 65).enclose()
    assert "stopped gaining" in proof.reason
    assert proof.cells < 0.7 * budget(6, 1)
