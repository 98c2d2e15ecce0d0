import html
import json

import numpy as np
import pytest
from scipy import stats

from sps_workflow import InputError, campaign_from, compare, query, replay, run, verify
from sps_workflow.campaign import Scenario
from sps_workflow.campaign.cautions import cautions
from sps_workflow.report import plot_replay, write_report
from sps_workflow.simulation import Paths
from states import DAMPED, LAPLACIAN, trajectory
from support import assert_same_results, campaign, fill, settings, write_toml

WHITE = {"kind": "white", "variance": 1.0}
GAUSSIAN = {"x": {"kind": "gaussian", "variance": 1.0}}
MIXING = [[1.0, 0.0, 0.5], [0.9, 0.1, 0.0]]


def keys(a=DAMPED, b="identity", system=(), **changes):
    table = {"kind": "state_space", "a": np.asarray(a).tolist(), **dict(system)}
    table |= {} if b is None else {"b": np.eye(len(a)).tolist() if b == "identity" else b}
    return {"system": table, "input": WHITE, "noise": GAUSSIAN, "region": None} | changes


def test_a_record_follows_its_equations_with_a_stream_for_each_signal():
    gain, start = np.array([[0.2, -0.1]]), [3.0, -1.0]
    given = {"noise_gain": MIXING, "initial_state": start}
    loaded = campaign(**keys(b=[1.0, 0.5], system=given, controller={"gain": gain[0]}))
    simulated = Paths.of(loaded, scenario := Scenario("x", 40, 20)).simulate([5])
    (data, reference, *_), noise = simulated.batch.record(0), simulated.noise[0]
    b = np.array([[1.0], [0.5]])
    expected = trajectory(DAMPED - b @ gain, b, reference, noise, np.array(start))
    np.testing.assert_allclose(data.x, expected, atol=1e-12)
    np.testing.assert_allclose(data.errors(loaded.theta), noise, atol=1e-12)
    single = Paths.of(campaign(input=WHITE, noise=GAUSSIAN), scenario).simulate([5])
    plain = Paths.of(campaign(**keys()), scenario).simulate([5])
    np.testing.assert_array_equal(reference[:-1, 0], single.batch.u[0, 1:, 0])
    np.testing.assert_array_equal(plain.noise[0, :, 0], single.noise[0])
    signals = np.c_[plain.noise[0], plain.batch.record(0).data.u[:-1]]
    assert np.abs(np.corrcoef(signals.T) - np.eye(4)).max() < 0.6


#: Coverage and power of each method, from 10,000 runs of an independent implementation.
KNOWN = [
    (LAPLACIAN, 30, 0.2, [(0.951, 0.529), (0.948, 0.067), (0.694, 0.787), (1.0, 0.218)]),
    (LAPLACIAN, 200, 0.008, [(0.952, 0.804), (0.950, 0.059), (0.874, 0.849), (1.0, 0.409)]),
    (DAMPED, 200, 0.15, [(0.946, 0.759), (0.946, 0.247), (0.939, 0.794), (1.0, 0.008)]),
]


@pytest.mark.slow
@pytest.mark.parametrize(("a", "n", "offset", "known"), KNOWN)
def test_the_known_coverage_and_power_are_reproduced(tmp_path, a, n, offset, known):
    method = {kind: {"kind": kind} for kind in ("iv_sps", "ellipsoid")}
    method["self_normalised"] = {"kind": "self_normalised", "sigma": 1.0}
    power = {"direction": {"A1_1": -1}, "offsets": offset}
    loaded = campaign(**keys(a, n=n, m=100, replicates=2000, method=method, power=power))
    cube = (
        fill(loaded, tmp_path)
        .to_dataset()
        .sel({"method": ["sps", *method], "offset": offset})
        .squeeze()
    )
    known = np.array(known)
    errors = np.sqrt(np.maximum(known * (1 - known), 5e-4) * (1 / 2000 + 1 / 10_000))
    assert np.abs((np.c_[cube["method_coverage"], cube["power"]] - known) / errors).max() < 4
    assert cube["f_ellipsoid_coverage"] == cube["method_coverage"].sel({"method": "ellipsoid"})


CAUCHY = {"x": {"kind": "cauchy", "scale": 1.0}}
LOOP = {"controller": {"gain": [[0.5, 0.2, 0], [0, 0.3, 0], [0, 0, 0.6]]}}
HARD = {
    "correlated": (keys(system={"noise_gain": MIXING}), ["sps", "iv_sps", "permutation"]),
    "one noise": (keys(system={"noise_gain": [1.0, 2.0]}), ["sps", "iv_sps", "permutation"]),
    "cauchy": (keys(LAPLACIAN, noise=CAUCHY), ["sps", "iv_sps", "permutation"]),
    "no input": (keys([[1.0, 1.0], [0.0, 1.0]], None, input=None), ["sps", "permutation"]),
    "constant": (keys(model={"intercept": True}, noise=CAUCHY), ["sps", "iv_sps"]),
    "loop": (keys(LAPLACIAN, noise=CAUCHY, **LOOP), ["closed_loop_sps", "iv_sps"]),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", HARD)
def test_exact_methods_have_uniform_p_values(tmp_path, case):
    given, kinds = HARD[case]
    method = {kind: {"kind": kind} for kind in kinds}
    cube = fill(campaign(**given, n=25, m=20, replicates=2000, method=method), tmp_path)
    for kind in kinds:
        places = np.round(20 * cube["methods"]["p_value"].sel({"method": kind}).values).astype(int)
        assert stats.chisquare(np.bincount(places.ravel(), minlength=21)[1:]).pvalue > 1e-5, kind
    on_trial = {v.method or "sps" for v in verify(cube) if v.verdict != "outside_assumptions"}
    assert on_trial == set(kinds)
    assert not any("tie-break" in v.reason for v in verify(cube))


def test_the_inflation_is_against_the_noise_that_the_gain_leaves(tmp_path):
    """Other units for a state change no figure that is a ratio."""
    cubes = []
    for unit in (1.0, 50.0):
        change = np.diag([1.0, unit])
        a, gain = change @ DAMPED @ np.linalg.inv(change), (change @ MIXING).tolist()
        given = keys(a, None, {"noise_gain": gain}, input=None, region={"replicates": 3})
        cubes.append(fill(campaign(**given, n=400, m=100), tmp_path / str(unit)))
    first, second = (cube["regions"]["inflation"].values for cube in cubes)
    np.testing.assert_allclose(first, second, rtol=0.05)
    assert 0.8 < first.min() <= first.max() < 2.5


@pytest.mark.slow
def test_it_gets_all_that_campaigns_have(tmp_path, sps):
    sweep = {
        "pole": {"values": [0.5, 0.9], "system.a": [[[0.5, 0.3], [0, 0.2]], [[0.9, 0], [0, 1]]]}
    }
    first = keys(
        b=[[1.0], [0.5]],
        sweep=sweep,
        n=[30],
        replicates=20,
        region={"replicates": 2, "max_pole": 1.5},
        proof={"replicates": 1},
        method={"wild": {"kind": "bootstrap", "resampling": "wild"}},
        methods={"regions": 1},
        power={"direction": {"B2_1": 1}, "offsets": [0.5]},
        statistic={"rank": {"function": "figures_of_runs:rank"}},
    )
    fill(campaign(**first), old := tmp_path / "old")
    extended = campaign_from(old, n=[30, 50], replicates=30)
    cube = run(extended, tmp_path / "new", workers=1, source=old)
    assert_same_results(cube, fill(extended, old))
    assert " ".join(cube["regions"]["parameter"].values) == "A1_1 A1_2 B1_1 A2_1 A2_2 B2_1"
    assert (int(cube["failure_count"].sum()), compare(cube, old).agree) == (0, True)
    again = replay(cube, "x", 50, 20, 0, where={"pole": 0.9}, allow_import=True)
    assert again.matches
    assert np.isfinite(query(cube, margin=1.0)["contained"]).all()
    write_report(cube, page := tmp_path / "report.html", where={"pole": 0.5})
    assert "x1[t+1] = 0.5 x1[t] + 0.3 x2[t] + u1[t] + noise1[t]" in html.unescape(page.read_text())
    changed = write_toml(tmp_path / "a.toml", extended.to_dict() | {"model": {"intercept": True}})
    assert "model.intercept = true in place of false" in sps("run", changed, "--out", old).err


@pytest.mark.slow
def test_a_model_too_large_for_a_region_is_stored_swept_and_replayed(tmp_path):
    sweep = {"states": {"values": [2, 8], "system.a": [np.eye(k) / 2 for k in (2, 8)]}}
    cube = fill(campaign(**keys(b=None, input=None, sweep=sweep, n=40)), tmp_path)
    again = replay(cube, "x", 40, 20, 1, where={"states": 8})
    assert (again.matches, again.region, again.sps.data.d) == (True, None, 64)
    with pytest.raises(InputError, match="64 parameters"):
        plot_replay(again)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (keys(b=[[1.0]] * 3), "b has the shape (3, 1), and a has (2, 2)"),
        (keys(system={"noise_gain": [[1.0, 2.0]]}), "noise_gain has the shape (1, 2), and a has"),
        (keys(system={"initial_state": 1.0}), "initial_state has the shape (1,), and a has (2, 2)"),
        (keys([[1.0, 2.0]]), "a has the shape (1, 2)"),
        (keys(b=[[1.0, 2.0], [1.0]]), "has rows of 1 and of 2 numbers"),
        (keys(np.eye(9)), "9 states, past the limit"),
        (keys(np.eye(8), np.ones((8, 9)).tolist()), "136 parameters, past the limit"),
        (keys(np.eye(5), region={}), "regions of 50 parameters, past the limit of 32"),
        (keys(controller={"gain": [[1.0, 2.0]]}), "(1, 2), and system.b has (2, 2)"),
        (keys(b=None, controller={"gain": 1.0}), "nothing to act on"),
        (
            keys(controller={"numerator": 1.0}),
            "numerator = 1.0 is an unknown key; choose from gain",
        ),
        (keys(model={"na": 2}), "model.na = 2 is an unknown key; choose from target, intercept"),
        (keys(model={"kind": "arx"}), "has the kind of the system"),
        (keys(model={"target": [1.0]}), "give a value for each of A1_1, A1_2"),
        (keys(system={"kind": "statespace"}), "did you mean state_space?"),
        ({"system": {"a": [[0.5, 0], [0, 0.5]]}}, "system.kind is missing"),
        (keys(input=None), "input is missing"),
        (keys(method={"x": {"kind": "lscr"}}), "method.x cannot be used: Lscr needs an ArxData"),
        (keys(b=None, method={"x": {"kind": "iv_sps"}}), "method.x cannot be used"),
    ],
)
def test_plan_refuses_what_does_not_fit(sps, tmp_path, given, words):
    result = sps("plan", write_toml(tmp_path / "a.toml", json.loads(json.dumps(settings(**given)))))
    assert (result.status, words in " ".join(result.err.split())) == (2, True), result.err


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (keys(LAPLACIAN, region={}), "a pole of modulus 1.02414 beyond region.max_pole"),
        (keys(system={"noise_gain": [1.0, 2.0]}), "noise_gain has the rank 1"),
        (keys(controller={"gain": -np.eye(2)}), "leaves the closed loop unstable"),
        (keys(b=None), "the table [input] has no effect"),
    ],
)
def test_what_is_hardly_meant_gets_one_caution(given, words):
    (caution,) = cautions(campaign(**given))
    assert words in caution
