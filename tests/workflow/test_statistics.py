import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import figures_of_runs
from sps_workflow import InputError, compare, open_cube, query, replay, run
from sps_workflow.execution.planning.preparation import prepare
from sps_workflow.report import write_report
from support import HOSTILE, assert_same_results, campaign, fill


def table(name, **keys):
    return {"function": f"figures_of_runs:{name}", **keys}


OWN = {
    "error": table("error", arguments={"index": 1}, replicates=4),
    "rank": table("rank"),
    HOSTILE[0]: table("draw", replicates=23),
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    fill(campaign(statistic=OWN), path := tmp_path_factory.mktemp("own") / "c", 10)
    return path


def test_a_statistic_sees_the_runs_own_record_and_signs(path):
    cube = open_cube(path)
    value = cube["statistics"]["value"]
    assert value.dims == ("noise", "n", "m", "statistic", "replicate")
    np.testing.assert_array_equal(value.sel(statistic="rank"), cube["runs"]["true_rank"])
    errors = cube["regions"]["estimate"].sel(parameter="b1") - 1
    np.testing.assert_allclose(value.sel(statistic="error")[..., :4], errors)
    assert value.count("replicate").sel(n=12).squeeze().values.tolist() == [23, 4, 60]
    assert cube.attrs["complete"]
    plain = xr.open_zarr(path, group="statistics")["value"].sortby("statistic")
    np.testing.assert_array_equal(plain, value)


def test_the_summary_and_the_commands_give_the_values_figures(sps, path, tmp_path):
    value = open_cube(path)["statistics"]["value"].sel(n=40).squeeze().to_pandas().T
    rows = query(path, n=[40], statistics=True).set_index("statistic")
    for name, own in {"mean": value.mean(), "se": value.sem(), "median": value.median()}.items():
        np.testing.assert_allclose(rows[f"statistic_{name}"], own)
    assert "±" in sps("query", path, "--statistics").out
    assert len(json.loads(sps("query", path, "--statistics", "--format", "json").out)) == 6
    single = pd.read_csv(io.StringIO(sps("query", path, "--statistics", "--runs").out))
    assert (len(single), single["value"].count()) == (2 * 87, 2 * 87)
    assert "add --statistics" in sps("query", path, "--columns", "statistic_mean").err
    assert sps("pack", path, "--out", tmp_path / "c.zip").status == 0
    assert_same_results(path, tmp_path / "c.zip")


def test_they_are_replayed_as_far_as_each_goes(path):
    for replicate, count in ((2, 3), (30, 1)):
        again = replay(path, "laplace", 40, 20, replicate, allow_import=True)
        assert (again.matches, len(again.values["statistics"])) == (True, count)
    with pytest.raises(InputError, match="allow-import"):
        replay(path, "laplace", 40, 20, 2)


@pytest.mark.slow
def test_the_report_shows_them_as_text(path, tmp_path):
    write_report(path, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "statistic mean" in page
    assert "<script>" not in page


@pytest.mark.slow
def test_they_can_be_added_and_lengthened_but_not_changed(path, tmp_path):
    fill(campaign(), out := tmp_path / "c", 7)
    fill(campaign(statistic={"rank": table("rank", replicates=9)}), out)
    work = prepare(campaign(statistic=OWN), out)
    assert {block.measure for block in work.seconds} == {"statistics"}
    assert_same_results(fill(campaign(statistic=OWN), out), path)
    for changes, words in [
        ({"rank": table("rank", replicates=9)}, "statistic.rank.replicates = 9 in place of 60"),
        ({"rank": table("error")}, "statistic.rank.function"),
    ]:
        with pytest.raises(InputError, match=words):
            prepare(campaign(statistic=OWN | changes), out)
    with pytest.raises(InputError, match=r"leaving out statistic\."):
        prepare(campaign(), out)


def test_a_function_whose_results_have_changed_is_refused(tmp_path):
    def mine(run, factor=[1.0]):  # noqa: B006
        return factor[0] * run.data.estimate[0]

    fill(campaign(statistic={"x": mine}, region=None), tmp_path)
    mine.__defaults__[0][0] = 1.001
    with pytest.raises(InputError, match=r"the result of statistic\.x is not the one"):
        prepare(campaign(statistic={"x": mine}, region=None, replicates=70), tmp_path)


def test_failed_and_undefined_runs_are_counted_and_warned_of(sps, tmp_path):
    cube = fill(campaign(statistic={"x": table("moody")}, n=40, replicates=200), tmp_path)
    ranks, (row,) = cube["runs"]["true_rank"].values, query(cube, statistics=True).itertuples()
    assert row.statistic_undefined_count == np.isin(ranks, [2, 3, 4]).sum()
    assert row.statistic_missing_count == np.isin(ranks, [1, 5, 6]).sum()
    assert row.statistic_mean == np.mean(ranks[ranks > 6] > 10)
    status = sps("status", tmp_path).out
    assert all(words in status for words in ("statistic.x: ZeroDiv", "shape (2,)", "a str"))
    assert sps("query", tmp_path, "--statistics").err.count("may be biased") == 2


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"statistic": {"x": table("unseeded")}}, "global or unseeded"),
        ({"statistic": {"x": table("absent")}}, "cannot be imported"),
        ({"statistic": {"x": {"function": "mine.py:f"}}}, 'write "mine:f"'),
        ({"statistic": {"x": table("rank", arguments={"k": 1})}}, r"called as function\(run,"),
        ({"statistic": {"x": table("rank", replicates=61)}}, "statistic.x.replicates = 61 exceeds"),
        ({"statistic": {"x": {"replicates": 2}}}, "statistic.x.function is missing"),
        ({"statistic": OWN, "sweep": {"value": {"input": {"pole": [0.5]}}}}, "rename sweep.value"),
        ({"statistic": OWN, "sweep": {"k": {"statistic.rank.replicates": [5]}}}, "cannot be swept"),
    ],
)
def test_a_bad_table_is_refused_before_anything_is_written(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        fill(campaign(**changes), tmp_path / "c")
    assert not (tmp_path / "c").exists()


@pytest.mark.slow
def test_arguments_can_be_swept(path, tmp_path):
    sweep = {"j": {"statistic": {"error": {"arguments": {"index": [0, 1]}}}}}
    cube = fill(campaign(statistic=OWN, sweep=sweep), tmp_path)
    assert cube["statistic_mean"].sel(j=1, drop=True).equals(open_cube(path)["statistic_mean"])
    result = compare(cube, path)
    assert result.agree
    assert result.only_first == ["statistics, statistic error, in 2 shared scenarios"]


@pytest.mark.slow
def test_workers_are_sent_a_function_that_no_module_holds(path, tmp_path):
    own = campaign(statistic={"rank": lambda run: figures_of_runs.rank(run)}, region=None)
    cube = run(own, tmp_path / "c", workers=1)
    np.testing.assert_array_equal(
        cube["statistics"]["value"][:, :, :, 0], cube["runs"]["true_rank"]
    )
