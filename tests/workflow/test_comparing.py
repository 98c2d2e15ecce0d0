import json
import shutil

import numpy as np
import pytest

from sps_core.models.arx.batch import ArxBatch
from sps_workflow import InputError, compare, open_cube
from sps_workflow.cube.layout import Block
from sps_workflow.cube.store import Cube
from sps_workflow.measures import regions
from support import LAPLACE, campaign, fill

METHODS = {
    "method": {"x": {"kind": "sandwich"}},
    "power": {"direction": [1, 0], "offsets": [0.05]},
}
MANY = {"n": 20, "replicates": 20_000, "region": None}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    fill(campaign(**METHODS), path := tmp_path_factory.mktemp("first") / "c", 25)
    return path


@pytest.mark.slow
def test_scenarios_pair_by_definition_and_the_rest_is_listed(sps, path, tmp_path):
    keys = {
        "noise": {"renamed": LAPLACE, "laplace": LAPLACE | {"variance": 0.2}},
        "method": {"y": {"kind": "sandwich"}, "x": {"kind": "ellipsoid"}},
        "power": {"direction": {"a1": 0.5}, "offsets": [0.1]},
    }
    fill(campaign(**keys, n=40, replicates=45, region=None), tmp_path, 7)
    result = sps("compare", path, tmp_path, "--json")
    found = json.loads(result.out)
    assert (result.status, found["agree"], found["scenarios"]) == (0, True, 1)
    assert [check["runs"] for check in found["checks"]] == [45] * 5
    assert found["only_first"] == [
        "the scenario laplace, n = 12, m = 20",
        "regions, in 1 shared scenario",
    ]
    assert "the scenario laplace, n = 40, m = 20" in found["only_second"]
    assert "methods, method x, offset 0.1, in 1 shared scenario" in found["only_second"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measure", "part", "name", "change", "agrees"),
    [
        ("runs", None, "true_rank", lambda rank: rank % 20 + 1, False),
        ("runs", None, "ellipsoid_statistic", lambda x: x * (1 + 1e-5), False),
        ("runs", None, "ellipsoid_statistic", lambda x: x * (1 + 1e-7), True),
        ("regions", None, "volume", lambda x: x * 1.02, False),
        ("regions", None, "volume", lambda x: x * 1.002, True),
        ("methods", "x", "p_value", lambda p: p / 2, False),
    ],
)
def test_one_changed_run_is_found(sps, path, tmp_path, measure, part, name, change, agrees):
    cube = Cube.open(shutil.copytree(path, tmp_path / "c"))
    contents = cube.read(block := Block(measure, cube.layout.scenarios[1], 0, part))
    contents.values[name][3] = change(contents.values[name][3])
    cube.write(block, contents)
    result = sps("compare", path, tmp_path / "c")
    assert result.status == (0 if agrees else 4)
    assert agrees != (f"replicate 3 has {name}" in " ".join(result.out.split()))


def test_a_shift_in_coverage_of_two_in_a_hundred_is_found(tmp_path, monkeypatch):
    first, honest = (fill(campaign(**MANY, seed=seed), tmp_path / str(seed)) for seed in (1, 2))
    assert compare(first, honest).agree
    ranks, rng = ArxBatch.ranks, np.random.default_rng(0)

    def shifted(*arguments):
        own = ranks(*arguments)
        return np.where(rng.random(len(own)) < 0.02 / 0.95, 20, own)

    monkeypatch.setattr(ArxBatch, "ranks", shifted)
    checks = compare(first, fill(campaign(**MANY, seed=3), tmp_path / "3")).checks
    assert checks["figure"][~checks["agrees"]].tolist() == ["coverage"]


@pytest.mark.slow
def test_regions_that_are_too_large_are_found(tmp_path, monkeypatch):
    keys = {"n": 60, "replicates": 300, "region": {"grid": 16}}
    first, figures = fill(campaign(**keys), tmp_path / "a"), regions._with_ellipsoids
    monkeypatch.setattr(
        regions,
        "_with_ellipsoids",
        lambda *x: (own := figures(*x)) | {"volume": 1.4 * own["volume"]},
    )
    checks = compare(first, fill(campaign(**keys, seed=1), tmp_path / "b")).checks
    assert checks["subject"][~checks["agrees"]].tolist() == ["regions"]


def test_another_confidence_is_recounted_and_its_regions_are_not_paired(path, tmp_path):
    result = compare(path, fill(campaign(**METHODS, seed=1, confidence=0.5), tmp_path))
    assert result.agree
    assert result.only_first == result.only_second == ["regions, in 2 shared scenarios"]


def test_nothing_pairs_across_systems_or_across_fixed_inputs(sps, path, tmp_path):
    fill(campaign(system={"a": [-0.6], "b": [1.0]}, region=None), tmp_path / "other")
    result = sps("compare", path, tmp_path / "other")
    assert (result.status, result.out) == (2, "")
    fixed = {"input": {"kind": "white", "variance": 1.0, "fixed": True}, "region": None}
    cubes = [fill(campaign(**fixed, seed=seed), tmp_path / str(seed)) for seed in (1, 2)]
    with pytest.raises(InputError, match="fixed random input"):
        compare(*cubes)


def test_an_unfinished_cube_is_compared_as_far_as_it_goes(sps, path, tmp_path):
    fill(campaign(**METHODS), tmp_path, 10, blocks=2)
    result = sps("compare", path, tmp_path)
    assert (result.status, "They agree" in result.out, "incomplete" in result.err) == (
        3,
        True,
        True,
    )
    assert compare(open_cube(path).sel(n=[40]), tmp_path).agree
