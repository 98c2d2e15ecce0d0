"""Cubes whose verdicts, summaries or JSON could mislead."""

import json
import math
import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

from sps_workflow import Campaign, open_cube, query, verify
from sps_workflow.cube.storage import Storage
from sps_workflow.execution.planning.preparation import finish, prepare, start
from sps_workflow.execution.work.block import compute_block
from sps_workflow.output.strict_json import to_json
from sps_workflow.settings import read_toml
from support import LAPLACE, NOISES, assert_same_results, campaign, command, fill

CASES = Path(__file__).parents[1] / "cases"


def case(name, **changes):
    return Campaign.from_dict(read_toml(CASES / f"{name}.toml") | changes)


def first(cube, **options):
    return {v.method: v for v in verify(cube, **options) if v.theorem == 1}


@pytest.mark.slow
def test_sparse_noise_supports_theorem_one_beyond_arx(tmp_path):
    assert first(fill(case("sparse"), tmp_path))[None].verdict == "supported"


FAINT = {"g": {"kind": "gaussian", "variance": 1e-30}}
SIGMA = {"ay": {"kind": "self_normalised", "sigma": 1e-16, "ridge": 1e3, "valid_when": ["always"]}}
STEADY = {"n": 400, "system": {"a": [-0.7], "b": [1.0]}, "method": SIGMA}


@pytest.mark.parametrize(
    "loaded",
    [
        case("unstable"),
        case("unstable", n=1500),
        case("unstable", noise={"g": {"kind": "gaussian", "variance": 1e-32}}, **STEADY),
        case("sparse", noise=FAINT, replicates=500),
    ],
    ids=["twenty digits", "fifteen digits", "faint", "box-jenkins"],
)
def test_rounding_contradicts_nothing(sps, tmp_path, loaded):
    for verdict in first(fill(loaded, tmp_path)).values():
        assert (verdict.verdict, "rounding" in verdict.reason) == ("inconclusive", True)
    assert sps("verify", tmp_path).status == 0


def test_a_noise_on_its_bound_is_not_pushed_over_by_rounding(tmp_path):
    method = {"sm": {"kind": "set_membership", "bound": 0.5, "valid_when": ["always"]}}
    keys = {"noise": {"r": NOISES["rademacher"]}, "method": method, "region": None}
    cube = fill(campaign(input={"kind": "white", "variance": 1e18}, **keys), tmp_path)
    assert (cube["method_coverage"].sel({"method": "sm"}) == 1).all()


def coin(data, theta, m, rng, miss):
    return np.full(len(theta), float(rng.random() >= miss))


def with_coin(miss, **changes):
    table = {
        "kind": "python",
        "function": coin,
        "arguments": {"miss": miss},
        "valid_when": "always",
    }
    return case("small-risk", method={"coin": table}, **changes)


def test_a_fault_in_the_sound_runs_is_still_contradicted(tmp_path):
    sparse = {"s": {"kind": "sparse", "base_variance": 1.0, "density": 0.03}}
    cube = fill(with_coin(0.2, noise=sparse, m=20, confidence=0.95, replicates=500), tmp_path)
    assert cube["ellipsoid_undefined_count"].item() > 200
    assert first(cube)["coin"].verdict == "contradicted"


@pytest.mark.parametrize(
    ("miss", "changes", "tolerance"),
    [(0.004, {}, 0.0002), (0.013, {"confidence": 0.99, "m": 100, "replicates": 4000}, 0.002)],
)
def test_the_default_tolerance_follows_the_risk(tmp_path, miss, changes, tolerance):
    cube = fill(with_coin(miss, **changes), tmp_path)
    verdict = first(cube)["coin"]
    assert (verdict.verdict != "supported", verdict.details["tolerance"]) == (True, tolerance)
    assert first(cube, tolerance=0.01)["coin"].verdict == "supported"


def test_a_method_that_always_rejects_has_the_adjusted_power_one(tmp_path):
    cube = fill(case("adjusted"), tmp_path)
    assert cube["adjusted_power"].sel(offset=1.0).values.ravel().tolist() == [1, 1]


def test_a_number_is_found_although_it_was_stored_with_rounding(sps, tmp_path):
    cube = fill(case("arange"), tmp_path)
    assert query(cube, where={"v": 0.3})["v"].tolist() == [0.30000000000000004]
    assert sps("query", tmp_path, "--where", "v=0.3").status == 0
    assert sps("query", tmp_path, "--where", "v=0.30001").status == 2
    larger = case("arange", sweep={"v": {"input": {"variance": [0.1, 0.2, 0.3, 0.4]}}})
    assert sum(prepare(larger, tmp_path).found.todo.values()) == 100


@pytest.mark.parametrize("from_source", [False, True])
def test_offsets_that_differ_by_rounding_extend_a_cube(tmp_path, from_source):
    def with_offsets(offsets):
        return case("plain", power={"direction": [1, 0], "offsets": offsets})

    stored = fill(with_offsets(np.arange(0.1, 0.35, 0.1)), tmp_path / "c")["offset"].values.tolist()
    places = (tmp_path / "d", None, math.inf, tmp_path / "c") if from_source else (tmp_path / "c",)
    work = prepare(with_offsets([0.1, 0.2, 0.3, 0.5]), *places)
    assert work.cube.layout.campaign.offsets == [*stored, 0.5]


@pytest.mark.parametrize("writes", [0, 5, 12])
def test_a_summary_that_was_cut_short_is_not_called_complete(sps, tmp_path, monkeypatch, writes):
    fill(campaign(), tmp_path)
    work, put, done = start(campaign(replicates=90), tmp_path), Storage.put, []
    for block in work.seconds:
        compute_block(work.cube, block)

    def dying(self, key, content):
        if len(done) == writes // 2:
            raise KeyboardInterrupt
        done.append(put(self, key, content))

    with monkeypatch.context() as patch:
        patch.setattr(Storage, "put", dying)
        with pytest.raises(KeyboardInterrupt):
            finish(work.cube)
    result = sps("status", tmp_path)
    assert (result.status, "stale" in result.out, "complete" in result.out) == (3, True, False)
    assert json.loads(sps("status", tmp_path, "--json").out)["complete"] is False
    fill(campaign(replicates=90), tmp_path)
    assert sps("status", tmp_path).status == 0
    assert (xr.open_zarr(tmp_path)["run_count"] == 90).all()


def test_a_retry_of_failed_runs_leaves_the_summary_stale_until_it_is_written(sps, tmp_path):
    def sometimes(run):
        return 1 / int(5 * run.rng.random())

    fill(loaded := campaign(statistic={"x": sometimes}, region=None), tmp_path)
    assert sps("status", tmp_path).status == 1
    start(loaded, tmp_path)
    assert sps("status", tmp_path).status == 3


ADDITIONS = {
    "alone": lambda summary, excess: excess,
    "keep": lambda summary, excess: excess.assign_attrs(summary.attrs),
    "whole": lambda summary, excess: summary.load().assign(excess).drop_attrs(deep=False),
    "noted": lambda summary, excess: excess.assign_attrs(note="mine"),
}


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("how", ADDITIONS)
def test_a_users_own_variable_costs_no_run_and_stays(sps, tmp_path, how):
    before = fill(case("plain"), path := tmp_path / "c").load()
    summary = xr.open_zarr(path)
    excess = (summary["coverage"] - summary["nominal"]).to_dataset(name="excess").load()
    ADDITIONS[how](summary, excess).to_zarr(path, mode="a")
    assert sps("status", path).out.splitlines()[-1] == "complete"
    assert_same_results(path, before)
    assert sum(prepare(case("plain", n=[20, 30]), path).found.todo.values()) == 100
    fill(case("plain", n=[20, 30]), path)
    assert sps("pack", path, "--out", tmp_path / "c.zip").status == 0
    with zarr.storage.ZipStore(tmp_path / "c.zip") as packed:
        for kept in map(xr.open_zarr, (path, packed)):
            np.testing.assert_equal(
                kept["excess"].values.ravel(), [excess["excess"].item(), np.nan]
            )
            assert kept.attrs.get("note") == ("mine" if how == "noted" else None)
    assert open_cube(tmp_path / "c.zip").attrs["complete"]


def test_json_tells_an_infinite_figure_from_an_undefined_one(sps, tmp_path):
    own = {"far": lambda run: -math.inf, "none": lambda run: math.nan}
    fill(campaign(statistic=own, n=12, region=None), tmp_path)
    far, none = json.loads(sps("query", tmp_path, "--statistics", "--format", "json").out)
    assert far["statistic_mean"] is none["statistic_mean"] is None
    assert (far["infinite"]["statistic_mean"], "infinite" in none) == ("-inf", False)
    nested = json.loads(to_json({"bounds": np.array([[0.0, np.inf], [1.0, np.nan]]), "n": 3}))
    assert nested["infinite"] == {"bounds": [[None, "inf"], None]}


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_narrow_code_page_gets_plain_signs(tmp_path, encoding):
    fill(campaign(), tmp_path)
    env = os.environ | {"PYTHONIOENCODING": encoding}
    runs = (["query", tmp_path], ["verify", tmp_path, "--all"])
    text = "".join(command(*words, env=env, encoding=encoding).out for words in runs)
    assert ("-----" in text, "?" in text, "\\u" in text) == (True, False, False)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_variable_in_a_group_leaves_the_cube_readable(tmp_path):
    fill(loaded := campaign(statistic={"x": lambda run: 1}), tmp_path)
    ranks = xr.open_zarr(tmp_path, group="runs")["true_rank"].load()
    (ranks <= 19).to_dataset(name="hit").to_zarr(tmp_path, group="runs", mode="a")
    fill(loaded, tmp_path)
    assert {"hit", "true_rank"} <= set(xr.open_datatree(tmp_path, engine="zarr")["runs"])


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("axis", ["n", "noise"])
def test_coordinates_that_were_written_back_sorted_are_damage(sps, tmp_path, axis):
    fill(case("plain"), tmp_path)
    larger = case(
        "plain", n=[10, 20], noise=read_toml(CASES / "plain.toml")["noise"] | {"a": LAPLACE}
    )
    fill(larger, tmp_path)
    summary = xr.open_zarr(tmp_path).load()
    (1 - summary["coverage"]).sortby(axis).to_dataset(name="miss").to_zarr(tmp_path, mode="a")
    result = sps("status", tmp_path)
    assert (result.status, f"{axis}/c/0 is no longer in the stored order" in result.out) == (
        3,
        True,
    )
    fill(larger, tmp_path)
    assert xr.open_zarr(tmp_path)["coverage"].equals(summary["coverage"])
