import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from sps_workflow import InputError, verify
from sps_workflow.campaign import Scenario, design_of
from sps_workflow.campaign.cautions import cautions
from sps_workflow.simulation import Paths
from support import campaign, fill

ARX = {"a": [-0.7], "b": [[1.0, 0.5], [-2.0]], "nk": [1, 3]}
GENERAL = ARX | {"c": [0.4], "f": [[-0.5], [0.3, 0.1]]}


def record(**keys):
    return Paths.of(campaign(**keys), Scenario("laplace", 40, 20)).data(3)


@pytest.mark.parametrize("system", [ARX, pytest.param(GENERAL, marks=pytest.mark.slow)])
def test_each_input_has_a_stream_of_its_own_and_the_first_is_that_of_one_input(system):
    data, single = record(system=system), record()
    u, noise = data.u[-40:], single.errors(np.array([-0.7, 1.0]))
    np.testing.assert_array_equal(u[:, 0], single.u[-40:, 0])
    assert abs(np.corrcoef(np.diff(u.T))[0, 1]) < 0.6
    f = system.get("f", [[], []])
    driven = lfilter([0, 1, 0.5], [1, *f[0]], u[:, 0]) + lfilter([0, 0, 0, -2], [1, *f[1]], u[:, 1])
    y = lfilter([1], [1, -0.7], driven + lfilter([1, *system.get("c", [])], [1], noise))
    np.testing.assert_allclose(data.y[-40:], y, atol=1e-12)
    np.testing.assert_allclose(data.errors(campaign(system=system).theta), noise, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("system", [ARX, GENERAL | {"a": [-0.99]}])
def test_the_rank_is_uniform_and_the_limit_theorems_are_not_on_trial(tmp_path, system):
    noise = {"x": {"kind": "cauchy", "scale": 1.0}}
    cube = fill(campaign(system=system, noise=noise, n=30, replicates=3000, region=None), tmp_path)
    ranks = cube["runs"]["true_rank"].values.ravel().astype(int)
    assert stats.chisquare(np.bincount(ranks)[1:]).pvalue > 1e-4
    assert {v.verdict for v in verify(cube) if v.theorem > 1} == {"outside_assumptions"}


def test_the_parameters_are_named_padded_and_refactored_for_each_input():
    loaded = campaign(system=ARX, model={"nb": 3, "intercept": True})
    names = "a1 b1_u1 b2_u1 b3_u1 b1_u2 b2_u2 b3_u2 c"
    assert loaded.parameter_names() == names.split()
    assert loaded.theta.tolist() == [-0.7, 1, 0.5, 0, -2, 0, 0, 0]
    moved = campaign(system=ARX, model={"na": 0, "nd": 1, "nf": 1})
    np.testing.assert_allclose(moved.theta, [1, 0.5, -2, 0, -0.7, -0.7, -0.7], atol=1e-12)


def test_the_equations_name_each_input():
    assert design_of(campaign(system=ARX)).system.equations() == [
        "y[t] − 0.7 y[t−1] = u1[t−1] + 0.5 u1[t−2] − 2 u2[t−3] + noise[t]"
    ]
    lines = design_of(campaign(system=GENERAL)).system.equations()
    assert lines[2] == "w2[t] + 0.3 w2[t−1] + 0.1 w2[t−2] = − 2 u2[t−3]"


def test_a_list_of_one_input_is_that_input():
    nested = {"kind": "polynomial", "a": [-0.7], "b": [[1.0]], "f": [[]], "nk": [1]}
    assert campaign(system=nested).to_dict() == campaign().to_dict()
    assert "kind" not in campaign().to_dict()["system"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"system": ARX | {"nk": [1, 2, 3]}}, r"nk = \[1, 2, 3\] is for 3 inputs, and b is for 2"),
        ({"system": ARX | {"nk": []}}, "is for 0 inputs"),
        ({"system": ARX | {"nk": [1, -1]}}, r"system.nk\[1\] = -1 is not valid"),
        ({"system": ARX | {"f": [[0.1]] * 3}}, "is for 3 inputs, and b is for 2"),
        ({"system": ARX | {"f": [[0.1], [2.0]]}}, r"f = \[2.0\] is unstable"),
        ({"system": ARX | {"b": [[1.0], ["x"]]}}, r"system.b\[1\]\[0\] = .x. is not valid"),
        ({"system": ARX, "controller": {"numerator": 0.1}}, "acts on one input"),
        ({"system": ARX, "model": {"nb": 1}}, "model.nb = 1 is smaller than the system"),
    ],
)
def test_what_does_not_fit_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        campaign(**keys)


def test_inputs_that_are_not_random_are_the_same_and_say_so():
    sines = {"kind": "sines", "frequencies": [0.1, 0.2, 0.3], "amplitude": 1.0}
    assert "are the same signal" in "".join(cautions(campaign(system=ARX, input=sines)))
    assert not list(cautions(campaign(system=ARX)))
