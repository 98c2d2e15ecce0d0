import json
import sys
import uuid

import numpy as np
import pytest

from sps_workflow import Campaign, open_cube, verify
from sps_workflow.campaign import Scenario
from sps_workflow.execution.planning.preparation import prepare
from sps_workflow.simulation import Paths
from support import assert_same_results, command, fill, settings, signals, write_toml

DECLARED = {"symmetric": True, "independent": True, "identical": True, "moments": 8}
REPLAY = "--noise", "x", "--n", 12, "--m", 20, "--replicate", 1


@pytest.fixture
def with_function(tmp_path, monkeypatch):
    """Write a campaign whose noise or input returns this expression of `rng` and `n`."""
    monkeypatch.setattr(sys, "path", list(sys.path))

    def write(expression, role="noise", **keys):
        module = f"own_{uuid.uuid4().hex}"
        source = f"import os, random\nimport numpy as np\ndef draw(rng, n): return {expression}\n"
        (tmp_path / f"{module}.py").write_text(source)
        signal = {"kind": "python", "function": f"{module}:draw", **keys}
        changes = {"noise": {"x": signal}} if role == "noise" else {"input": signal}
        return write_toml(tmp_path / "c.toml", settings(**changes))

    return write


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("np.ones(n)", "same noise"),
        ("np.random.default_rng(0).normal(size=n)", "same noise"),
        ("np.random.normal(size=n)", "global or unseeded"),
        ("np.random.default_rng().normal(size=n)", "global or unseeded"),
        ("rng.normal(size=n) + 0 * random.random()", "global or unseeded"),
        ("rng.normal(size=n + 1)", "shape"),
        ("rng.normal(size=n) * np.nan", "finite"),
        ("None", "real numbers"),
        ("(", "cannot be imported"),
    ],
)
def test_a_faulty_function_is_refused_before_anything_runs(
    sps, with_function, tmp_path, expression, words
):
    result = sps("run", with_function(expression), "--out", tmp_path / "c")
    assert (result.status, words in result.err, "noise.x" in result.err) == (2, True, True)
    assert not (tmp_path / "c").exists()


def test_a_deterministic_input_is_fine(with_function):
    loaded = Campaign.from_file(with_function("np.arange(n) % 3", "input"))
    assert prepare(loaded, loaded.folder / "c").seconds
    u = signals(Paths.of(loaded, Scenario("laplace", 12, 20)), [4])[1]
    assert u[0, :6].tolist() == [0, 0, 1, 2, 0, 1]


@pytest.mark.slow
def test_a_cube_imports_its_function_only_when_told_to(with_function, tmp_path):
    path = with_function("rng.normal(size=n)", variance=1.0, assumptions=DECLARED)
    assert command("run", path, "--out", tmp_path / "c").status == 0
    (module,) = tmp_path.glob("own_*.py")
    module.write_text(module.read_text() + "open('imported', 'w').close()\n")
    for arguments in (["verify", "c"], ["report", "c", "--out", "r.html"]):
        assert command(*arguments, cwd=tmp_path).status == 0
    refused = command("replay", "c", *REPLAY, cwd=tmp_path)
    assert (refused.status, "--allow-import" in refused.err) == (2, True)
    assert not (tmp_path / "imported").exists()
    assert command("replay", "c", *REPLAY, "--allow-import", cwd=tmp_path).status == 0
    assert (tmp_path / "imported").exists()
    assert open_cube(tmp_path / "c")["inflation_mean"].notnull().all()


def test_runs_that_fail_now_and_then_are_recorded_one_by_one(sps, with_function, tmp_path):
    path = with_function("rng.normal(size=n) if rng.random() < 0.8 else {}['gone']")
    cube = fill(Campaign.from_file(path), tmp_path / "c")
    status, ranks = cube["runs"]["status"].values, cube["runs"]["true_rank"].values
    assert 0.05 < np.mean(status == 2) < 0.4
    assert np.array_equal(np.isnan(ranks), status == 2)
    assert (
        "KeyError: 'gone'"
        in json.loads(sps("status", tmp_path / "c", "--json").out)["errors"][0]["error"]
    )


@pytest.mark.slow
def test_a_block_that_kills_every_worker_is_recorded_and_no_other(with_function, tmp_path):
    fatal = "os._exit(9) if n == 12 and 'local_worker' in os.sys.argv[0] else rng.normal(size=n)"
    result = command("run", with_function(fatal), "--out", tmp_path / "c", "--workers", 1)
    assert (result.status, "every worker that tried this block died" in result.err) == (1, True)
    assert open_cube(tmp_path / "c")["run_count"].values.ravel().tolist() == [0, 60]
    assert open_cube(tmp_path / "c")["failure_count"].values.ravel().tolist() == [64, 0]


def test_a_scipy_noise_is_assumed_to_be_only_what_is_declared(tmp_path):
    logistic = {"kind": "scipy", "distribution": "logistic", "arguments": {"scale": 0.2}}
    noise = {"declared": logistic | {"assumptions": DECLARED}, "silent": logistic}
    loaded = Campaign.from_dict(settings(noise=noise, n=12, replicates=8000))
    verdicts = [v.verdict for v in verify(fill(loaded, tmp_path / "c"), tolerance=0.02)]
    assert verdicts[:2] == ["supported", "outside_assumptions"]
    assert loaded.noise["declared"].true_variance() == pytest.approx((0.2 * np.pi) ** 2 / 3)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"kind": "scipy", "distribution": "logistik"}, "did you mean logistic"),
        ({"kind": "scipy", "distribution": "t"}, "valid values for df"),
        ({"kind": "scipy", "distribution": "t", "arguments": {"df": -1}}, "valid values for df"),
        ({"kind": "python", "function": "draw"}, "module:name"),
        ({"kind": "empirical", "file": "absent.csv"}, "absent.csv"),
    ],
)
def test_a_wrong_source_is_named(sps, tmp_path, keys, words):
    result = sps("plan", write_toml(tmp_path / "c.toml", settings(noise={"x": keys})))
    assert (result.status, words in result.err) == (2, True), result.err


@pytest.fixture
def measured(tmp_path):
    (folder := tmp_path / "lab").mkdir()
    rows = "".join(f"{t * t % 7};{1 + t % 3},5\n" for t in range(50))
    (folder / "data.csv").write_text("U;Residual\n" + rows, "utf-16")
    values = settings(
        input={"kind": "file", "file": "data.csv", "column": "u"},
        noise={"x": {"kind": "empirical", "file": "data.csv", "column": 2}},
    )
    return write_toml(folder / "c.toml", values)


def test_files_give_the_input_and_residuals_with_random_signs(measured):
    (y,), (u,) = signals(Paths.of(Campaign.from_file(measured), Scenario("x", 40, 20)), [0])
    assert u[1:].tolist() == [t * t % 7 for t in range(40)]
    assert set(np.round(y[1:] - 0.7 * y[:-1] - u[:-1], 9)) == {-3.5, -2.5, -1.5, 1.5, 2.5, 3.5}


def test_a_cube_keeps_its_files_and_notices_a_change(sps, measured, tmp_path):
    cube, data = tmp_path / "c", measured.with_name("data.csv")
    before = fill(Campaign.from_file(measured), cube)
    data.write_text(data.read_text("utf-16"), "utf-8")
    assert not prepare(Campaign.from_file(measured), cube).seconds
    data.write_text(data.read_text("utf-8") + "1;9,5\n")
    result = sps("run", measured, "--out", cube)
    assert (result.status, "changed contents of input.file" in result.err) == (2, True)
    data.unlink()
    assert sps("pack", cube, "--out", tmp_path / "c.zip").status == 0
    assert sps("replay", tmp_path / "c.zip", *REPLAY).status == 0
    assert_same_results(before, cube)


def test_n_may_not_outlast_the_input_record(sps, measured):
    measured.write_text(measured.read_text().replace("[12, 40]", "[51]"))
    assert "use n <= 50" in sps("plan", measured).err
