import copy
import itertools
import json
import math
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from sps_workflow import Campaign, InputError, open_cube, query, replay, report, run, verify
from sps_workflow.campaign import Scenario
from sps_workflow.execution.planning.preparation import prepare
from sps_workflow.significance import holm
from sps_workflow.simulation import Paths
from support import (
    HOSTILE,
    LAPLACE,
    assert_same_results,
    campaign,
    fill,
    settings,
    signals,
    write_toml,
)

POLE = {"values": [0.9, 0.5], "system": {"a": [[-0.9], [-0.5]]}}
LOUD = {"noise": {"laplace": {"variance": [0.1, 1]}}}

#: Each sweep's values, and its keys. The last value is the one that an extension adds.
CHOICES = {
    "pole": ([0.5, 0.99, 0.7], {"system.a": [[-0.5], [-0.99], [-0.7]]}),
    "loud": ([1, 3, 2.5], {"noise.laplace.variance": [1, 3, 2.5]}),
    "fit": (["b", "c", "a"], {"model.na": [1, 1, 2], "model.intercept": [False, True, False]}),
    "gain": ([0.2, 0.4, 0.1], {"controller.numerator": [[0.2], [0.4], [0.1, 0.1]]}),
    "limit": ([0.8, 0.95, math.inf], {"region.max_pole": [0.8, 0.95, math.inf]}),
    "drive": ([1, 2, 3], {"input.pole": [0.0, 0.5, 0.9], "input.fixed": [True, False, True]}),
}


def with_keys(table, keys):
    table = copy.deepcopy(table)
    for dotted, value in keys.items():
        *above, last = dotted.split(".")
        inner = table
        for name in above:
            inner = inner.setdefault(name, {})
        inner[last] = value
    return table


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    out = tmp_path_factory.mktemp("sweep") / "c"
    fill(campaign(system={"b": [1.0]}, sweep={"pole": POLE, "loud": LOUD}), out)
    return out


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))]
)
def test_each_point_is_its_plain_campaign_also_after_values_are_added(tmp_path, seed):
    rng = np.random.default_rng(seed)
    pool = [name for name in CHOICES if seed or name != "fit"]  # other orders take long to compile
    names = list(rng.permutation(pool)[:2]) if seed != 1 else ["fit", "pole"]
    region = {"replicates": 2, "grid": 16}
    base = settings(seed=seed, n=[int(rng.integers(20, 60))], replicates=20, region=region)

    def swept(count):
        tables = {}
        for name in map(str, names):
            values, keys = CHOICES[name]
            columns = {key: column[:count] for key, column in keys.items()}
            tables[name] = with_keys({"values": values[:count]}, columns)
        return Campaign.from_dict(base | {"sweep": tables})

    fill(swept(2), tmp_path / "c", block_size=8)
    assert sum(prepare(swept(3), tmp_path / "c").found.todo.values()) == 5 * 22
    cube = fill(swept(3), tmp_path / "c")
    stored = xr.open_datatree(tmp_path / "c", engine="zarr")
    assert cube["runs"]["true_rank"].dims == (*names, "noise", "n", "m", "replicate")
    for indices in itertools.product(range(3), repeat=2):
        own = {name: (CHOICES[name], i) for name, i in zip(names, indices, strict=True)}
        keys = {k: column[i] for (_, table), i in own.values() for k, column in table.items()}
        plain = fill(Campaign.from_dict(with_keys(base, keys)), tmp_path / str(indices))
        point = {name: values[i] for name, ((values, _), i) in own.items()}
        parameters = plain["regions"]["parameter"].values
        for tree in (cube, stored):
            at = tree.sel(point, drop=True)
            assert_same_results(at.sel(parameter=parameters), plain)
            assert at["regions"]["estimate"].drop_sel(parameter=parameters).isnull().all()


def test_plain_xarray_selects_along_a_sweep_without_a_warning(path):
    with warnings.catch_warnings(action="error"):
        tree, summary = xr.open_datatree(path, engine="zarr").load(), xr.open_zarr(path)
        assert summary.coverage.sel(pole=0.9).dims == ("loud", "noise", "n", "m")
    assert_same_results(tree, path)


def test_rows_and_verdicts_name_their_point_and_where_chooses_among_them(sps, path):
    def points(command, *options):
        rows = json.loads(sps(command, path, *options).out)
        return {(row["pole"], row["loud"]) for row in rows}

    assert len(points("query", "--format", "json")) == len(points("verify", "--json")) == 4
    assert points("query", "--format", "json", "--where", "pole=0.90,loud=1") == {(0.9, 1)}
    several = "--where", "pole=0.5,0.9", "--where", "loud=0.1"
    assert points("verify", "--json", *several) == {(0.5, 0.1), (0.9, 0.1)}
    assert "laplace, n = 12, m = 20, pole = 0.5, loud = 1" in sps("verify", path, "--all").out
    assert sps("query", path, "--columns", "q", "--format", "csv").out.startswith(
        "pole,loud,noise,n,m,q\n0.5,0.1,laplace,12,20,1\n"
    )


def test_recounts_and_verdicts_are_those_of_the_plain_campaign(path, tmp_path):
    cube, where = open_cube(path), {"pole": 0.9, "loud": 0.1}
    plain = fill(campaign(system={"a": [-0.9], "b": [1.0]}), tmp_path / "c")
    for options in ({}, {"confidence": 0.8}, {"margin": 0.5}):
        table = query(cube, where=where, **options).drop(columns=list(where))
        assert table.equals(query(plain, **options))
    assert [v.reason for v in verify(cube, where=where)] == [v.reason for v in verify(plain)]
    assert verify(cube.sel(where))[-1] == verify(cube, where=where)[-1]


def test_holms_correction_spans_the_whole_cube(path):
    cube = open_cube(path).load()
    cube["runs"]["true_rank"][0, 0, 0, 0, 0, :12] = 20
    first = [verdict for verdict in verify(cube) if verdict.theorem == 1]
    raw = np.array([[v.details["p_coverage"], v.details["p_uniform"]] for v in first])
    chosen = verify(cube, where={"pole": 0.5, "loud": 0.1})[0]
    assert chosen.details["p_adjusted"] == holm(raw.ravel())[:2].min() == 16 * raw.min() < 0.1


@pytest.mark.slow
def test_replay_pack_status_and_workers_work_at_every_point(sps, path, tmp_path):
    choice = "--noise", "laplace", "--n", 12, "--m", 20, "--replicate", 1
    assert sps("replay", path, *choice, "--where", "pole=0.5,loud=1").status == 0
    assert "one value of the sweep loud" in sps("replay", path, *choice, "--where", "pole=0.5").err
    assert sps("pack", path, "--out", tmp_path / "c.zip").status == 0
    assert_same_results(tmp_path / "c.zip", path)
    loaded = campaign(system={"b": [1.0]}, sweep={"pole": POLE, "loud": LOUD})
    fill(loaded, tmp_path / "c", blocks=3)
    assert "n = 12, m = 20, pole = 0.9, loud = 1" in sps("status", tmp_path / "c").out
    assert_same_results(run(loaded, tmp_path / "c", workers=1), path)


def test_swept_files_are_kept_in_the_cube_and_a_change_is_refused(sps, tmp_path):
    rows = np.random.default_rng(0).normal(size=(50, 2))
    np.savetxt(tmp_path / "u.csv", rows, delimiter=",", header="p,q", comments="")
    sweep = {"source": {"input": {"column": ["p", "q"]}}}
    values = settings(input={"kind": "file", "file": "u.csv"}, sweep=sweep)
    file = write_toml(tmp_path / "c.toml", values)
    cube = fill(Campaign.from_file(file), tmp_path / "c")
    np.savetxt(tmp_path / "u.csv", rows * [1, 2], delimiter=",", header="p,q", comments="")
    again = replay(cube, "laplace", 12, 20, 0, where={"source": "q"})
    assert again.matches
    assert np.array_equal(again.sps.data.u[1:, 0], rows[:12, 1])
    assert "at source = q, the changed contents" in sps("run", file, "--out", tmp_path / "c").err


def test_a_false_declaration_is_doubted_at_its_own_point_alone(tmp_path):
    noise = {"kind": "scipy", "distribution": "norm", "assumptions": {"symmetric": True}}
    sweep = {"mean": {"noise": {"x": {"arguments": {"loc": [0.0, 0.3]}}}}}
    cube = fill(campaign(noise={"x": noise}, n=12, region=None, sweep=sweep), tmp_path / "c")
    assert ["in doubt" in v.reason for v in verify(cube) if v.theorem == 1] == [False, True]


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ({"g": {"controller": {"numerator": [1.0, 2.0]}}}, ["at g = 2:", "closed loop unstable"]),
        ({"order": {"model": {"na": [1, 0]}}}, ["at order = 0:", "smaller than the system"]),
        ({"v": {"input": {"poles": [0.1]}}}, ["at v = 0.1:", "did you mean pole"]),
        ({"v": {"input": {"pole": [0.1, 1.0]}}}, ["at v = 1:", "input.pole = 1.0"]),
        ({"coverage": POLE}, ["sweep.coverage", "already uses"]),
        ({"../up": POLE}, ["cannot name a dimension"]),
        ({"a": POLE, "b": POLE}, ["both set system.a"]),
        ({"a": POLE, "A": LOUD}, ["only by case"]),
        ({"v": {"system": {"a": [[-0.5], [-0.9]]}}}, ["sweep.v.values is missing"]),
        ({"v": POLE | {"values": [1, 1.0]}}, ["twice"]),
        ({"v": POLE | {"values": [1, "a"]}}, ["numbers, or of texts"]),
        ({"v": POLE | {"values": [1, math.nan]}}, ["numbers, or of texts"]),
        ({"v": POLE | {"values": [1, 2, 3]}}, ["has 2 entries"]),
        ({"v": {"values": [1]}}, ["changes nothing"]),
        ({"v": {"seed": [1, 2]}}, ["sweep.v.seed cannot be swept"]),
        ({"v": {"input": {"kind": ["white"]}}}, ["kind cannot be swept"]),
        ({"v": {"input": {"pole": 0.5}}}, ["list its value"]),
        ({"v": {"noise": {"lapalce": {"variance": [1]}}}}, ["did you mean laplace"]),
        ({"v": [1, 2]}, ["write a table"]),
        (
            {name: {"input": {name: list(range(101))}} for name in ("pole", "fixed")},
            ["10,201 points", "limit of 10,000"],
        ),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(sps, tmp_path, sweep, words):
    file = write_toml(tmp_path / "bad.toml", settings(sweep=sweep))
    result = sps("run", file, "--out", tmp_path / "c")
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert [word for word in words if word not in result.err] == [], result.err
    assert list(tmp_path.iterdir()) == [file]


def test_no_sweep_can_take_a_name_that_a_cube_or_its_tables_use(path):
    cube = open_cube(path)
    names = {
        name for node in cube.subtree for name in (*node.variables, *node.dims, *node.children)
    }
    names |= {*query(cube, margin=1.0), *verify(cube)[0].as_dict()}
    for name in names - {"pole", "loud"}:
        with pytest.raises(InputError, match="already uses"):
            campaign(sweep={name: POLE})


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ({"pole": POLE}, "leaving out sweep.loud"),
        ({"pole": POLE, "loud": LOUD, "v": {"input": {"pole": [0.75]}}}, "would add a dimension"),
        ({"pole": POLE | {"values": [0.9, 0.6]}, "loud": LOUD}, "0.5 out of pole"),
        ({"pole": POLE | {"values": [0.5, 0.9]}, "loud": LOUD}, "at pole = 0.5, loud = 0.1, sys"),
    ],
)
def test_a_change_of_the_sweeps_that_would_alter_results_is_refused(path, sweep, words):
    with pytest.raises(InputError, match=words):
        prepare(campaign(sweep=sweep), path)


def test_another_order_of_the_sweeps_is_the_same_campaign(path):
    assert not prepare(campaign(sweep={"loud": LOUD, "pole": POLE}), path).seconds


@pytest.mark.parametrize("where", ["pol=0.9", "pole=0.8", "pole", "pole=x", "n=x"])
def test_a_bad_where_is_refused(sps, path, where):
    result = sps("query", path, "--where", where)
    assert (result.status, result.out, "--where" in result.err) == (2, "", True)


def test_where_chooses_a_length_as_its_own_option_does(sps, path):
    assert sps("query", path, "--where", "n=12").out == sps("query", path, "--n", 12).out != ""


def test_the_report_plots_along_each_sweep_or_shows_one_point(sps, path, tmp_path):
    cube, page = open_cube(path), tmp_path / "r.html"
    panels = report.plot_sweep(cube, "pole", "volume_ratio").axes
    assert [axes.get_title() for axes in panels] == ["laplace, loud = 0.1", "laplace, loud = 1"]
    drawn = panels[1].containers[0].lines[0]
    assert np.array_equal(drawn.get_ydata(), cube["volume_ratio"][:, 1, 0, 0, 0])
    assert sps("report", path, "--out", page, "--where", "loud=1").status == 0
    assert page.read_text("utf-8").count("<figure id=") == 2
    assert report.plot_coverage(cube.sel(pole=0.9, loud=1)).axes
    with pytest.raises(InputError, match="one value of the sweep pole"):
        report.plot_coverage(cube)


def test_texts_of_a_sweep_stay_text(sps, tmp_path):
    sweep = {"v": {"values": [*HOSTILE, "a,b=c"], "input": {"pole": [0.5] * 7}}}
    fill(campaign(n=12, region=None, sweep=sweep), cube := tmp_path / "c")
    assert "\n'=1+1,laplace" in sps("query", cube, "--format", "csv").out
    assert "| a\\|b \\*c\\* |" in sps("query", cube, "--format", "markdown").out
    assert len(json.loads(sps("query", cube, "--where", "v=a,b=c", "--format", "json").out)) == 1
    assert sps("report", cube, "--out", tmp_path / "r.html").status == 0
    assert "<script>" not in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("model", [{"na": 2, "nb": 2}, {"intercept": True}, {"nb": 3}])
def test_a_model_that_is_too_large_covers_exactly(tmp_path, model):
    system = {"a": [-0.7], "b": [1.0], "initial_output": [5.0]}
    loaded = campaign(system=system, model=model, n=12, replicates=20_000, region=None)
    assert verify(fill(loaded, tmp_path / "c"))[0].verdict == "supported"


def test_feedback_costs_coverage_outside_the_assumptions(tmp_path):
    loop = {"controller": {"numerator": [1.5]}, "input": {"kind": "white", "variance": 0.01}}
    verdicts = verify(fill(campaign(n=40, replicates=20_000, region=None, **loop), tmp_path / "c"))
    assert {verdict.verdict for verdict in verdicts} == {"outside_assumptions"}
    assert verdicts[0].details["coverage"] == pytest.approx(0.936, abs=4 * 0.0025)


def test_the_loop_obeys_the_system_and_the_controller():
    changes = {"system": {"a": [-1.1], "b": [1.0], "initial_output": [2.0]}, "model": {"na": 2}}
    law = {"numerator": [1.2, 0.2], "denominator": [2.0, 0.3]}
    scenario = Scenario("laplace", 12, 20)
    (y,), (u,) = signals(Paths.of(campaign(controller=law, **changes), scenario), [3])
    (open_y,), (reference,) = signals(Paths.of(campaign(**changes), scenario), [3])
    noise = open_y[2:] - 1.1 * open_y[1:-1] - reference[1:-1]
    assert y[:2].tolist() == [0, 2]
    np.testing.assert_allclose(y[2:], 1.1 * y[1:-1] + u[1:-1] + noise)
    np.testing.assert_allclose(u[2:], reference[2:] - lfilter(*law.values(), y[2:]))
    assert campaign(noise={"x": LAPLACE}, **changes).theta.tolist() == [-1.1, 0, 1]


def test_an_infinite_value_a_zero_gain_and_a_repeated_point_are_told_apart(sps, tmp_path):
    sweep = {
        "limit": {"region": {"max_pole": [0.9, math.inf]}},
        "gain": {"values": [0, 1, 2], "controller": {"numerator": [0.0, 0.5, 0.5]}},
    }
    values = settings(n=40, region={"replicates": 1, "grid": 16}, sweep=sweep)
    result = sps("run", write_toml(tmp_path / "c.toml", values), "--out", cube := tmp_path / "c")
    assert "gain = 2 sets the same keys as 1" in result.err
    rows = json.loads(sps("verify", cube, "--where", "limit=inf", "--json").out)[:3]
    found = [(row["limit"], row["verdict"] == "outside_assumptions") for row in rows]
    assert found == [("inf", False), ("inf", True), ("inf", True)]
    assert "\ninf,0,laplace," in sps("query", cube, "--format", "csv").out


def test_a_narrowed_tree_is_verified_as_far_as_it_goes(path):
    cube = open_cube(path)
    assert {verdict.n for verdict in verify(cube.sel(n=[40]))} == {40, None}
    for wrong in (lambda: verify(cube.sel(n=40)), lambda: query(cube, where="pole=0.9")):
        with pytest.raises(InputError):
            wrong()
