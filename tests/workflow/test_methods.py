import json
import os
import sys
import textwrap
import zipfile

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from zarr.storage import ZipStore

from pages import ROOT
from sps_workflow import Campaign, InputError, open_cube, query, replay, report, verify
from sps_workflow.cube.tree import campaign_of
from sps_workflow.execution.batch import array_task
from sps_workflow.execution.planning.preparation import prepare, start
from sps_workflow.execution.work.task import Ticket
from sps_workflow.significance import uniformity_p
from support import (
    HOSTILE,
    LAPLACE,
    NOISES,
    assert_same_results,
    campaign,
    command,
    fill,
    settings,
    write_toml,
)

OTHERS = {
    "iv_sps": {"kind": "iv_sps"},
    "permutation": {"kind": "permutation"},
    "ellipsoid": {"kind": "ellipsoid"},
    "sandwich": {"kind": "sandwich"},
    "residual": {"kind": "bootstrap", "resampling": "residual"},
    "wild": {"kind": "bootstrap", "resampling": "wild"},
}
FEW = {name: OTHERS[name] for name in ("wild", "iv_sps")}
POWER = {"direction": [1, 0], "offsets": [0.04, -0.02]}
FUNCTIONS = """
import numpy as np

def coin(data, theta, m, rng, scale=1.0):
    return np.full(len(theta), scale * (1 - rng.integers(m) / m), dtype=np.float32)

def moody(data, theta, m, rng):
    good = np.full(len(theta), 0.5)
    case = rng.integers(7)
    if case == 0:
        raise RuntimeError("no convergence")
    return [good, good[:, None], good + 1, None, good * np.nan, good][case - 1]

def careless(data, theta, m, rng):
    return np.random.random(len(theta))

def unseeded(data, theta, m, rng):
    return np.random.default_rng().random(len(theta))

def redrawing(data, theta, m, rng):
    return rng.random(len(theta))
"""


def trial(**changes):
    return campaign(**{"region": None, "method": FEW, "power": POWER} | changes)


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    return fill(trial(method=OTHERS, n=[2, 40]), tmp_path_factory.mktemp("methods") / "c", 25)


@pytest.fixture
def own(tmp_path, monkeypatch):
    """A table for one of `FUNCTIONS`."""
    sys.modules.pop(module := "own_methods", None)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / f"{module}.py").write_text(textwrap.dedent(FUNCTIONS))
    monkeypatch.chdir(tmp_path)
    return lambda name, **keys: {"kind": "python", "function": f"{module}:{name}", **keys}


def test_the_built_in_method_is_the_sps_of_the_runs(cube):
    assert cube["method"].values.tolist() == ["sps", *sorted(OTHERS)]
    assert (cube["method_coverage"].sel({"method": "sps"}) == cube["coverage"]).all()
    p = cube["methods"]["p_value"].sel({"method": "sps", "offset": 0}).values
    np.testing.assert_array_equal(p, (21 - cube["runs"]["true_rank"].values) / 20)
    f = cube["method_coverage"].sel({"method": "ellipsoid"}).values
    np.testing.assert_array_equal(f, cube["f_ellipsoid_coverage"].values)
    assert (cube["method_undefined_count"].sel({"method": "wild", "n": 2}) == 60).all()


def test_a_campaign_without_methods_has_no_trace_of_them(tmp_path):
    plain = fill(campaign(region=None), tmp_path)
    assert (set(plain.children), set(plain.dims)) == ({"runs", "regions"}, {"noise", "n", "m"})
    with pytest.raises(InputError, match="--methods needs"):
        query(plain, methods=True)


@pytest.mark.filterwarnings("error")
def test_labels_blocks_and_additions_change_no_value_and_xarray_reads_them(cube, tmp_path):
    renamed = {"zz": OTHERS["wild"], "aa": OTHERS["iv_sps"]}
    fill(trial(n=40, method={"zz": OTHERS["wild"]}, power=None, replicates=20), tmp_path, 7)
    fill(trial(n=40, method=renamed, power=POWER | {"offsets": [0.04]}), tmp_path)
    grown = fill(trial(n=[40, 2], method=renamed), tmp_path)
    stored = xr.open_datatree(tmp_path, engine="zarr")
    assert stored["method"].values.tolist() == ["sps", "zz", "aa"]
    order = {"n": [2, 40], "offset": [-0.02, 0, 0.04]}
    for tree in (grown, stored):
        for path in ("methods/p_value", "methods/status", "power"):
            np.testing.assert_array_equal(
                tree[path].sel(order | {"method": ["sps", "zz", "aa"]}),
                cube[path].sel({"method": ["sps", "wild", "iv_sps"]}),
            )
    table = query(stored, methods=True).set_index(["n", "method", "offset"]).sort_index()
    assert table.equals(query(grown, methods=True).set_index(table.index.names).sort_index())


def test_adding_a_method_to_a_released_cube_touches_no_stored_chunk(tmp_path):
    with zipfile.ZipFile(packed := ROOT / "tests/frozen/format-1-slow.zarr.zip") as archive:
        archive.extractall(tmp_path)
    old, values = open_cube(packed), campaign_of(open_cube(packed)).to_dict()
    first = fill(Campaign.from_dict(values | {"method": {"wild": OTHERS["wild"]}}), tmp_path)
    for group in ("runs", "regions"):
        for name, variable in xr.open_zarr(ZipStore(packed), group=group).items():
            np.testing.assert_array_equal(first[group][name], variable)
    assert (first["method_coverage"].sel({"method": "sps"}) == old["coverage"]).all()
    more = prepare(Campaign.from_dict(values | {"method": FEW}), tmp_path)
    assert {(block.measure, block.part) for block in more.seconds} == {("methods", "iv_sps")}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"method": {"wild": OTHERS["wild"]}}, "leaving out method.iv_sps"),
        ({"method": FEW | {"wild": OTHERS["residual"]}}, "method.wild.resampling"),
        ({"power": POWER | {"offsets": [0.04]}}, "leaving -0.02 out of power.offsets"),
        ({"power": POWER | {"direction": [0, 1]}}, "power.direction"),
        ({"power": POWER | {"local": True}}, "power.local"),
        ({"methods": {"replicates": 2}}, "methods.replicates = 2"),
        ({"method": None, "power": None}, "leaving out the methods table"),
    ],
)
def test_a_change_to_stored_methods_is_refused(tmp_path, changes, words):
    fill(trial(n=12, replicates=3), tmp_path)
    with pytest.raises(InputError, match=words):
        prepare(trial(n=12, replicates=3, **changes), tmp_path)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"method": {"x": {"kind": "bootstrp"}}}, "did you mean bootstrap"),
        ({"method": {"x": {"kind": "bootstrap"}}}, "method.x.resampling is missing"),
        ({"method": {"x": {"kind": "sps", "block": 0}}}, "method.x.block must be at least 1"),
        ({"method": {"x": {"kind": "sandwich", "block": 2}}}, "block = 2 is an unknown key"),
        ({"method": {"sps": {"kind": "sps", "block": 2}}}, "built-in SPS"),
        ({"system": {"a": [-0.5]}, "power": None}, "method.iv_sps cannot be used"),
        ({"power": POWER | {"direction": [1]}}, "each of a1, b1"),
        ({"power": POWER | {"direction": {"a2": 1}}}, "direction.a2 is no parameter"),
        ({"power": POWER | {"direction": [0, 0]}}, "not all of them 0"),
        ({"power": POWER | {"offsets": [1, 1]}}, "twice"),
        ({"power": POWER | {"offsets": list(range(1, 65))}}, "past the limit"),
        ({"methods": {"replicates": 61}}, "methods.replicates = 61 exceeds"),
        ({"sweep": {"b": {"method": {"iv": {"block": [1, 2]}}}}}, "names no method"),
    ],
)
def test_a_mistake_is_named(changes, words):
    with pytest.raises(InputError, match=words):
        trial(**changes)


@pytest.mark.slow
def test_a_swept_method_equals_the_plain_one_and_replays(tmp_path):
    sweep = {"hold": {"method": {"iv_sps": {"block": [1, 3]}}}, "order": {"model": {"nb": [1, 2]}}}
    keys = {"n": 20, "replicates": 6, "power": POWER | {"direction": {"b1": 1}}}
    swept = fill(trial(sweep=sweep, **keys), tmp_path / "s")
    held = FEW | {"iv_sps": {"kind": "iv_sps", "block": 3}}
    plain = fill(trial(method=held, model={"nb": 2}, **keys), tmp_path / "p")
    p = swept["methods"]["p_value"].sel(hold=3, order=2)
    np.testing.assert_array_equal(p, plain["methods"]["p_value"])
    run = replay(swept, "laplace", 20, 20, 5, where={"hold": 3, "order": 2})
    assert (run.matches, list(run.values["p_value"])) == (True, ["sps", "iv_sps", "wild"])
    assert len(query(swept, methods=True, where={"hold": 1})) == 2 * 3 * 3
    assert len(report.plot_power(swept).axes) == 4


def test_a_job_array_computes_the_methods(tmp_path):
    work = start(loaded := trial(n=12, replicates=4), tmp_path / "c")
    ticket = Ticket.to(work.cube, "runs/status/side/share", None)
    work.cube.storage.put(ticket.marker, json.dumps([list(work.seconds.items())]).encode())
    assert array_task.main(json.dumps(ticket), "0") == array_task.main(json.dumps(ticket)) == 0
    assert_same_results(tmp_path / "c", fill(loaded, tmp_path / "here"))


def test_differences_are_paired(cube):
    table = query(cube, n=[40], methods=True, against="wild").set_index(["method", "offset"])
    rejected = (cube["methods"]["p_value"].sel(n=40, offset=0.04).squeeze() <= 0.05).astype(float)
    difference = (rejected.sel({"method": "sps"}) - rejected.sel({"method": "wild"})).values
    row = table.loc["sps", 0.04]
    assert row["power_difference"] == pytest.approx(difference.mean())
    assert row["power_difference_se"] == pytest.approx(stats.sem(difference))
    assert row["power_difference_se"] < np.hypot(row.power_se, table.power_se["wild", 0.04])


def test_the_limit_is_the_noncentral_chi_square(tmp_path):
    white, local = {"kind": "white", "variance": 2.0}, {"offsets": [0.3], "local": True}
    noise = {"a": LAPLACE, "b": NOISES["cauchy"]}
    loaded = trial(n=9, input=white, noise=noise, power=local | {"direction": [1, 0]}, method={})
    limit = query(fill(loaded, tmp_path), methods=True).set_index(["noise", "offset"]).power_limit
    noncentrality = 0.3**2 * (2.1 / (1 - 0.7**2)) / 0.1
    expected = stats.ncx2.sf(stats.chi2.ppf(0.95, 2), 2, noncentrality)
    assert limit["a"].tolist() == pytest.approx([0.05, expected], abs=0.005)
    assert limit["b"].isna().all()


def test_claims_are_held_to_theorem_one(own, sps, tmp_path):
    claim = {"exact_when": ["symmetric"]}
    methods = {
        "right": own("coin", **claim),
        "wrong": own("coin", arguments={"scale": 0.5}, **claim),
        "modest": own("coin", arguments={"scale": 0.4}),
    }
    noise = {"laplace": LAPLACE, "skewed": NOISES["exponential"]}
    fill(trial(n=6, replicates=1500, noise=noise, method=methods, power=None), tmp_path / "c")
    result = sps("verify", tmp_path / "c", "--json", "--tolerance", 0.03)
    rows = json.loads(result.out)
    found = {(v["noise"], v["method"]): v["verdict"] for v in rows if "method" in v}
    assert found == {
        ("laplace", "right"): "supported",
        ("laplace", "wrong"): "contradicted",
        ("laplace", "modest"): "outside_assumptions",
        **{("skewed", label): "outside_assumptions" for label in methods},
    }
    assert (result.status, rows[0]["verdict"]) == (4, "supported")


def test_a_failing_function_is_recorded_and_spoils_only_its_own_verdict(own, sps, tmp_path):
    methods = {"m": own("moody", exact_when=["symmetric"]), **FEW}
    cube = fill(trial(n=12, method=methods), tmp_path / "c")
    errors = " ".join(
        row["error"] for row in json.loads(sps("status", "c", "--json").out)["errors"]
    )
    for words in ("method.m: RuntimeError: no", "shape (3, 1)", "above 1", "returned None"):
        assert words in errors
    counts = cube["method_count"].squeeze()
    assert (
        counts.sel({"method": "m"}) + cube["failure_count"].item()
        == counts.sel({"method": "wild"})
        == 60
    )
    assert cube["method_undefined_count"].sel({"method": "m"}).all()
    table = sps("query", "c", "--methods", "--format", "json")
    failures = {row["method"]: row["method_failure_count"] for row in json.loads(table.out)}
    assert failures == {"sps": 0, "iv_sps": 0, "wild": 0, "m": cube["failure_count"].item()}
    assert "runs of the method m failed" in table.err
    assert "runs failed" in sps("verify", "c").err
    assert "m*" in [text.get_text() for text in report.plot_methods(cube).axes[0].get_yticklabels()]
    failed = {v.method: v.details["failed"] for v in verify(cube) if v.theorem == 1}
    assert [label for label, count in failed.items() if count] == ["m"]


@pytest.mark.parametrize("name", ["careless", "unseeded"])
def test_a_function_with_randomness_of_its_own_is_refused(own, tmp_path, name):
    with pytest.raises(InputError, match="global or unseeded"):
        prepare(trial(method={"x": own(name)}), tmp_path / "c")


def test_a_misspelt_argument_is_refused(own, tmp_path):
    with pytest.raises(InputError, match="unexpected keyword argument 'scael'"):
        prepare(trial(method={"x": own("coin", arguments={"scael": 1})}), tmp_path / "c")


def test_stored_p_values_survive_new_offsets_even_if_the_function_redraws(own, tmp_path, caplog):
    keys = {"n": 12, "replicates": 5, "method": {"x": own("redrawing")}}
    before = fill(trial(power=None, **keys), tmp_path / "c")["methods"]["p_value"].values
    after = fill(trial(**keys), tmp_path / "c")["methods"]["p_value"]
    np.testing.assert_array_equal(after.sel(offset=[0.0]), before)
    assert "same draws" in caplog.text


@pytest.mark.slow
def test_workers_give_the_same_cube_and_reading_it_imports_nothing(own, tmp_path):
    values = settings(method=FEW | {"x": own("coin")}, power=POWER, methods={"replicates": 9})
    file = write_toml(tmp_path / "c.toml", values)
    assert command("run", file, "--out", "w", "--workers", 2, "--block-size", 4).status == 0
    assert_same_results("w", fill(Campaign.from_file(file), "here"))
    run = ["replay", "w", "--noise", "laplace", "--n", 12, "--m", 20, "--replicate", 1]
    assert command(*run, "--allow-import").status == 0
    module = next(tmp_path.glob("own_*.py"))
    module.write_text(module.read_text().replace("rng.integers(m)", "rng.integers(m - 1)"))
    assert "the result of method.x is not the one" in command("run", file, "--out", "w").err
    module.write_text("raise SystemExit('imported')")
    assert "--allow-import" in command(*run).err
    for words in (["verify"], ["query", "--methods"], ["report", "--out", "r.html"]):
        assert command(words[0], "w", *words[1:]).status == 0


@pytest.mark.slow
def test_labels_stay_text_in_tables_and_figures(sps, tmp_path):
    methods = {label: {"kind": "sps", "block": i} for i, label in enumerate([*HOSTILE, "_x"], 2)}
    cube = fill(trial(n=40, replicates=8, method=methods), tmp_path / "c")
    assert sps("report", tmp_path / "c", "--out", tmp_path / "r.html").status == 0
    assert "<script>" not in (tmp_path / "r.html").read_text("utf-8")
    assert ",'=1+1," in sps("query", tmp_path / "c", "--methods", "--format", "csv").out
    assert "[/red]" in sps("query", tmp_path / "c", "--methods", "--columns", "power").out
    rows = report.plot_power(cube).axes[0].get_yticklabels()  # each a label and its coverage
    assert {text.get_text().rpartition(" ")[0] for text in rows} == {
        "sps",
        "<script>alert…cript>",
        *list(methods)[1:],
    }
    assert not any(text.get_parse_math() for text in rows)
    for few in (HOSTILE[:4], [*HOSTILE[4:], "_x"]):
        legend = report.plot_power(cube.sel({"method": ["sps", *few]})).legends[0]
        assert {text.get_text() for text in legend.get_texts()} == {"sps", "q/m", *few}


def test_long_labels_that_differ_at_their_ends_stay_apart_in_a_figure(tmp_path):
    methods = {
        f"sps_with_signs_held_over_blocks_of_{i}": {"kind": "sps", "block": i} for i in range(2, 8)
    }
    cube = fill(trial(n=40, replicates=8, method=methods), tmp_path / "c")
    rows = report.plot_power(cube).axes[0].get_yticklabels()
    names = [text.get_text().rpartition(" ")[0] for text in rows]
    assert names == ["sps", *(f"sps_with_sign…s_of_{i}" for i in range(2, 8))]


@pytest.mark.slow
def test_the_region_command_tests_by_any_method(sps):
    words = ["region", ROOT / "tests/cases/scope.csv", "--output", "2", "--input", "1"]
    words += ["--na", 1, "--nb", 1, "--json"]
    estimate = json.loads(sps(*words).out)["estimate"]
    for name in ("sps", "iv_sps", "permutation", "ellipsoid", "sandwich", "residual", "wild"):
        near = sps(*words, "--method", name, "--test", ",".join(map(repr, estimate)))
        far = sps(*words, "--method", name, "--test", "0.9,-50")
        assert [json.loads(result.out)["contains"] for result in (near, far)] == [True, False]
    assert json.loads(sps(*words, "--block", 3).out)["block"] == 3
    assert "--block has no effect" in sps(*words, "--method", "wild", "--block", 2).err
    assert "too few signs" in sps(*words, "--block", 30).err
    assert "never exact" in sps(*words, "--method", "wild", "--test", "0,0").err
    low, high = np.transpose(json.loads(sps(*words, "--method", "wild").out)["method_bounds"])
    assert ((low < estimate) & (estimate < high)).all()


BURST = NOISES["burst"]
LOOP = {"controller": {"numerator": [1.5]}, "input": {"kind": "white", "variance": 0.01}}
BLOCKS = {name: {"kind": kind, "block": 20} for name, kind in (("b", "sps"), ("ivb", "iv_sps"))}
#: From a separate NumPy program, with 20,000 runs: the noise, n, further keys, the coverage of
#: "sps" and of `OTHERS` and the further methods, and which of them are exact.
FIGURES = {
    "laplace": (LAPLACE, 40, {}, [0.952, 0.952, 0.951, 0.951, 0.909, 0.953, 0.949], [0, 1, 2]),
    "burst": (BURST, 40, {}, [0.949, 0.950, 0.887, 0.883, 0.943, 0.898, 0.957], [0, 1]),
    "skew": (NOISES["exponential"], 12, {}, [0.938, 0.943, 0.95, 0.938, 0.709, 0.942, 0.864], [2]),
    "feedback": (
        *(LAPLACE, 40, LOOP | {"method": {"loop": {"kind": "closed_loop_sps"}}}),
        *([0.936, 0.950, 0.958, 0.958, 0.909, 0.963, 0.961, 0.952], [1, 7]),
    ),
    "coloured": (
        *(NOISES["coloured"], 400, {"method": BLOCKS}),
        *([0.611, 0.859, 0.620, 0.567, 0.554, 0.614, 0.620, 0.936, 0.947], []),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", FIGURES)
def test_the_known_figures_are_reproduced(tmp_path, case):
    runs = int(os.environ.get("SPS_METHOD_RUNS", 4000))
    noise, n, keys, expected, exact = FIGURES[case]
    methods = OTHERS | keys.get("method", {})
    keys = keys | {"method": methods, "power": POWER | {"offsets": [0.04]}}
    cube = fill(trial(n=n, replicates=runs, noise={case: noise}, **keys), tmp_path)
    labels = ["sps", *methods]
    pairs = [(cube["method_coverage"], expected)]
    if case == "laplace":
        pairs += [
            (cube["power"].sel(offset=0.04), [0.535, 0.414, 0.488, 0.603, 0.701, 0.543, 0.57])
        ]
    for found, known in ((f.sel({"method": labels}).values.ravel(), np.array(k)) for f, k in pairs):
        errors = (found - known) / np.sqrt(known * (1 - known) * (1 / runs + 1 / 20_000))
        print(case, found.round(3), errors.round(1))
        assert np.abs(errors).max() < 4
    for label in (labels[i] for i in exact):
        p = cube["methods"]["p_value"].sel({"method": label, "offset": 0}).values.ravel()
        assert uniformity_p(np.bincount(np.rint(20 * p).astype(int) - 1, minlength=20)) > 1e-5
    claimed = [v for v in verify(cube) if v.theorem == 1 and v.verdict != "outside_assumptions"]
    assert {v.method or "sps" for v in claimed} == {labels[i] for i in exact}
