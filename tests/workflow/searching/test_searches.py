"""Searches on real campaigns, and `--precision`."""

import json
import subprocess

import numpy as np
import pytest

from sps_workflow import Campaign, InputError, open_cube, run, search
from sps_workflow.searching.figures import Figure, interval
from sps_workflow.searching.rounds import Question
from support import (
    COMMAND,
    NOISES,
    assert_same_results,
    campaign,
    fill,
    settings,
    wait_for,
    write_toml,
)

GAUSSIAN = {"x": {"kind": "gaussian", "variance": 1.0}}
POLE = {"minimise": "f_ellipsoid_coverage", "between": {"system": {"a": [[-1.0], [0.0]]}}}
POLES = {"n": 25, "system": None, "input": None, "model": {"intercept": True}, "region": None}
POLES |= {"noise": GAUSSIAN, "replicates": 20_000, "search": POLE | {"runs": 500_000}}
SMALL = POLES | {"replicates": 200, "search": POLE | {"runs": 5000}}


@pytest.mark.slow
def test_the_ellipsoid_covers_least_at_the_unit_root(tmp_path):
    found = search(campaign(**POLES), tmp_path)
    assert found.point["system.a"][0] < -0.985
    assert abs(found.value - 0.840) < 0.015
    assert found.interval[0] < found.value < found.interval[1] < found.interval[0] + 0.011
    first = found.trail.query("round == 1")
    for pole, known in ((0, 0.957), (-0.9, 0.897)):
        near = first[abs(first["system.a[0]"] - pole) < 0.03]
        assert near["value"].mean() == pytest.approx(known, abs=0.025)
    assert found.runs <= 500_000


@pytest.mark.slow
def test_the_least_n_for_a_power_is_the_known_one(tmp_path):
    question = {"least": "n", "such_that": "power >= 0.8", "runs": 60_000}
    question |= {"where": {"method": "textbook"}, "between": {"n": [20, 400]}}
    keys = {"n": None, "system": {"b": [1.0], "nk": 0}, "input": {"kind": "white", "variance": 1.0}}
    keys |= {"method": {"textbook": {"kind": "ellipsoid"}}, "noise": GAUSSIAN, "region": None}
    keys |= {"power": {"direction": {"b1": 1}, "offsets": 0.3}, "replicates": 2000}
    found = search(settings(**keys, search=question), tmp_path)
    assert 75 < found.interval[0] <= min(91, found.point["n"])
    assert max(91, found.point["n"]) <= found.interval[1] < 110
    assert (found.value, found.scenario["offset"]) == (pytest.approx(0.8, abs=0.05), 0.3)


@pytest.mark.slow
def test_a_planted_counterexample_is_found_contradicted_and_left_to_be_run(sps, tmp_path):
    keys = {"n": 5, "m": None, "region": None, "replicates": 1500}
    keys |= {"statistic": {"u.1": {"function": "figures_of_runs:dented"}}}
    keys |= {
        "claim": {"mine": {"kind": "bound", "value": "u.1", "at_most": 0.95, "probability": 0.95}}
    }
    between = {"statistic": {"u.1": {"arguments": {"x": [0, 1.0]}}}}
    file = write_toml(
        tmp_path / "a.toml",
        settings(**keys, search={"minimise": "mine", "runs": 16_000, "between": between}),
    )
    result = sps("search", file, "--out", out := tmp_path / "out", "--json")
    found = json.loads(result.out)
    assert (result.status, found["verdicts"][0]["verdict"]) == (4, "contradicted")
    assert abs(found["point"]["statistic.u.1.arguments.x"] - 0.3) < 0.04
    assert found["value"] == found["verdicts"][0]["details"]["share"]
    assert Campaign.from_file(out / "found.toml").seed != settings()["seed"]
    assert_same_results(run(out / "found.toml", tmp_path / "again"), out / "found.zarr")
    assert not list(out.glob("*.py"))  # its module does not stand beside the file
    assert (out / "trail.png").stat().st_size > 10_000


@pytest.mark.slow
def test_an_honest_method_is_not_contradicted_at_its_worst_point(tmp_path):
    """The worst of the rounds lies low, and the fresh runs do not."""
    keys = SMALL | {"search": SMALL["search"] | {"minimise": "coverage"}, "replicates": 2000}
    keys["search"]["runs"] = 7000
    each = [search(campaign(**keys, seed=seed), tmp_path / str(seed)) for seed in range(4)]
    assert not any(v.verdict == "contradicted" for found in each for v in found.verdicts)
    assert np.mean([found.value for found in each]) == pytest.approx(0.95, abs=0.01)


@pytest.mark.slow
def test_a_search_that_is_killed_and_resumed_on_two_workers_gives_the_same_answer(tmp_path):
    between = {"n": [5, 50], "controller": {"numerator": [[-1.0], [3.0]]}}
    keys = {"noise": {"a": NOISES["laplace"], "b": NOISES["uniform"]}, "region": None}
    question = {"maximise": "coverage", "runs": 4000, "between": between}
    file = write_toml(tmp_path / "a.toml", settings(**keys, search=question))
    expected = search(file, tmp_path / "calm")
    process = subprocess.Popen([*COMMAND, "search", file, "--out", out := tmp_path / "killed"])
    wait_for(lambda: any(out.glob("rounds/round-3*")))
    process.kill()
    assert process.wait() < 0
    found = search(file, out, workers=2)
    assert (found.point, found.value, found.runs) == (expected.point, expected.value, expected.runs)
    assert found.trail.equals(expected.trail)
    assert_same_results(out / "found.zarr", tmp_path / "calm" / "found.zarr")
    assert (found.illegal > 0, "closed loop unstable" in found.remarks[-1]) == (True, True)


def test_a_true_or_false_statistic_is_a_share_even_where_it_is_always_true(tmp_path):
    statistic = {"x": {"function": "figures_of_runs:odd", "arguments": {"value": 1}}}
    statistic["y"] = {"function": "figures_of_runs:draw"}
    loaded = campaign(n=12, region=None, statistic=statistic)
    table = Figure(loaded, "statistic_mean", {}).read(fill(loaded, tmp_path))
    (low, other), _ = interval(table)
    assert low == pytest.approx(0.025 ** (1 / 60))
    assert other == pytest.approx(table["value"][1] - 1.96 * table["error"][1], rel=1e-4)


def question(**keys):
    return SMALL | {"search": {k: v for k, v in (SMALL["search"] | keys).items() if v is not None}}


LEAST = {"minimise": None, "least": "n", "such_that": "coverage >= 0.9", "between": {"n": [5, 50]}}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (question(between={"system.a": [[0.0], [-1.0]]}), "is empty"),
        (question(between={"system.a": [[0.0], [0.0]]}), "is empty"),
        (question(between={"system.a": [[0.0], [0.1, 0.2]]}), "two lists of one shape"),
        (question(between={"system.a": [0.0, 0.1, 0.2]}), "its lower and its upper end"),
        (question(between={"m": [20, 40]}), "search.between.m cannot vary"),
        (question(between={"noise.y.variance": [1, 2]}), "names no noise"),
        (question(between={"system.aa": [0.1, 0.2]}), "is an unknown key"),
        (question(between={"system.c": [[2.0], [3.0]]}) | {"system": {"c": 0.1}}, "found legal"),
        (question(minimise="coverag"), "did you mean coverage?"),
        (question(minimise="volume_ratio"), "that region.replicates counts"),
        (
            question(**LEAST | {"such_that": "coverage >= 80"}) | {"system": {"a": 0.1}},
            "between 0 and 1",
        ),
        (question(maximise="coverage"), "maximise is one too many"),
        (question(where={"method": "a"}), "search.where.method is no dimension"),
        (
            question(minimise="coverage", where={"method": "a"})
            | {"method": {"a": {"kind": "ellipsoid"}}},
            "such as method_coverage",
        ),
        (question(where={"noise": "y"}), "is not there; choose from x"),
        (question(runs=1000), "use at least 1267"),
        (question(**LEAST | {"such_that": "coverage = 1"}), "write a variable, >= or <="),
        (question(**LEAST | {"least": "m"}), "needs a range of one number for that key"),
        (
            question(**LEAST | {"such_that": "run_count > 1"}) | {"system": {"a": 0.1}},
            "no standard error",
        ),
        (SMALL | {"search": None, "system": {"a": 0.1}}, "has no [search] table"),
    ],
)
def test_what_cannot_be_searched_is_refused_before_anything_runs(sps, tmp_path, keys, words):
    result = sps(
        "search", write_toml(tmp_path / "a.toml", settings(**keys)), "--out", tmp_path / "s"
    )
    assert (result.status, words in " ".join(result.err.split())) == (2, True), result.err
    assert not (tmp_path / "s").exists()


def test_a_folder_that_holds_anything_else_is_refused(sps, tmp_path):
    first = search(campaign(**SMALL), tmp_path / "s")
    assert search(campaign(**SMALL), tmp_path / "s").trail.equals(first.trail)
    for out, words in ((tmp_path / "s", "another search"), (tmp_path, "no search")):
        with pytest.raises(InputError, match=words):
            search(campaign(**SMALL, seed=1), out)
    file = write_toml(tmp_path / "a.toml", settings(**SMALL))
    assert "use `sps search " in sps("run", file, "--out", tmp_path / "c").err
    assert first.runs <= json.loads(sps("plan", file, "--json").out)["runs"] + 50 <= 5050


def test_a_round_keeps_within_the_limit_on_scenarios():
    keys = question(runs=10**9) | {"n": list(range(10, 110)), "m": [20, 40]}
    assert Question(campaign(**keys)).strategy.rounds[0][0] == 32


def test_ranges_move_each_number_by_itself_and_keep_whole_ones_whole():
    between = {
        "system": {"b": [[1, 0], [1, 2]], "nk": [1, 5]},
        "input.innovation_variance": [0.01, 100],
    }
    space = Question(campaign(search=POLE | {"runs": 10**5, "between": between})).space
    point = space.point(np.array([0.25, 0.25, 0.6]))
    assert point == {"input.innovation_variance": 0.1, "system.b": [1, 0.5], "system.nk": 3}


@pytest.mark.slow
def test_precision_gives_each_share_about_that_half_width(sps, tmp_path):
    keys = {"n": 20, "replicates": None, "region": {"replicates": 2}}
    keys |= {"power": {"direction": {"a1": 1}, "offsets": 0.06}}
    file = write_toml(tmp_path / "a.toml", settings(**keys))
    planned = json.loads(sps("plan", file, "--precision", 0.01, "--json").out)["replicates"]
    assert not list(tmp_path.glob("*.zarr"))
    out = tmp_path / "c.zarr"
    assert sps("run", file, "--out", out, "--precision", 0.01).status == 0
    cube = open_cube(out)
    assert (cube["run_count"].item(), cube["region_count"].item()) == (planned, 2)
    assert 0.0085 < 1.96 * cube["power_se"].max() < 0.0103
    assert sps("run", file, "--out", out, "--precision", 0.05).status == 0
    assert "not valid" in sps("run", file, "--out", out, "--precision", 2).err
