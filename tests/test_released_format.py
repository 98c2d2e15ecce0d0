"""tests/frozen/ holds a cube of each format, as its release stored it. Never rebuild one."""

import zipfile

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from pages import ROOT
from sps_workflow import Campaign, open_cube, query, replay
from sps_workflow.campaign.sources import Origin
from sps_workflow.cube.store import Cube
from sps_workflow.cube.tree import campaign_of
from sps_workflow.execution.planning.preparation import prepare
from support import assert_same_results, fill

#: slow-pole.toml with 12 replicates, and step.toml at n = 100 with 6, in blocks of 5.
SLOW_POLE, STEP = (ROOT / "tests" / "frozen" / f"format-1-{n}.zarr.zip" for n in ("slow", "step"))


def unzip(packed, folder):
    with zipfile.ZipFile(packed) as archive:
        archive.extractall(folder)
    return folder


def again(packed, **changes):
    values = campaign_of(open_cube(packed)).to_dict()
    return Campaign.from_dict(values | changes, origin=Origin())


def uncut_ratio(cube):
    regions = cube["regions"].to_dataset()
    return (regions.volume / regions.ellipsoid_volume).mean("replicate").values


def test_a_cube_without_cut_volumes_is_complete_and_says_that_its_ratios_are_uncut(sps, tmp_path):
    folder, cube = unzip(SLOW_POLE, tmp_path / "c"), open_cube(SLOW_POLE)
    assert sps("status", folder).status == sps("verify", folder).status == 0
    assert (cube["uncut_count"] == 12).all()
    assert cube["clipped_share"].isnull().all()
    np.testing.assert_allclose(cube["volume_ratio"], uncut_ratio(cube))
    growth = 2 * stats.f.ppf(0.95, 2, cube["n"].values - 2) / stats.chi2.ppf(0.95, 2)
    np.testing.assert_allclose(cube["f_volume_ratio"].squeeze(), uncut_ratio(cube).ravel() / growth)
    assert "ellipsoids that are not" in sps("query", folder).err
    assert "not cut at max_pole" in " ".join(sps("verify", folder, "--all").out.split())
    assert sps("pack", folder, "--out", tmp_path / "c.zip").status == 0
    assert_same_results(tmp_path / "c.zip", cube)
    plain = xr.open_datatree(folder, engine="zarr")
    assert query(plain, margin=1.0).margin_ratio.equals(query(cube, margin=1.0).margin_ratio)


def test_no_summary_mixes_cut_and_uncut_volumes(tmp_path):
    folder = unzip(SLOW_POLE, tmp_path / "c")
    cube = fill(again(SLOW_POLE), folder, blocks=1)
    assert cube.attrs["complete"]
    assert sorted(cube["uncut_count"].values.ravel()) == [7, 12]
    np.testing.assert_allclose(cube["volume_ratio"], uncut_ratio(cube))


@pytest.mark.slow
def test_running_again_adds_the_cut_volumes_and_keeps_what_was_stored(tmp_path):
    folder, old = unzip(SLOW_POLE, tmp_path / "c"), open_cube(SLOW_POLE)
    larger = again(SLOW_POLE, replicates=14, n=[25, 50, 100])
    cube, fresh = fill(larger, folder), fill(larger, tmp_path / "fresh")
    xr.testing.assert_allclose(cube.to_dataset(), fresh.to_dataset(), rtol=0.01)
    kept = cube["regions"].to_dataset().sel(n=[25, 100]).isel(replicate=slice(12))
    for name in ("volume", "extent", "radius", "estimate", "truncated"):
        assert kept[name].equals(old["regions"][name])
    # From now on an absent chunk of them is a lost one.
    assert Cube.open(folder).layout.oldest_format == cube.attrs["format_version"] == 3
    (folder / "regions/clipped/c/0/0/0/0").unlink()
    assert not open_cube(folder).attrs["complete"]


@pytest.mark.slow
def test_running_again_corrects_an_unbounded_region_that_passed_as_bounded(tmp_path):
    old = open_cube(STEP)
    assert (old["volume_ratio"].item() > 1000, old["wild_count"].item()) == (True, 1)
    assert not replay(old, "gaussian", 100, 100, 5).matches
    cube = fill(again(STEP), unzip(STEP, tmp_path / "c"))
    assert cube["truncated_share"].item() == 1


@pytest.mark.parametrize("version", [2, 3])
def test_a_swept_cube_opens_whole_and_replays(tmp_path, version):
    cube = open_cube(packed := ROOT / "tests" / "frozen" / f"format-{version}.zarr.zip")
    assert (cube.attrs["format_version"], cube.attrs["complete"]) == (version, True)
    stored = xr.open_datatree(unzip(packed, tmp_path), engine="zarr")
    for group in cube.groups:
        kept = stored[group].to_dataset()
        xr.testing.assert_allclose(kept, cube[group].to_dataset()[list(kept)], rtol=1e-12)
    for where in ({"pole": 0.5, "loop": "open"}, {"pole": 0.99, "loop": "closed"}):
        assert replay(cube, "laplace", 25, 20, 1, where=where).differences == []
    needed = {block.measure for block in prepare(again(packed), tmp_path).seconds}
    assert needed == ({"regions"} if version == 2 else set())


def test_running_a_cube_of_format_2_again_adds_the_f_ellipsoid_and_keeps_the_rest(sps, tmp_path):
    old = open_cube(packed := ROOT / "tests" / "frozen" / "format-2.zarr.zip")
    assert old["f_volume_ratio"].isnull().all()
    assert "no f_volume_ratio" in sps("query", packed).err
    cube, fresh = (
        fill(again(packed), unzip(packed, tmp_path / "c")),
        fill(again(packed), tmp_path / "f"),
    )
    kept, name = cube["regions"].to_dataset(), "f_ellipsoid_volume_cut"
    assert kept.drop_vars(name).equals(old["regions"].to_dataset().drop_vars(name))
    xr.testing.assert_allclose(kept[name], fresh["regions"][name])
    assert cube["f_volume_ratio"].notnull().all()
    assert not prepare(again(packed), tmp_path / "c").seconds
