import json
import zipfile

import numpy as np
import pytest
import xarray as xr

from pages import ROOT
from sps_workflow import Campaign, InputError, open_cube, replay, report, verify
from sps_workflow.cube.tree import campaign_of
from sps_workflow.execution.planning.preparation import prepare
from sps_workflow.measures.proofs import Proofs
from support import assert_same_results, campaign, command, fill, settings, write_toml

KEYS = {"n": [6, 40], "proof": {"replicates": 3, "effort": 0.1}}


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    return fill(campaign(**KEYS), tmp_path_factory.mktemp("proofs") / "c")


def test_proofs_enclose_the_regions_and_are_summarised(cube):
    proofs = cube["proofs"].to_dataset().sel(n=40)
    regions = cube["regions"].to_dataset().sel(n=40).isel(replicate=slice(3))
    np.testing.assert_array_equal(proofs.searched_extent, regions.extent)
    assert (proofs.proved_extent > proofs.found_extent).all()
    assert (proofs.found_extent >= regions.extent).all()
    assert (proofs.proved_radius > regions.radius).all()
    assert cube["proved_share"].values.ravel().tolist() == [0, 1]
    median = np.median(proofs.proved_extent / regions.extent * regions.inflation)
    assert cube["proved_inflation_median"].values.ravel() == pytest.approx([np.inf, median])
    assert (
        replay(cube, "laplace", 40, 20, 2).values["proved_extent"] == proofs.proved_extent[0, 0, 2]
    )
    assert len(report.plot_proofs(cube).axes) == 1


def test_the_limit_theorems_say_what_is_proved_and_heed_missed_pieces(cube):
    second, third = (v for v in verify(cube) if v.theorem > 1)
    assert "3 of 3 regions at n = 40 are proved bounded" in second.reason
    assert "proved to lie between" in third.reason
    assert second.details["proved"]["unproved"] == [3, 0]
    worse = cube.copy()
    worse["proofs/found_extent"] = 2 * cube["proofs"]["found_extent"]
    assert all("missed a piece of 3" in v.reason for v in verify(worse) if v.theorem > 1)


def test_proofs_can_be_added_to_a_released_cube_in_any_blocks(tmp_path):
    with zipfile.ZipFile(packed := ROOT / "tests/frozen/format-1-slow.zarr.zip") as archive:
        archive.extractall(tmp_path / "old")
    values = campaign_of(open_cube(packed)).to_dict() | {"proof": {"replicates": 2, "effort": 0.1}}
    added, fresh = (
        fill(Campaign.from_dict(values), tmp_path / name, size)
        for name, size in (("old", 1), ("new", 9))
    )
    xr.testing.assert_equal(added["proofs"].to_dataset(), fresh["proofs"].to_dataset())
    assert added["regions"]["extent"].equals(open_cube(packed)["regions"]["extent"])
    with pytest.raises(InputError, match=r"proof\.effort = 1\.0 in place of 0\.1"):
        prepare(Campaign.from_dict(values | {"proof": {"replicates": 2}}), tmp_path / "old")


@pytest.mark.slow
def test_workers_give_the_same_proofs(cube, tmp_path):
    file = write_toml(tmp_path / "c.toml", settings(**KEYS))
    assert (
        command("run", file, "--out", tmp_path / "c", "--workers", 2, "--block-size", 2).status == 0
    )
    assert_same_results(tmp_path / "c", cube)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"region": None}, r"add a \[region\]"),
        ({"proof": {"replicates": 5}}, "exceeds the 4 regions"),
    ],
)
def test_a_proof_needs_its_region(changes, words):
    with pytest.raises(InputError, match=words):
        campaign(**KEYS | changes)


def test_the_region_command_prints_the_proved_box_rounded_outwards(sps):
    words = [
        "region",
        ROOT / "tests/cases/scope.csv",
        "--output",
        2,
        "--input",
        1,
        "--na",
        1,
        "--nb",
        1,
    ]
    figures = json.loads(sps(*words, "--json").out)
    proved, found = np.array(figures["proved_bounds"]), np.array(figures["bounds"])
    assert ((proved - found) * [-1, 1] > 0).all()
    text = sps(*words).out
    printed = np.array(
        [line.split()[4:6] for line in text.splitlines() if line[:2] in ("a1", "b1")], float
    )
    assert ((printed - proved) * [-1, 1] >= 0).all()
    assert "poles lie within 0.999" in text
    assert json.loads(sps(*words, "--json", "--effort", 0).out)["proved_bounds"] is None
    assert sps(*words, "--effort", -1).status == 2


@pytest.mark.parametrize(
    ("proved", "tight", "matches"), [(9.0, 0, True), (0.9, 0, False), (9.0, 1, False)]
)
def test_a_loose_proof_of_another_release_matches_if_it_is_consistent(proved, tight, matches):
    fresh = {"proved_extent": 1.01, "found_extent": 1.0, "tight": 1}
    stored = fresh | {"proved_extent": proved, "tight": tight}
    given = ({key: np.array(value) for key, value in own.items()} for own in (fresh, stored))
    assert (Proofs().differences(*given) == []) == matches
