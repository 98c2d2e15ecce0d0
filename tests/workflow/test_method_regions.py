import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from pages import ROOT
from sps_workflow import Campaign, InputError, open_cube, query, replay, report
from sps_workflow.cube.tree import campaign_of
from sps_workflow.execution.planning.preparation import prepare
from support import assert_same_results, campaign, fill


def half_plane(data, theta, m, rng):
    return 1.0 * (theta[:, -1] > 0)


def nowhere(data, theta, m, rng):
    return np.zeros(len(theta))


METHODS = {"f": {"kind": "ellipsoid"}, "iv": {"kind": "iv_sps"}, "half": half_plane, "no": nowhere}
KEYS = {"n": [60], "method": METHODS, "methods": {"regions": 6}, "region": {"replicates": 6}}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    fill(campaign(**KEYS), path := tmp_path_factory.mktemp("sizes") / "c", block_size=4)
    return path


@pytest.mark.slow
def test_each_methods_regions_are_stored_and_paired_with_those_of_sps(path):
    cube = open_cube(path).isel(noise=0, n=0, m=0)
    own, regions = cube["method_regions"].to_dataset().load(), cube["regions"].to_dataset()
    volume = {label: own.volume.sel({"method": label}).values for label in ("sps", "f")}
    np.testing.assert_array_equal(volume["sps"], regions.volume)
    np.testing.assert_allclose(volume["f"], regions.f_ellipsoid_volume_cut, rtol=0.03)
    summary = cube.to_dataset().sel({"method": "f"})
    ratios = volume["f"] / volume["sps"]
    assert summary.method_volume_ratio == pytest.approx(stats.gmean(ratios))
    assert summary.method_volume_ratio_se == pytest.approx(
        stats.gmean(ratios) * stats.sem(np.log(ratios))
    )
    widths = (own.high - own.low).sel({"method": "f"}).median("replicate")
    np.testing.assert_allclose(summary.method_width, widths)
    centres = (own.high + own.low).sel({"method": "f"}) / 2
    assert (abs(centres - regions.estimate) < 0.02 * widths).all()
    plain = xr.open_datatree(path, engine="zarr")
    for group in ("/", "method_regions"):
        whole = open_cube(path)[group].to_dataset()
        xr.testing.assert_equal(plain[group].to_dataset().sel({"method": whole.method}), whole)


def test_unbounded_and_empty_regions_are_counted_and_enter_no_ratio(sps, path):
    table = query(path, methods=True).set_index("method")
    assert table.method_truncated_share.to_dict() == {"sps": 0, "f": 0, "half": 1, "iv": 0, "no": 0}
    assert table.method_empty_share.to_dict() == {"sps": 0, "f": 0, "half": 0, "iv": 0, "no": 1}
    assert table.method_volume_ratio[["half", "no"]].isna().all()
    assert (table.method_volume_ratio["sps"], table.method_width_b1["f"] > 0) == (1, True)
    result = sps("query", path, "--methods", "--columns", "method_volume_ratio", "--format", "csv")
    assert result.out.splitlines()[0].endswith("method_volume_ratio,method_coverage")
    assert "the method half are truncated or empty" in result.err
    assert "method_volume_ratio" not in query(path, methods=True, confidence=0.9)
    rows = pd.read_csv(io.StringIO(sps("query", path, "--regions", "--methods").out))
    assert (len(rows), rows.high_a1.count()) == (30, 24)


@pytest.mark.slow
def test_the_report_shows_size_beside_coverage(path, tmp_path):
    (axes,) = report.plot_method_sizes(path).axes
    assert (axes.get_xlabel(), len(axes.containers)) == ("coverage", 5)
    report.write_report(path, tmp_path / "r.html")
    assert 'id="method-sizes"' in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.slow
def test_a_swept_models_regions_resume_replay_and_keep_their_parameters(tmp_path):
    keys = {"n": [60], "method": {"f": METHODS["f"]}, "methods": {"regions": 3}, "region": None}
    swept = campaign(**keys, sweep={"order": {"model": {"na": [1, 2]}}})
    fill(swept, tmp_path / "c", block_size=2, blocks=5)
    cube = fill(swept, tmp_path / "c")
    assert_same_results(cube, fill(swept, tmp_path / "d"))
    assert cube["method_width"].isnull().sum(["noise", "n", "m", "method"]).values.tolist() == [
        [0, 2, 0],
        [0, 0, 0],
    ]
    run = replay(cube, "laplace", 60, 20, 1, where={"order": 1})
    assert (run.matches, set(run.values["method_regions"])) == (True, {"sps", "f"})
    changed = cube.copy()
    changed["method_regions/volume"] = 1.02 * cube["method_regions"]["volume"]
    assert not replay(changed, "laplace", 60, 20, 1, where={"order": 1}).matches
    sweep = {"order": {"model": {"na": [1, 2]}}}
    with pytest.raises(InputError, match=r"region\.max_pole = 0\.9 in place of 0\.999"):
        prepare(campaign(**keys | {"region": {"max_pole": 0.9}}, sweep=sweep), tmp_path / "c")


@pytest.mark.slow
@pytest.mark.parametrize("file", ["format-1-slow", "format-2"])
def test_they_can_be_added_to_a_released_cube(tmp_path, file):
    with zipfile.ZipFile(packed := ROOT / f"tests/frozen/{file}.zarr.zip") as archive:
        archive.extractall(tmp_path / "old")
    values = campaign_of(open_cube(packed)).to_dict() | {"methods": {"regions": 2}}
    added, fresh = (fill(Campaign.from_dict(values), tmp_path / name) for name in ("old", "new"))
    xr.testing.assert_equal(added["method_regions"], fresh["method_regions"])
    assert (added["method_region_count"] == 2).all()
    assert added["regions"]["extent"].equals(open_cube(packed)["regions"]["extent"])
    with pytest.raises(InputError, match=r"leaving out methods\.regions"):
        prepare(Campaign.from_dict(values | {"methods": {}}), tmp_path / "old")


def test_a_region_that_another_search_stored_replays_within_its_errors_and_says_so(sps):
    run = "--noise", "laplace", "--n", 400, "--m", 100, "--replicate", 0
    result = sps("replay", file := ROOT / "results" / "higher-order.zarr.zip", *run)
    assert (result.status, "only within their stated errors" in result.err) == (0, True)
    changed = (cube := open_cube(file)).copy()
    changed["regions/volume"] = 1.1 * cube["regions"]["volume"]
    assert not replay(changed, "laplace", 400, 100, 0).matches


def test_the_region_command_gives_a_methods_own_bounds(sps):
    model = "--output", "y", "--input", "u", "--na", 1, "--nb", 1, "--nk", 3, "--effort", 0
    words = "region", ROOT / "tests/cases/wrong-delay.csv", *model, "--method", "ellipsoid"
    found = json.loads(sps(*words, "--json").out)
    exact = np.array(found["f_ellipsoid_bounds"])
    assert np.abs((found["method_bounds"] - exact) / np.diff(exact)).max() < 0.005
    assert sps(*words).out.count("found") > sps(*words[:-2]).out.count("found")
