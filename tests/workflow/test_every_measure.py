"""What holds for every measure of tests/catalogue.py."""

import numpy as np
import pytest

import catalogue
from sps_workflow import InputError, compare, query, replay
from sps_workflow.campaign import Scenario
from sps_workflow.measures import MEASURES, parts_of, present
from sps_workflow.simulation import Paths
from support import assert_same_results, campaign, fill

every = pytest.mark.parametrize("name", catalogue.MEASURES)
SCENARIO = Scenario("laplace", 40, 20)


def small(keys, **changes):
    return campaign(**{"n": 40, "replicates": 3, "region": None} | keys | changes)


def test_the_catalogue_is_complete():
    assert set(catalogue.MEASURES) == set(MEASURES)


@every
def test_a_run_has_the_declared_variables_whatever_is_computed_with_it(name):
    paths = Paths.of(small(catalogue.MEASURES[name][0]), SCENARIO)
    parts = [measure for _, measure in parts_of(paths.design) if measure.name == name]
    assert parts
    for measure in parts:
        together, alone = measure.compute(paths, [0, 1, 2]), measure.compute(paths, [2])
        assert set(together) == {v.name for v in present(measure.variables, [paths.design])}
        np.testing.assert_equal({key: own[2:] for key, own in together.items()}, alone)


@every
@pytest.mark.parametrize(
    "change",
    [{"confidence": 0.5}, {"region": {"max_pole": 0.65}}, {"region": {"grid": 8}}],
    ids=str,
)
def test_no_other_key_of_the_campaign_changes_its_runs_without_its_key(name, change):
    keys = catalogue.MEASURES[name][0]
    merged = {k: keys.get(k, {}) | v if isinstance(v, dict) else v for k, v in change.items()}
    one, other = (Paths.of(small(keys | own), SCENARIO) for own in ({}, merged))
    for measure in (measure for _, measure in parts_of(one.design) if measure.name == name):
        first, second = (measure.compute(paths, [0, 1, 2]) for paths in (one, other))
        is_same = all(np.array_equal(first[v], second[v], equal_nan=True) for v in first)
        assert is_same or measure.key(one.design, "laplace") != measure.key(other.design, "laplace")


@every
def test_it_is_stored_resumed_summarised_and_replayed(name, tmp_path):
    loaded = small(catalogue.MEASURES[name][0])
    fill(loaded, tmp_path / "resumed", 1, blocks=2)
    cube = fill(loaded, tmp_path / "whole")
    assert_same_results(fill(loaded, tmp_path / "resumed"), cube)
    assert (cube[name]["status"] == 1).all()
    assert all(cube[v.name].notnull().any() for v in MEASURES[name].summary[:2])
    assert len(query(cube)) == 1
    assert replay(cube, *SCENARIO, 2, allow_import=True).matches


@pytest.mark.parametrize("name", [name for name, row in catalogue.MEASURES.items() if row[1]])
def test_runs_of_another_key_share_no_cube_and_are_not_compared(name, tmp_path):
    one, other = map(small, catalogue.MEASURES[name])
    first, second = fill(one, tmp_path / "one"), fill(other, tmp_path / "other")
    with pytest.raises(InputError, match="would alter results"):
        fill(other, tmp_path / "one")
    result = compare(first, second)
    assert (result.agree, any(own.startswith(name) for own in result.only_first)) == (True, True)
    assert any(own.startswith(name) for own in compare(first, first).checks["subject"])
