"""`sps init --from` and `sps run --from`."""

import json
import re
import shutil

import numpy as np
import pytest
import xarray as xr

from pages import ROOT
from sps_workflow import Campaign, InputError, campaign_from, compare, open_cube, query, run
from sps_workflow.cube.packing import pack
from sps_workflow.cube.storage import Storage
from sps_workflow.execution.planning.preparation import finish, prepare, start
from sps_workflow.execution.work.block import compute_block
from sps_workflow.report.tables import at_a_glance
from support import (
    HOSTILE,
    LAPLACE,
    assert_same_results,
    campaign,
    fill,
    messages,
    settings,
    write_toml,
)

FIELD = {
    "method": {"wild": {"kind": "bootstrap", "resampling": "wild"}},
    "power": {"direction": [1, 0], "offsets": [0.05]},
    "statistic": {"rank": {"function": "figures_of_runs:rank", "replicates": 9}},
}
MORE = FIELD | {"method": FIELD["method"] | {"a new one": {"kind": "lscr"}}, "m": 100}


def built(own, out, source, block_size=None):
    work = start(own, out, block_size, source=source)
    for block in work.seconds:
        compute_block(work.cube, block)
    finish(work.cube)
    return open_cube(out), work


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    fill(campaign(**FIELD, m=100), path := tmp_path_factory.mktemp("field") / "field.zarr", 25)
    return path


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    return fill(campaign(**MORE), tmp_path_factory.mktemp("fresh") / "c")


@pytest.mark.slow
@pytest.mark.parametrize(("packed", "block_size"), [(False, 7), (True, None)])
def test_only_what_is_added_is_computed_and_the_source_is_unchanged(
    source, fresh, tmp_path, packed, block_size
):
    if packed:
        pack(source, tmp_path / "field.zip")
    before = contents(source)
    origin = tmp_path / "field.zip" if packed else source
    cube, work = built(campaign(**MORE), tmp_path / "c", origin, block_size)
    assert {block.part for block in work.seconds} == {"a new one"}
    assert_same_results(cube, fresh)
    assert contents(source) == before


@pytest.mark.slow
def test_every_kind_of_addition_gives_the_fresh_cube(source, tmp_path):
    power = {"direction": [1, 0], "offsets": [0.05, -0.1]}
    noise = {"laplace": LAPLACE, "a": {"kind": "cauchy", "scale": 0.1}}
    own = campaign(**MORE | {"power": power}, noise=noise, n=[5, 12, 40], replicates=70)
    assert_same_results(built(own, tmp_path / "c", source)[0], fill(own, tmp_path / "f"))


@pytest.mark.slow
@pytest.mark.parametrize("writes", [0, 1, 150, 240, 300])
def test_an_interrupted_copy_never_looks_finished_and_resumes(
    source, sps, tmp_path, monkeypatch, writes
):
    put, left = Storage.put, iter(range(writes))

    def dying(self, key, content):
        if next(left, None) is None:
            raise KeyboardInterrupt
        put(self, key, content)

    with monkeypatch.context() as patch:
        patch.setattr(Storage, "put", dying)
        with pytest.raises(KeyboardInterrupt):
            start(campaign(**FIELD, m=100), tmp_path, 5, source=source)
    assert sps("status", tmp_path).status in (2, 3)
    cube, work = built(campaign(**FIELD, m=100), tmp_path, source)
    assert not work.seconds
    assert_same_results(cube, source)


def test_a_bad_source_is_refused_before_anything_is_written(source, sps, tmp_path):
    file, out = write_toml(tmp_path / "c.toml", settings(**MORE)), tmp_path / "out"
    damaged = shutil.copytree(source, tmp_path / "damaged")
    (damaged / "methods/p_value/c/0/1/0/1/0/2").write_bytes(b"")
    other = write_toml(tmp_path / "other.toml", settings(**MORE, seed=8))
    before = contents(source)
    for arguments, words in [
        ((file, "--from", tmp_path / "absent", "--out", out), "does not exist"),
        ((file, "--from", file, "--out", out), "not a cube"),
        ((file, "--from", damaged, "--out", out), "is damaged (methods/p_value"),
        ((other, "--from", source, "--out", out), "seed = 8 in place of 7"),
        ((file, "--from", source, "--out", source), "its own source"),
        ((file, "--from", source, "--out", source / "inner"), "its own source"),
    ]:
        result = sps("run", *arguments)
        assert (result.status, words in result.err, len(messages(result.err))) == (2, True, 1)
    assert sps("init", tmp_path / "new.toml", "--from", damaged).status == 2
    assert not out.exists()
    assert not (tmp_path / "new.toml").exists()
    assert contents(source) == before


@pytest.mark.slow
@pytest.mark.parametrize("name", ["format-1", "format-2", "format-3"])
def test_a_released_cube_gives_its_campaign_and_then_the_fresh_cube(sps, tmp_path, name):
    packed = ROOT / "tests" / "frozen" / f"{name}.zarr.zip"
    file = tmp_path / "mine.toml"
    assert sps("init", file, "--from", packed).status == 0
    assert "cannot be created" in sps("init", file, "--from", packed).err
    cube, work = built(Campaign.from_file(file), tmp_path / "c", packed)
    assert {block.measure for block in work.seconds} <= {"regions", "proofs"}
    fresh = fill(Campaign.from_file(file), tmp_path / "fresh")
    for group in ("runs", "regions"):
        xr.testing.assert_allclose(cube[group].to_dataset(), fresh[group].to_dataset())
    assert compare(cube, fresh).agree


@pytest.mark.slow
def test_the_file_brings_along_the_data_that_the_campaign_read(sps, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).normal(size=(40, 2))
    np.savetxt("u.csv", values, delimiter=";", header="p;q", comments="")
    keys = {
        "input": {"kind": "file", "file": "u.csv"},
        "sweep": {"rig": {"input": {"column": ["p", "q"]}}},
        "noise": dict.fromkeys(HOSTILE[:2], LAPLACE),
        "region": {"replicates": 1, "grid": 8, "max_pole": "inf"},
    }
    cube = fill(campaign(**keys), "c")
    (tmp_path / "u.csv").unlink()
    assert sps("init", "mine.toml", "--from", "c").status == 0
    assert_same_results(fill(Campaign.from_file("mine.toml"), "fresh"), cube)
    assert not prepare(campaign_from("c"), "c").seconds


def theirs(data, theta, m, rng):
    return np.full(len(theta), rng.random())


@pytest.mark.parametrize("workers", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_stored_method_needs_no_code_until_it_has_runs_to_compute(tmp_path, workers):
    keys = {"region": None, "method": {"theirs": lambda *given: theirs(*given)}}
    stored = fill(campaign(**keys), source := tmp_path / "theirs")
    own = campaign_from(source, method={"mine": {"kind": "sandwich"}})
    if workers:
        cube = run(own, tmp_path / "c", source=source, workers=workers)
    else:
        cube = built(own, tmp_path / "c", source)[0]
    assert cube["method_count"].sel(n=40).squeeze().values.tolist() == [60, 60, 60]
    assert compare(cube, stored).agree
    with pytest.raises(InputError, match=r"method\.theirs\.function"):
        prepare(campaign_from(source, replicates=61), tmp_path / "d", source=source)


@pytest.mark.slow
def test_functions_without_names_keep_their_own_runs(tmp_path):
    def entry(index):
        return lambda run: 1e-9 * run.data.estimate[index]

    stored = fill(campaign(statistic={"x": entry(0), "y": entry(1)}, region=None), tmp_path / "a")
    own = campaign_from(stored, statistic={"w": entry(-1), "y": {"function": entry(1)}})
    cube, work = built(own, tmp_path / "b", tmp_path / "a")
    assert {block.part for block in work.seconds} == {"w"}
    assert (
        cube["statistic_mean"]
        .sel(statistic="w", drop=True)
        .equals(stored["statistic_mean"].sel(statistic="y", drop=True))
    )
    result = compare(stored, fill(campaign(statistic={"x": entry(1)}, region=None), tmp_path / "c"))
    assert (result.agree, len(result.only_first)) == (True, 2)
    assert re.search(r"-\d\.\d+e-10 ± \de-1\d", str(at_a_glance(query(cube, statistics=True))))


@pytest.mark.parametrize(
    ("first", "second", "paired"),
    [(1.0, 1.0, True), (1.0, 2.0, False), (1.0, None, True), (None, 1.0, True)],
)
def test_a_nameless_function_of_an_earlier_release_pairs(tmp_path, first, second, paired):
    """Those cubes have its results on a trial record, and no digest."""
    own = campaign(statistic={"x": lambda run: run.data.estimate[0]}, region=None, replicates=4)
    cubes = [fill(own, tmp_path / name) for name in "ab"]
    for cube, trial in zip(cubes, (first, second), strict=True):
        if trial:
            del cube.attrs["code"]
            cube.attrs["fingerprint"][f"statistic.x at {tuple(own.orders)}"] = [trial, trial]
    assert (not compare(*cubes).only_first) == paired


def test_plan_counts_only_what_is_added(source, sps, tmp_path):
    file = write_toml(tmp_path / "c.toml", settings(**MORE))
    figures = json.loads(sps("plan", file, "--from", source, "--json").out)
    assert [figures[name] for name in ("runs", "regions", "methods")] == [0, 0, 120]
