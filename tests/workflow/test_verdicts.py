import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from planted import first_order_ranks
from sps_core.models.arx.batch import ArxBatch
from sps_workflow import verify
from sps_workflow.analysis.claims.conditions import broken_assumptions
from sps_workflow.analysis.claims.shape import limit_inflation
from sps_workflow.campaign import design_of
from sps_workflow.significance import holm, uniformity_p
from support import LAPLACE, NOISES, campaign, fill

SIZES = [100, 400, 1600, 6400]


def synthetic(loaded, runs=None, regions=None):
    """A cube in memory, from arrays (noise, n, m, replicate). What is not given is 1 or pending."""
    keys = {"noise": list(loaded.noise), "n": loaded.n, "m": loaded.m}
    shape, dimensions = [len(values) for values in keys.values()], (*keys, "replicate")

    def group(count, values):
        arrays = {name: np.broadcast_to(v, (*shape, count)) for name, v in values.items()}
        return xr.Dataset({name: (dimensions, array) for name, array in arrays.items()}, keys)

    ones = ("radius", "inflation", "margin", "volume", "ellipsoid_volume", "inflated_volume")
    defaults = dict.fromkeys(ones, 1.0) | {"status": 1, "truncated": 0}
    return xr.DataTree.from_dict(
        {
            "/": xr.Dataset(coords=keys, attrs={"campaign": loaded.to_dict()}),
            "runs": group(
                loaded.replicates, {"status": int(bool(runs)), "true_rank": 1} | (runs or {})
            ),
            "regions": group(loaded.region_replicates, defaults | (regions or {})),
        }
    )


def of(theorem, cube, **options):
    return [verdict for verdict in verify(cube, **options) if verdict.theorem == theorem]


FAULTS = {
    "off by one": {},
    "ties not broken": {"noise": {"sparse": NOISES["sparse"]}},
    "regeneration from rest": {"system": {"a": [-0.7], "b": [1.0], "initial_output": [5.0]}},
    "no regeneration": {"system": {"a": [-0.95], "b": [0.1]}, "replicates": 60_000},
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_contradicted_and_its_absence_supported(
    sps, tmp_path, monkeypatch, fault
):
    loaded = campaign(**{"n": 10, "replicates": 10_000, "region": None} | FAULTS[fault])
    assert of(1, fill(loaded, tmp_path / "sound"))[0].verdict == "supported"
    planted = first_order_ranks(fault)
    if fault == "off by one":  # a rank of 0 would be caught as damage before any test saw it
        planted = lambda *arguments: np.maximum(1, first_order_ranks(fault)(*arguments))  # noqa: E731
    monkeypatch.setattr(ArxBatch, "ranks", planted)
    fill(loaded, tmp_path / "faulty")
    result = sps("verify", tmp_path / "faulty", "--json")
    assert (result.status, json.loads(result.out)[0]["verdict"]) == (4, "contradicted")


def test_the_faults_host_is_sound_without_them(tmp_path, monkeypatch):
    loaded = campaign(n=10, replicates=500, region=None, **FAULTS["regeneration from rest"])
    sound = fill(loaded, tmp_path / "a")["runs"]["true_rank"].values
    monkeypatch.setattr(ArxBatch, "ranks", first_order_ranks(None))
    assert np.array_equal(fill(loaded, tmp_path / "b")["runs"]["true_rank"].values, sound)


@pytest.mark.slow
def test_false_alarms_are_no_more_frequent_than_alpha():
    loaded, rng = campaign(m=[20, 1000], replicates=400, region=None), np.random.default_rng(0)
    cube, alarms = synthetic(loaded, {"true_rank": 1}), {0.001: 0, 0.2: 0}
    for _ in range(2000):
        ranks = 1 + rng.integers(np.array(loaded.m)[:, None], size=(1, 2, 2, 400))
        cube["runs"].variables["true_rank"].data = ranks
        verdicts = of(1, cube, alpha=0.2)
        alarms[0.2] += any(v.verdict == "contradicted" for v in verdicts)
        alarms[0.001] += any(v.details["p_adjusted"] <= 0.001 for v in verdicts)
    assert alarms[0.2] > 0
    for alpha, count in alarms.items():
        assert count <= stats.binom.isf(1e-4, 2000, alpha)


def test_holm_matches_a_worked_example():
    np.testing.assert_allclose(holm(np.array([0.01, 0.04, 0.03, 0.005])), [0.03, 0.06, 0.06, 0.02])


def test_uniformity_sees_a_drift_and_a_spike():
    flat = np.full(100, 100)
    assert uniformity_p(flat) == 1
    assert uniformity_p(flat + np.repeat([6, -6], 50)) < 1e-6
    assert uniformity_p(flat + 70 * (np.arange(100) == 40)) < 1e-6


def test_right_coverage_with_ranks_that_are_not_uniform_is_contradicted():
    ranks = np.where(np.arange(10_000) % 20, 7, 20)
    (verdict,) = of(1, synthetic(campaign(n=12, replicates=10_000), {"true_rank": ranks}))
    assert (verdict.verdict, "not uniform" in verdict.reason) == ("contradicted", True)


def test_support_needs_a_narrow_interval_and_no_failed_run():
    def judge(runs, failed=0, **options):
        values = {"true_rank": 1 + np.arange(runs) % 20, "status": 1 + (np.arange(runs) < failed)}
        return of(1, synthetic(campaign(n=12, replicates=runs), values), **options)[0]

    few = judge(400)
    assert few.verdict == "inconclusive"
    assert judge(int(few.reason.split("about ")[1].split()[0])).verdict == "supported"
    assert judge(400, tolerance=0.05).verdict == "supported"
    assert judge(10_000, failed=1).verdict == "inconclusive"


def test_coloured_noise_loses_coverage_outside_the_assumptions(sps, tmp_path):
    noise = {"coloured": NOISES["coloured"]}
    loaded = campaign(noise=noise, n=[12, 40, 400], m=100, replicates=10_000, region=None)
    verdicts = of(1, fill(loaded, tmp_path / "c"))
    assert {verdict.verdict for verdict in verdicts} == {"outside_assumptions"}
    coverage = [verdict.details["coverage"] for verdict in verdicts]
    assert coverage == pytest.approx([0.814, 0.757, 0.577], abs=0.022)
    assert sps("verify", tmp_path / "c").status == 0


def along_n(values, scatter=0.3, paths=200):
    spread = np.random.default_rng(0).normal(size=(1, len(values), 1, paths))
    return np.array(values)[:, None, None] * (1 + scatter * np.tanh(spread))


def limits(regions, n=SIZES, m=(20, 100), paths=200):
    loaded = campaign(n=n, m=list(m), replicates=paths, region={"replicates": paths})
    return synthetic(loaded, regions=regions)


@pytest.mark.parametrize(
    ("radius", "verdict"),
    [
        ([0.8, 0.4, 0.2, 0.1], "supported"),
        ([0.8, 0.8, 0.8, 0.8], "inconclusive"),
        ([0.1, 0.2, 0.4, 0.8], "inconclusive"),
        ([8.0, 0.4, 0.2, 0.2], "inconclusive"),
        ([0.0, 0.0, 0.0, 0.0], "inconclusive"),
    ],
)
def test_theorem_2_needs_a_radius_that_keeps_falling(radius, verdict):
    found = of(2, limits({"radius": along_n(radius)}))
    assert {v.verdict for v in found} == {verdict}
    if verdict == "supported":
        low, high = found[0].details["slope_interval"]
        assert -0.55 < low < found[0].details["slope"] < high < -0.45


def test_theorem_2_is_open_with_few_sizes_truncated_regions_or_stuck_paths():
    radius, some = along_n([0.8, 0.4, 0.2, 0.1]), np.arange(200) < 40
    cubes = {
        "too few sizes": limits({"radius": radius[:, :2]}, n=SIZES[:2]),
        "too few paths": limits({"radius": radius[..., :10]}, paths=10),
        "truncated": limits({"radius": radius, "truncated": some * 1}),
        "have not shrunk": limits({"radius": np.where(some, 5.0, radius)}),
    }
    for words, cube in cubes.items():
        assert (of(2, cube)[0].verdict, words in of(2, cube)[0].reason) == ("inconclusive", True)


@pytest.mark.parametrize(("m", "q"), [(20, 1), (100, 5), (4000, 200)])
def test_the_limit_law_has_its_closed_form_for_two_parameters(m, q):
    mean = 2 * np.sum(1 / np.arange(q, m))
    assert limit_inflation(2, m, q, 0.95) == pytest.approx(mean / stats.chi2.ppf(0.95, 2), 1e-4)


@pytest.mark.parametrize(
    ("gaps", "m", "verdict"),
    [
        ([0.4, 0.2, 0.1, 0.05], (20, 100), "supported"),
        ([0.4, 0.2, 0.1, 0.05], (100,), "inconclusive"),
        ([0.5, 0.5, 0.5, 0.5], (20, 100), "inconclusive"),
        ([0.8, 0.4, 0.2, 0.2], (20, 100), "inconclusive"),
        ([0.0, 0.05, 0.1, 0.2], (20, 100), "inconclusive"),
    ],
)
def test_theorem_3_needs_an_inflation_that_approaches_its_limit(gaps, m, verdict):
    law = np.array([limit_inflation(2, size, size // 20, 0.95) for size in m])[:, None]
    inflation = along_n(1 + np.array(gaps), scatter=0.05) * law
    assert of(3, limits({"inflation": inflation}, m=m))[0].verdict == verdict


@pytest.mark.slow
def test_real_regions_support_both_limit_theorems(tmp_path):
    region = {"replicates": 150, "grid": 48}
    loaded = campaign(n=[40, 400, 4000], m=[20, 100], replicates=150, region=region)
    cube = fill(loaded, tmp_path / "c")
    assert [v.verdict for v in verify(cube) if v.theorem > 1] == ["supported"] * 3
    # Means of 2,000 regions from an independent program.
    row = cube.to_dataset().sel(noise="laplace", m=100)
    assert (abs(row.volume_ratio - [1.194, 1.040, 1.026]) < 4 * row.volume_ratio_se).all()
    assert (abs(row.inflation_mean - [1.65, 1.157, 1.075]) < 4 * row.inflation_mean_se).all()


@pytest.mark.parametrize(
    ("changes", "first", "words"),
    [
        ({}, 4, ""),
        ({"noise": NOISES["exponential"]}, 1, "symmetric"),
        ({"noise": NOISES["cauchy"]}, 2, "eighth moment"),
        ({"noise": NOISES["student_t"] | {"df": 8}}, 2, "eighth moment"),
        ({"noise": NOISES["student_t"] | {"df": 8.5}}, 4, ""),
        ({"noise": NOISES["garch"]}, 2, "independent"),
        ({"noise": NOISES["burst"]}, 2, "depends on n"),
        ({"noise": NOISES["periodic"]}, 3, "identically"),
        ({"noise": {"kind": "scipy", "distribution": "norm"}}, 1, "not declared symmetric"),
        ({"input": {"kind": "step", "amplitude": 1.0}}, 2, "persistently exciting"),
        ({"system": {"a": [-1.0], "b": [1.0]}}, 2, "unstable"),
        ({"region": {"max_pole": 0.5}}, 2, "outside Θ_c"),
        ({"system": {"a": [-0.5], "b": [1.0, -0.5]}}, 2, "coprime"),
    ],
)
def test_each_broken_assumption_is_named_from_the_first_theorem_that_needs_it(
    changes, first, words
):
    loaded = campaign(**changes | {"noise": {"x": changes.get("noise", LAPLACE)}})
    for theorem in (1, 2, 3):
        broken = "; ".join(broken_assumptions(design_of(loaded), "x", theorem))
        assert words in broken if theorem >= first else not broken
