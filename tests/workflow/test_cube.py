import json
import shutil
import warnings
import zipfile

import numpy as np
import pytest
import xarray as xr
import zarr
from scipy import stats

from sps_workflow import InputError, open_cube, replay
from sps_workflow.campaign import Scenario
from sps_workflow.execution.planning.preparation import prepare
from sps_workflow.simulation import Paths, fingerprint
from support import LAPLACE, NOISES, assert_same_results, campaign, fill, settings, write_toml

TWO = {"laplace": LAPLACE, "cauchy": NOISES["cauchy"]}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("cube") / "whole.zarr"
    fill(campaign(noise=TWO), path, block_size=25)
    return path


@pytest.fixture
def copy(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "copy.zarr")


def files(path):
    return {p.relative_to(path): p.read_bytes() for p in path.rglob("*") if p.is_file()}


def test_plain_xarray_reads_it_without_a_warning(whole):
    with warnings.catch_warnings(action="error"):
        tree = xr.open_datatree(whole, engine="zarr").load()
        groups = {name: xr.open_zarr(whole, group=name).load() for name in ("runs", "regions")}
        groups["/"] = xr.open_zarr(whole).load()
    assert_same_results(tree, whole)
    for group in groups.values():
        assert {"noise", "n", "m", "q", "nominal"} <= set(group.coords)
        assert all(variable.attrs["long_name"] for variable in group.variables.values())
    assert groups["/"].attrs["campaign"]["seed"] == 7


def test_the_summary_is_that_of_the_stored_runs(whole):
    cube = open_cube(whole).sel(noise="laplace", n=40, m=20)
    runs, regions = cube["runs"].to_dataset().load(), cube["regions"].to_dataset().load()
    interval = stats.binomtest(int((runs.true_rank <= 19).sum()), 60).proportion_ci()
    ratio, mu = regions.volume / regions.ellipsoid_volume, stats.chi2.ppf(0.95, 2)
    expected = {
        "run_count": 60,
        "region_count": 4,
        "coverage": (runs.true_rank <= 19).mean(),
        "coverage_low": interval.low,
        "coverage_high": interval.high,
        "ellipsoid_coverage": (runs.ellipsoid_statistic <= mu).mean(),
        "radius_median": regions.radius.median(),
        "volume_ratio": ratio.mean(),
        "volume_ratio_se": stats.sem(ratio),
        "inflation_mean": regions.extent.mean() / (0.1 * mu),
    }
    for name, value in expected.items():
        assert float(cube[name]) == pytest.approx(float(value)), name
    sps = Paths.of(campaign(), Scenario("laplace", 40, 20)).sps(2)
    region, run = sps.region(32, 0.999), regions.isel(replicate=2)
    inflated = sps.data.ellipsoid(variance=0.1, margin=max(0, region.extent - 0.1 * mu))
    assert runs.true_rank[2] == sps.rank([-0.7, 1.0])
    assert [run.volume, run.radius] == [region.volume, region.radius([-0.7, 1.0])]
    assert float(run.inflated_volume) == pytest.approx(inflated.volume)


@pytest.mark.parametrize("system", [{"a": [-0.7], "b": [1.0]}, {"a": [-1.5, 0.7], "b": [1.0, 0.5]}])
def test_a_run_in_a_block_of_any_size_is_that_run_by_itself(tmp_path, system):
    """Regions are simulated 32 at a time, and ranks are counted up to 16 copies at a time."""
    count = 35 if len(system["a"]) == 1 else 3
    own = campaign(system=system, n=60, m=[21, 40], replicates=70, region={"replicates": count})
    cube = fill(own, tmp_path / "whole", block_size=70)
    for size in (2, 33):
        assert_same_results(fill(own, tmp_path / str(size), block_size=size), cube)
    for m, replicate in ((21, 0), (40, count - 1)):
        assert replay(cube, "laplace", 60, m, replicate).differences == []


def test_results_do_not_depend_on_block_size_order_labels_or_company(whole, tmp_path):
    turned = campaign(noise=dict(reversed(TWO.items())), n=[40, 12])
    assert_same_results(fill(turned, tmp_path / "a", block_size=7), whole)
    alone = fill(campaign(noise={"renamed": LAPLACE}, n=40), tmp_path / "b")
    for group in ("runs", "regions"):
        expected = open_cube(whole)[group].to_dataset().sel(noise="laplace", n=[40], drop=True)
        xr.testing.assert_equal(alone[group].to_dataset().squeeze("noise", drop=True), expected)


def test_what_is_not_computed_is_not_a_result(sps, tmp_path):
    cube = fill(campaign(region=None), tmp_path / "c", block_size=25, blocks=1)
    assert cube["run_count"].values.ravel().tolist() == [0, 25]
    assert np.isnan(cube["coverage"].sel(n=12))
    assert int(xr.open_zarr(tmp_path / "c", group="runs").true_rank.count()) == 25
    status = sps("status", tmp_path / "c", "--json")
    assert status.status == 3
    assert [json.loads(status.out)[key] for key in ("complete", "done", "pending")] == [0, 25, 95]
    assert "pending: 35 runs of laplace, n = 40, m = 20" in sps("status", tmp_path / "c").out
    assert sps("pack", tmp_path / "c", "--out", tmp_path / "c.zip").status == 3
    assert sps("verify", tmp_path / "c").status == 3
    query = sps("query", tmp_path / "c")
    assert (query.status, "incomplete" in query.err) == (0, True)


@pytest.mark.parametrize("harm", ["deleted", "truncated", "emptied", "flipped"])
@pytest.mark.parametrize(
    "key", ["runs/true_rank/c/1/0/0/1", "runs/status/c/1/0/0/1", "regions/volume/c/1/0/0/0"]
)
@pytest.mark.slow
def test_a_damaged_chunk_is_named_never_counted_and_recomputed(sps, whole, copy, harm, key):
    content = (copy / key).read_bytes()
    (copy / key).unlink()
    flipped = content[:15] + bytes([content[15] ^ 1]) + content[16:]
    if harm != "deleted":
        (copy / key).write_bytes({"truncated": content[:-5], "emptied": b""}.get(harm, flipped))
    result, cube = sps("status", copy), open_cube(copy)
    assert (result.status, f"damaged: {key}" in result.out) == (3, True)
    counts = int(cube["run_count"].sum()), int(cube["region_count"].sum())
    assert counts == ((215, 16) if key.startswith("runs") else (240, 12))
    assert len(prepare(campaign(noise=TWO), copy).seconds) == 1
    assert_same_results(fill(campaign(noise=TWO), copy), whole)


@pytest.mark.parametrize("key", ["coverage/c/0/0/0", "runs/noise/c/0"])
def test_a_damaged_summary_or_coordinate_is_named_and_rewritten(sps, whole, copy, key):
    (copy / key).write_bytes((copy / key).read_bytes()[:-1])
    result = sps("status", copy)
    assert (result.status, f"damaged: {key}" in result.out) == (3, True)
    fill(campaign(noise=TWO), copy)
    assert files(copy) == files(whole)


def test_an_extension_computes_only_what_is_new_and_equals_a_fresh_run(copy, tmp_path):
    larger = campaign(
        noise=TWO | {"burst": NOISES["burst"]},
        n=[12, 20, 40],
        m=[20, 40],
        replicates=70,
        region={"replicates": 5, "grid": 32},
    )
    assert sum(prepare(larger, copy).found.todo.values()) == 18 * 75 - 4 * 64
    fresh = fill(larger, tmp_path / "fresh")
    assert_same_results(fill(larger, copy), fresh)
    plain = xr.open_zarr(copy, group="runs").sortby(["noise", "n", "m"])
    xr.testing.assert_equal(plain, fresh["runs"].to_dataset())


def test_regions_can_be_added_later(whole, tmp_path):
    fill(campaign(noise=TWO, region=None), tmp_path / "c")
    assert_same_results(fill(campaign(noise=TWO), tmp_path / "c"), whole)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"seed": 8}, "seed = 8 in place of 7"),
        ({"confidence": 0.9}, "confidence = 0.9"),
        ({"system": {"a": [-0.6], "b": [1.0]}}, "system.a = [-0.6]"),
        ({"input": {"kind": "white", "variance": 1.0}}, "input.kind"),
        ({"noise": TWO | {"laplace": LAPLACE | {"variance": 0.2}}}, "noise.laplace.variance"),
        ({"noise": {"laplace": LAPLACE}}, '"cauchy" out of noise'),
        ({"n": [40, 80]}, "12 out of n"),
        ({"replicates": 59}, "replicates = 59"),
        ({"region": None}, "region table"),
        ({"region": {"replicates": 4, "grid": 64}}, "region.grid = 64"),
    ],
)
def test_a_change_that_would_alter_results_is_refused(sps, copy, tmp_path, changes, words):
    before = files(copy)
    path = write_toml(tmp_path / "c.toml", settings(**{"noise": TWO} | changes))
    result = sps("run", path, "--out", copy)
    assert (result.status, words in result.err) == (2, True), result.err
    assert files(copy) == before


def test_other_random_streams_are_refused(copy, monkeypatch):
    monkeypatch.setattr(fingerprint, "_LENGTH", 255)
    with pytest.raises(InputError, match="random stream"):
        prepare(campaign(noise=TWO), copy)


def test_a_path_that_holds_something_else_is_left_alone(sps, tmp_path):
    path = write_toml(tmp_path / "c.toml", settings())
    zarr.create_group(tmp_path / "other.zarr")
    before = files(tmp_path)
    for out in (tmp_path, path, path / "below", tmp_path / "other.zarr", "ftp://127.0.0.1/c"):
        assert sps("run", path, "--out", out).status == 2
        assert sps("status", out).status == 2
    assert files(tmp_path) == before


def test_a_later_format_asks_for_an_upgrade(sps, copy):
    root = json.loads((copy / "zarr.json").read_text())
    root["attributes"]["format_version"] += 1
    (copy / "zarr.json").write_text(json.dumps(root))
    assert "upgrade" in sps("query", copy).err


def test_a_packed_cube_reads_like_its_folder(sps, whole, tmp_path):
    packed = tmp_path / "c.zarr.zip"
    assert sps("pack", whole, "--out", packed).status == 0
    assert_same_results(packed, whole)
    for name in ("status", "query", "verify"):
        assert sps(name, packed) == sps(name, whole)
    with zarr.storage.ZipStore(packed) as store, warnings.catch_warnings(action="error"):
        assert_same_results(xr.open_datatree(store, engine="zarr").load(), whole)
    with zipfile.ZipFile(packed) as archive:
        archive.extractall(tmp_path / "unzipped")
    assert not prepare(campaign(noise=TWO), tmp_path / "unzipped").seconds
    (tmp_path / "notes.zip").write_text("mine")
    assert sps("pack", whole, "--out", tmp_path / "notes.zip").status == 2


def test_degenerate_runs_are_done_and_counted(tmp_path):
    silent = {"silent": NOISES["sparse"] | {"density": 1e-12}}
    cube = fill(campaign(n=[2, 12], noise=silent), tmp_path / "c")
    assert (cube["run_count"] == 60).all()
    assert (cube["ellipsoid_undefined_count"] == 60).all()
    assert (cube["region_undefined_count"] == 4).all()
    assert not cube["failure_count"].any()
    assert cube["volume_ratio"].isnull().all()


def test_a_run_that_raises_is_recorded_and_the_others_go_on(sps, tmp_path):
    unstable = campaign(system={"a": [-3.0], "b": [1.0]}, n=[12, 1000], region=None)
    cube = fill(unstable, tmp_path / "c")
    assert cube["run_count"].values.ravel().tolist() == [60, 0]
    assert cube["failure_count"].values.ravel().tolist() == [0, 60]
    assert sps("pack", tmp_path / "c", "--out", tmp_path / "c.zip").status == 0
    result = sps("status", tmp_path / "c.zip")
    assert result.status == 1
    assert "60 runs of laplace, n = 1000, m = 20: OverflowError" in result.out
