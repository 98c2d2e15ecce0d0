import html
import sys

import numpy as np
import pytest
from scipy import stats

import own_systems
from sps_workflow import InputError, campaign_from, compare, open_cube, query, replay, run, verify
from sps_workflow.execution.planning.preparation import prepare
from sps_workflow.report import write_report
from support import HOSTILE, LAPLACE, assert_same_results, campaign, fill

SKEWED = {"kind": "exponential", "variance": 0.1}


def own(name, arguments=(), system=(), **changes):
    table = {"kind": "python", "function": f"own_systems:{name}", "arguments": dict(arguments)}
    return campaign(**{"system": table | dict(system), "region": None} | changes)


def test_our_own_system_as_a_function_has_the_runs_of_the_built_in_one(tmp_path):
    keys = {"method": {"x": {"kind": "permutation"}}, "region": {"replicates": 2, "grid": 32}}
    ours = fill(campaign(**keys), tmp_path / "ours")
    mine = fill(own("first_order", system={"extra": 0}, **keys), tmp_path / "mine")
    for name in ("runs/true_rank", "runs/ellipsoid_statistic", "methods/p_value", "regions/volume"):
        np.testing.assert_allclose(mine[name], ours[name], rtol=1e-6)
    assert mine["regions"]["inflation"].isnull().all()  # the function may scale the noise


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "system"),
    [
        ("saturating", {}),
        ("two_states", {"inputs": 2, "noises": 2}),
        ("near_unit_root", {"inputs": 0}),
        ("cut_short", {}),
        ("armax", {}),
    ],
)
def test_the_rank_is_uniform_with_any_model(tmp_path, name, system):
    cube = fill(own(name, system=system, n=20, replicates=1500), tmp_path)
    ranks = cube["runs"]["true_rank"].values.ravel().astype(int)
    assert stats.chisquare(np.bincount(ranks, minlength=21)[1:]).pvalue > 1e-4


def test_each_model_has_its_own_n(tmp_path):
    method = {"x": {"kind": "ellipsoid"}, "y": {"kind": "iv_sps"}}
    cube = fill(own("cut_short", n=40, replicates=300, method=method), tmp_path)
    assert set(np.unique(cube["runs"]["sample_count"])) == set(range(6, 11))
    assert (
        cube["f_ellipsoid_coverage"].item() == cube["method_coverage"].sel({"method": "x"}).item()
    )
    assert (
        query(cube, confidence=0.95)["f_ellipsoid_coverage"].item() == cube["f_ellipsoid_coverage"]
    )
    assert replay(cube, "laplace", 40, 20, 7, allow_import=True).matches


def test_the_true_parameter_may_change_with_n():
    loaded = own("near_unit_root", system={"inputs": 0}, n=[10, 40])
    assert [loaded.target("laplace", n).item() for n in loaded.n] == [-0.8, -0.95]
    with pytest.raises(InputError, match="depends on n"):
        loaded.theta  # noqa: B018


@pytest.mark.parametrize(
    ("exact_when", "on_trial"),
    [
        ([], {("laplace", "stated"), ("skewed", "stated")}),
        (["symmetric"], {("laplace", None), ("laplace", "built in")}),
        (["always"], {(noise, m) for noise in ("laplace", "skewed") for m in (None, "built in")}),
    ],
)
def test_a_claim_is_on_trial_only_where_it_is_declared(tmp_path, exact_when, on_trial):
    method = {
        "built in": {"kind": "permutation"},
        "stated": {"kind": "sps", "valid_when": "always"},
    }
    noise, system = {"laplace": LAPLACE, "skewed": SKEWED}, {"exact_when": exact_when}
    cube = fill(own("first_order", system=system, n=12, noise=noise, method=method), tmp_path)
    found = {(v.noise, v.method) for v in verify(cube) if v.verdict != "outside_assumptions"}
    assert found == on_trial | {("laplace", "stated"), ("skewed", "stated")}


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("error", "the solver diverged"),
        ("nan", "finite"),
        ("names", "they must be the same in each run"),
        ("theta", "it must be the same in each run"),
    ],
)
def test_runs_that_fail_lose_no_others(sps, tmp_path, fault, words):
    whole = fill(own("first_order"), tmp_path / "whole")["runs"]["true_rank"]
    runs = fill(own("faulty", {"fault": fault}), tmp_path / "faulty")["runs"]
    assert 0.1 < (runs["status"] == 2).mean() < 0.6
    assert runs["true_rank"].equals(whole.where(runs["status"] == 1))
    assert words in " ".join(sps("status", tmp_path / "faulty").out.split())


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (("wrong", {"fault": "alone"}), "not a pair"),
        (("wrong", {"fault": "arrays"}), "not a Model"),
        (("wrong", {"fault": "length"}), r"theta must have shape \(..., 2\), not \(1,\)"),
        (("wrong", {"fault": "orders"}), "at n = 40, and .* at another n"),
        (("wrong", {"fault": "unseeded"}), "draw from the `u` and the `noise`"),
        (("wrong", {"fault": "seeded"}), "gives every replicate the same errors"),
        (
            ("wrong", {"fault": "gradients"}),
            r"Flat.gradients.* has the shape \(13, 2\), not \(3, 13",
        ),
        (("wrong",), "cannot be called as function.u, noise, ..arguments"),
        (("absent",), "system.function = .* cannot be imported"),
        (("first_order", {}, {"inputs": 0}), "fails on each of 32 records"),
    ],
)
def test_a_function_that_cannot_work_is_refused_before_any_run(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        prepare(own(*keys), tmp_path / "c")
    assert not (tmp_path / "c").exists()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"method": {"x": {"kind": "iv_sps"}}}, "method.x cannot be used: IvSps needs an ArxData"),
        ({"model": {"na": 2}}, 'model has no use with system.kind = "python"'),
        ({"controller": {"numerator": 1.0}}, "controller has no use"),
        ({"input": None}, "or set system.inputs = 0"),
        ({"power": {"direction": {"a1": 1}, "offsets": 1}}, "choose from gain, b"),
    ],
)
def test_tables_that_do_not_suit_it_are_refused(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        prepare(own("saturating", **keys), tmp_path / "c")


MODULE = """
from own_systems import first_order

def simulate(u, noise, pole):
    data, theta = first_order(u, {scale} * noise, pole)
    return data, [theta[0], {gain}]
"""


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Write the module `edited` anew, and give a swept campaign of its system."""
    from sps_workflow import functions

    def write(scale=1, gain=1.0, **changes):
        (tmp_path / "edited.py").write_text(MODULE.format(scale=scale, gain=gain))
        sys.modules.pop("edited", None)
        functions._import.cache_clear()
        sweep = {"pole": {"system.arguments.pole": [0.5, 0.9]}}
        system = {"kind": "python", "function": "edited:simulate"}
        return campaign(system=system, sweep=sweep, **{"region": None} | changes)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield write
    sys.modules.pop("edited", None)
    functions._import.cache_clear()


def test_its_cube_is_read_without_importing_it(sps, edit, tmp_path):
    fill(edit(region={"replicates": 1, "grid": 16}), "c")
    del sys.modules["edited"]
    sys.modules["sps_workflow.functions"]._import.cache_clear()
    commands = ["status"], ["query"], ["report", "--out", "r.html", "--where", "pole=0.9"]
    assert [sps(first, "c", *rest).status for first, *rest in commands] == [0, 0, 0]
    assert (sps("init", "--from", "c").status, compare("c", "c").agree) == (0, True)
    assert "edited" not in sys.modules
    page = html.unescape((tmp_path / "r.html").read_text())
    assert "edited:simulate(u, noise, pole = 0.9)" in page
    assert "θ* is a1 = -0.9, b1 = 1" in page
    with pytest.raises(InputError, match="--allow-import"):
        replay("c", "laplace", 12, 20, 0, where={"pole": 0.9})


def test_it_is_extended_unless_it_was_edited(edit):
    fill(edit(), "c")
    with pytest.raises(InputError, match="the result of the system is not the one that filled"):
        prepare(edit(scale=2, replicates=70), "c")
    with pytest.raises(InputError, match=r"θ\* \[-0.5, 1.5\] in place of \[-0.5, 1.0\] at n = 12"):
        prepare(edit(gain=1.5), "c")
    longer = edit(n=[12, 40, 50], replicates=70)
    assert_same_results(fill(campaign_from("c", n=longer.n, replicates=70), "c"), fill(longer, "d"))


@pytest.mark.slow
def test_a_callable_is_sent_to_the_workers_and_its_names_stay_text(tmp_path):
    def system(u, noise, gain=0.8):
        data, theta = own_systems.saturating(u, noise, gain)
        data.parameter_names = HOSTILE[:2]
        return data, theta

    keys = {"n": 30, "replicates": 8, "region": {"replicates": 1, "grid": 16}}
    cube = run(campaign(system=system, methods={"regions": 1}, **keys), tmp_path / "c", workers=2)
    assert (cube.attrs["complete"], int(cube["failure_count"].sum())) == (True, 0)
    assert open_cube(tmp_path / "c")["regions"]["parameter"].values.tolist() == HOSTILE[:2]
    write_report(cube, page := tmp_path / "r.html")
    assert HOSTILE[0] not in page.read_text()
    other = campaign(system=lambda u, noise: system(u, noise, 0.5), **keys)
    with pytest.raises(InputError, match="no finished scenario in common"):
        compare(cube, fill(other, tmp_path / "d"))
