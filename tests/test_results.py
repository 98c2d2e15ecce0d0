"""The stored cubes guard the format and the random streams. Never rebuild one to pass."""

import json
import sys
import zipfile

import numpy as np
import pytest

from pages import ROOT
from sps_workflow import Campaign, open_cube, query, replay, verify
from sps_workflow.campaign.sources import Origin
from sps_workflow.cube.tree import campaign_of
from sps_workflow.execution.planning.preparation import prepare
from sps_workflow.measures import MEASURES
from sps_workflow.simulation import Paths
from support import fill

RESULTS, FROZEN = ROOT / "results", ROOT / "tests" / "frozen"


@pytest.fixture(
    scope="module",
    params=[path.stem for path in sorted(RESULTS.glob("*.toml"))],
)
def cube(request):
    return open_cube(RESULTS / f"{request.param}.zarr.zip")


@pytest.fixture(autouse=True)
def beside_the_campaigns(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.chdir(RESULTS)


@pytest.mark.slow
def test_a_reference_cube_is_whole_and_is_that_of_its_campaign_file(cube):
    stored = campaign_of(cube)
    assert stored.to_dict() == Campaign.from_file(f"{stored.name}.toml").to_dict()
    assert set(query(cube)["run_count"]) == {stored.replicates}
    assert "contradicted" not in {verdict.verdict for verdict in verify(cube)}


@pytest.mark.slow
def test_runs_of_every_scenario_replay(cube):
    stored, rng = campaign_of(cube, allow_import=True), np.random.default_rng(0)
    runs = cube["runs"].to_dataset().load()
    for scenario in stored.scenarios():
        sample = rng.integers(stored.replicates, size=10).tolist()
        fresh = MEASURES["runs"].compute(Paths.of(stored, scenario), sample)
        kept = runs.sel(scenario._asdict()).isel(replicate=sample)
        assert np.array_equal(fresh["true_rank"], kept.true_rank)
        np.testing.assert_allclose(fresh["ellipsoid_statistic"], kept.ellipsoid_statistic, 1e-6)
        count = stored.region_replicates or stored.method_replicates
        if count and scenario.n * scenario.m <= 4 * 10**6:
            run = scenario.noise, scenario.n, scenario.m, int(rng.integers(count))
            again = replay(cube, *run, where=dict(scenario.point), allow_import=True)
            assert again.differences == []


def test_a_cube_of_format_1_opens_whole_replays_and_extends(tmp_path):
    cube = open_cube(FROZEN / "format-1.zarr.zip")
    assert (cube.attrs["format_version"], cube.attrs["complete"]) == (1, True)
    for path, total in json.loads((FROZEN / "format-1.json").read_text()).items():
        assert float(np.nansum(cube[path].values)) == pytest.approx(total, rel=1e-12), path
    stored = campaign_of(cube)
    for scenario in stored.scenarios():
        assert replay(cube, *scenario, 1).differences == []

    with zipfile.ZipFile(FROZEN / "format-1.zarr.zip") as archive:
        archive.extractall(tmp_path)
    records = {digest: signal.values() for digest, signal in stored.records().items()}
    larger = Campaign.from_dict(stored.to_dict() | {"replicates": 40}, origin=Origin(None, records))
    todo = sum(prepare(larger, tmp_path).found.todo.values())
    assert todo == (10 + stored.region_replicates) * len(stored.scenarios())  # regions gain the cut
    extended = fill(larger, tmp_path)
    assert extended["runs"].to_dataset().isel(replicate=slice(30)).equals(cube["runs"].to_dataset())


#: The 90, 95 and 99 % points of Φ1 in Table IV of Dickey and Fuller (Econometrica 49, 1981).
PHI_1 = {25: (4.12, 5.18, 7.88), 50: (3.94, 4.86, 7.06), 100: (3.86, 4.71, 6.70)}


@pytest.mark.parametrize("n", PHI_1)
def test_the_f_statistic_of_a_random_walk_has_dickey_and_fullers_law(n, tmp_path):
    """Within four standard errors. The table is simulated too, and is given the same error."""
    keys = Campaign.from_file("unit-root.toml").to_dict() | {"n": n}
    runs = fill(Campaign.from_dict(keys), tmp_path / "cube", block_size=40_000)["runs"]
    statistic = runs["ellipsoid_statistic"].values.ravel() / 2
    for level, point in zip((0.9, 0.95, 0.99), PHI_1[n], strict=True):
        error = np.sqrt(level * (1 - level) * 2 / len(statistic))
        assert abs(np.mean(statistic <= point) - level) < 4 * error


def test_the_results_stay_small_enough_to_clone():
    kept = [path for path in (*RESULTS.glob("*.*"), *RESULTS.glob("figures/*")) if path.is_file()]
    assert sum(path.stat().st_size for path in kept) < 42e6
