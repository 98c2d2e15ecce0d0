import json

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import beyond_arx
from sps_core.geometry.structure import Structure
from sps_core.models.linear.experiments import checked_signals
from sps_core.models.signs import unpack
from sps_workflow import Campaign, query, replay, verify
from sps_workflow.campaign import Scenario
from sps_workflow.errors import InputError
from sps_workflow.execution.planning.preparation import prepare
from sps_workflow.measured.fitting.diagnostics import about_filters
from sps_workflow.measured.fitting.warm_up import fitted
from sps_workflow.simulation import Paths
from support import NOISES, assert_same_results, campaign, fill, settings, write_toml

ARMAX = {"a": [-0.7], "b": [1.0], "c": [0.5]}
BJ = {"b": [1.0], "c": [0.5], "d": [-0.8], "f": [-0.7]}
OE = {"b": [1.0], "f": [-0.7]}
ARARX = {"a": [-0.7], "b": [1.0], "d": [-0.5]}


@pytest.mark.parametrize(
    ("system", "model", "theta"),
    [
        (ARMAX, {"nc": 2, "nd": 1, "intercept": True}, [-0.7, 1, 0.5, 0, 0, 0]),
        (ARARX, {"na": 2, "nb": 2, "nd": 0}, [-1.2, 0.35, 1, -0.5]),
        (OE, {"na": 1, "nc": 1, "nf": 0}, [-0.7, 1, -0.7]),
        (ARMAX, {"na": 0, "nd": 1, "nf": 1}, [1, 0.5, -0.7, -0.7]),
        (ARMAX | {"c": [-0.7]}, {"na": 0, "nc": 0, "nf": 1}, [1, -0.7]),
        (BJ | {"d": [-0.7]}, {"na": 1, "nd": 0, "nf": 0}, [-0.7, 1, 0.5]),
        ({"a": [-1, 0.25], "b": [1.0]}, {"na": 1, "nd": 1, "nf": 1}, [-0.5, 1, -0.5, -0.5]),
    ],
)
def test_the_true_parameter_has_the_systems_transfer_functions(system, model, theta):
    np.testing.assert_allclose(campaign(system=system, model=model).theta, theta, atol=1e-9)


@pytest.mark.parametrize("controller", [None, {"numerator": [0.4, 0.1], "denominator": [1, 0.2]}])
def test_the_errors_at_the_true_parameter_are_the_noise(controller):
    system, noise = BJ | {"a": [0.3], "nk": 2, "initial_output": [2.0]}, {"x": NOISES["rademacher"]}
    loaded = campaign(system=system, noise=noise, controller=controller)
    record = Paths.of(loaded, Scenario("x", 40, 20)).simulate([0]).batch.record(0)
    np.testing.assert_allclose(np.abs(record.data.errors(loaded.theta)), 0.5)
    action = lfilter(record.numerator, record.denominator, record.data.y[2:])
    np.testing.assert_allclose(record.data.u[2:, 0], record.reference[2:, 0] - action, atol=1e-12)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"system": ARMAX | {"c": [1.0]}}, "system.c = .* is not invertible"),
        ({"system": ARMAX | {"c": [1, 1.5]}}, "leading 1"),
        ({"system": OE | {"f": [-1.1]}}, "system.f = .* is unstable"),
        ({"system": ARARX | {"d": [-1.0]}}, "system.d = .* is unstable"),
        ({"system": ARMAX | {"a": [-1.2]}}, "system.a = .* is unstable"),
        ({"system": {"a": [0.5], "f": [0.5]}}, "no input to filter"),
        ({"system": ARMAX, "model": {"nc": 31}}, "past the limit"),
        ({"system": ARMAX, "model": {"nc": 0}}, "model.nc = 0 is smaller .* model.target"),
        ({"system": ARMAX, "model": {"nc": 0, "target": [1.0]}}, "each of a1, b1"),
        ({"system": ARMAX, "model": {"target": "truth"}}, 'or "limit"'),
        ({"system": ARMAX, "model": {"target": {"a1": 1}}}, r"model\.target = .* give a list"),
        ({"system": OE, "method": {"iv": {"kind": "iv_sps"}}}, "linear in θ"),
        ({"system": OE, "controller": {"numerator": [9.0]}}, "closed loop unstable"),
    ],
)
def test_a_bad_campaign_gets_one_clear_error(changes, words):
    with pytest.raises(InputError, match=words):
        campaign(**changes)


def test_an_arx_campaign_stores_nothing_of_the_other_models(tmp_path):
    cube = fill(campaign(), tmp_path)
    assert set(cube.attrs["campaign"]["system"]) == {"a", "b", "nk", "initial_output"}
    names = {name for node in cube.subtree for name in node.variables}
    assert not names & {"converged", "unconverged_count", "far_share", "target_value"}


@pytest.mark.slow
def test_a_sweep_from_arx_to_armax_extends_replays_and_reports(sps, tmp_path):
    def swept(*values):
        sweep = {"zero": {"values": values, "system.c": [[c] if c else [] for c in values]}}
        tables = {"wild": {"kind": "bootstrap", "resampling": "wild"}}
        keys = {"n": 20, "region": {"replicates": 2}, "methods": {"replicates": 3, "regions": 1}}
        return campaign(sweep=sweep, method=tables, **keys)

    arx = fill(swept(0.0), tmp_path / "c")
    cube = fill(swept(0.0, 0.9), tmp_path / "c")
    assert_same_results(cube, fill(swept(0.0, 0.9), tmp_path / "fresh", block_size=7))
    assert cube["coverage"].sel(zero=0).equals(arx["coverage"].sel(zero=0))
    assert cube["far_share_mean"].isnull().values.ravel().tolist() == [True, False]
    stalled = (cube["runs"]["converged"].sel(zero=0.9) == 0).sum().compute().item()
    assert cube["unconverged_count"].values.ravel().tolist() == [0, stalled]
    assert stalled
    assert f"in {stalled} runs the estimate did not converge" in sps("query", tmp_path / "c").err
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "c")["far_share_mean"], cube["far_share_mean"])
    for zero in (0.0, 0.9):
        assert replay(cube, "laplace", 20, 20, 0, where={"zero": zero}).differences == []
    for options in (["--regions"], ["--runs"], ["--confidence", 0.9], ["--margin", 0.1]):
        assert sps("query", tmp_path / "c", *options).status == 0
    assert sps("pack", tmp_path / "c", "--out", tmp_path / "c.zip").status == 0
    page = tmp_path / "r.html"
    assert sps("report", tmp_path / "c.zip", "--where", "zero=0.9", "--out", page).status == 0
    assert "y[t] − 0.7 y[t−1] = u[t−1] + noise[t] + 0.9 noise[t−1]" in page.read_text("utf-8")
    later = {v.verdict for v in verify(cube, where={"zero": 0.9}) if v.theorem > 1}
    assert later == {"outside_assumptions"}


def test_the_limit_of_a_model_that_is_too_small_is_stored_with_its_error(tmp_path, caplog):
    """With a white input, b1 stays 1, and -a1 is the output's first autocorrelation."""
    keys = {"system": ARMAX, "input": {"kind": "white", "variance": 1.0}, "region": None}
    keys["noise"] = {"x": {"kind": "gaussian", "variance": 2.0}}
    cube = fill(campaign(**keys, model={"nc": 0, "target": "limit"}), tmp_path / "c")
    variance = (1 + 2 * (1 + 0.25 + 0.7)) / (1 - 0.49)
    value, error = (cube[name].isel(noise=0, n=0, m=0) for name in ("target_value", "target_se"))
    assert (np.abs(value - [-0.7 - 1 / variance, 1]) < 5 * error).all()
    assert (error < 0.003).all()
    assert query(cube)["target_value_a1"][0] == value[0]
    assert {verdict.verdict for verdict in verify(cube)} == {"outside_assumptions"}
    assert replay(cube, "x", 40, 20, 3).matches
    given = fill(campaign(**keys, model={"nc": 0, "target": value.values}), tmp_path / "given")
    assert given["runs"]["true_rank"].equals(cube["runs"]["true_rank"])
    assert "can tell its error" not in caplog.text
    prepare(campaign(**keys, model={"nc": 0, "target": "limit"}, n=[12, 40, 10**5]), tmp_path / "c")
    assert "can tell its error" in caplog.text
    with pytest.raises(InputError, match=r"model\.target"):
        prepare(campaign(**keys, model={"nc": 0, "target": [0.0, 1.0]}), tmp_path / "c")


def uniform_ranks(tmp_path, method=None, **changes):
    cube = fill(campaign(**{"replicates": 3000, "region": None} | changes), tmp_path, 3000)
    verdicts = [v for v in verify(cube, 1e-4) if v.theorem == 1 and v.method == method]
    assert verdicts
    return min(v.details["p_uniform"] for v in verdicts) > 1e-4 / len(verdicts), verdicts


@pytest.mark.slow
@pytest.mark.parametrize("system", [ARMAX, BJ, OE], ids=["armax", "bj", "oe"])
def test_the_ranks_of_the_true_parameter_are_uniform(tmp_path, system):
    kinds = "laplace", "cauchy", "rademacher", "burst", "sparse"
    d = sum(map(len, system.values()))
    keys = {"system": system, "n": [d + 1, d + 3, 30], "noise": {k: NOISES[k] for k in kinds}}
    uniform, verdicts = uniform_ranks(tmp_path, **keys, replicates=1500)
    assert uniform
    assert all("Csáji, Campi and Weyer" in verdict.reason for verdict in verdicts)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        (
            "closed_loop_sps",
            {"controller": {"numerator": [0.9]}, "input": {"kind": "white", "variance": 0.01}},
        ),
        ("permutation", {"noise": {"x": NOISES["exponential"]}}),
    ],
)
def test_the_other_exact_methods_have_uniform_ranks(tmp_path, kind, changes):
    cube = campaign(
        system=BJ, n=15, replicates=3000, region=None, method={"x": {"kind": kind}}, **changes
    )
    (verdict,) = (v for v in verify(fill(cube, tmp_path, 3000), tolerance=0.02) if v.method)
    assert verdict.verdict == "supported"


@pytest.mark.slow
def test_a_variant_that_does_not_rebuild_the_gradients_is_contradicted(tmp_path, monkeypatch):
    def ranks(batch, theta, draws):
        signals = batch.records.signals(np.tile(theta, (len(batch), 1)), np.arange(len(batch)))
        flips = np.insert([unpack(packed, draws.m) for packed in draws.copies], 0, 1, axis=1)
        values = np.square(flips * signals[:, -1:] @ np.linalg.qr(signals[:, :-1].mT).Q).sum(axis=2)
        return 1 + np.sum(values < values[:, :1], axis=1)

    monkeypatch.setattr("sps_core.models.polynomial.batch.PolynomialBatch.ranks", ranks)
    _, verdicts = uniform_ranks(tmp_path, system=ARMAX, n=12, replicates=20_000)
    assert [verdict.verdict for verdict in verdicts] == ["contradicted"]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "power"), [("ararx", 0.117), ("bj", 0.806), ("oe", 0.088)])
def test_power_is_that_of_an_independent_program(tmp_path, name, power):
    cube = fill(beyond_arx.example(name, n=40, replicates=5000), tmp_path, 5000).sel(offset=1.0)
    assert cube["power"].item() == pytest.approx(power, abs=4.5 * cube["power_se"].item())


def test_the_command_names_the_model_its_warm_up_and_its_far_pieces(sps, tmp_path):
    rng = np.random.default_rng(0)
    u = lfilter([1], [1, -0.75], rng.normal(size=300))
    y = lfilter([0, 1], [1, -0.7], u) + rng.laplace(scale=0.2, size=300)
    np.savetxt(path := tmp_path / "r.csv", np.c_[u, y][200:], delimiter=",", header="u,y")
    command = "region", path, "--output", "y", "--input", "u", "--nb", 1, "--nf", 1
    result = sps(*command, "--plot", tmp_path / "r.png")
    text = " ".join(result.out.split())
    assert "y[t] = w[t] + noise[t], where w[t] + f1 w[t-1] = b1 u[t-1]" in text
    for words in ("nothing is proved", "rests on the warm-up", "no confidence statement"):
        assert words in text
    assert "warning" not in result.err
    figures = json.loads(sps(*command, "--json").out)
    assert 0.7 ** figures["warm_up"] < 1e-3 < 0.7 ** (figures["warm_up"] / 2)
    assert figures["n"] == 99 - figures["warm_up"]
    assert figures["far_share"] > 0
    assert np.diff(figures["bounds"][1]) > np.diff(figures["near_bounds"][1])
    assert "raise --warm-up" in sps(*command, "--warm-up", 0).err
    for options, words in ((["--warm-up", 99], "too few"), (["--method", "iv_sps"], "linear in θ")):
        result = sps(*command, *options)
        assert (result.status, words in result.err) == (2, True)


def test_a_pasted_campaign_file_takes_the_new_keys(tmp_path):
    loaded = Campaign.from_file(write_toml(tmp_path / "c.toml", settings(system=BJ)))
    assert Campaign.from_dict(loaded.to_dict()).parameter_names() == ["b1", "c1", "d1", "f1"]


def test_a_leading_one_is_warned_of_and_a_limit_without_a_variance_refused(tmp_path, caplog):
    prepare(campaign(system=ARMAX | {"c": [1, 0.5]}, region=None), tmp_path)
    assert "you may mean c = [0.5]" in caplog.text
    with pytest.raises(InputError, match="has no variance"):
        prepare(campaign(model={"target": "limit"}, noise={"x": NOISES["cauchy"]}), tmp_path)


@pytest.mark.parametrize(("deviation", "warns"), [(0.1, False), (1e-5, True)])
def test_a_warm_up_that_the_record_cuts_short_is_warned_of(deviation, warns):
    u, noise = np.random.default_rng(0).normal(size=(2, 336))
    y = lfilter([0, 1], [1, -0.8], u) + deviation * noise
    data = fitted(Structure(nb=1, nf=1, inputs=1), checked_signals(y[200:], u[200:], 1))
    assert any("raise --warm-up" in line for line in about_filters(data, 0.999)) == warns
