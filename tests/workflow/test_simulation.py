import numpy as np
import pytest
from scipy import stats

from sps_core.models.arx import reference
from sps_workflow.campaign import Scenario
from sps_workflow.measures import MEASURES
from sps_workflow.simulation import Paths
from sps_workflow.simulation.streams import Stream
from support import LAPLACE, NOISES, campaign, signals

INPUTS = {
    "ar1": {"pole": 0.75, "innovation_variance": 1.0},
    "white": {"variance": 2.0},
    "prbs": {"amplitude": 2.0, "hold": 3},
    "sines": {"frequencies": [0.05, 0.25], "amplitude": 2.0},
    "step": {"amplitude": 2.0},
}
SYMMETRIC = [kind for kind in NOISES if kind not in ("exponential", "coloured")]
SECOND_ORDER = {"a": [-1.5, 0.7], "b": [1.0, 0.5], "nk": 2, "initial_output": [4.0, -3.0]}


def paths(noise=LAPLACE, n=40, m=20, label="x", **changes):
    return Paths.of(campaign(noise={label: noise}, n=n, m=m, **changes), Scenario(label, n, m))


def ranks(of, runs=20_000):
    return MEASURES["runs"].compute(of, range(runs))["true_rank"]


@pytest.mark.parametrize("kind", SYMMETRIC)
@pytest.mark.parametrize(
    ("n", "system"),
    [
        (3, {"a": [-0.7], "b": [1.0]}),
        (10, {"a": [-0.7], "b": [1.0], "initial_output": [5.0]}),
        (14, SECOND_ORDER),
    ],
    ids=["n = d + 1", "initial conditions", "second order"],
)
def test_the_rank_of_the_true_parameter_is_uniform(kind, n, system):
    counts = np.bincount(ranks(paths(NOISES[kind], n, system=system), 10_000), minlength=21)
    assert counts[0] == 0
    assert stats.chisquare(counts[1:]).pvalue > 1e-4 / 33


def test_the_batch_gives_what_table_2_gives_for_each_run():
    of = paths(NOISES["sparse"], 14, system=SECOND_ORDER)
    values, theta = MEASURES["runs"].compute(of, range(60)), of.theta
    for k in range(60):
        sps = of.sps(k)
        assert values["true_rank"][k] == reference.rank(sps.data, sps.signs, sps.permutation, theta)
        statistic = sps.data.ellipsoid().statistic(theta) / (sps.data.noise_variance or np.nan)
        assert values["ellipsoid_statistic"][k] == pytest.approx(statistic, nan_ok=True)


def test_the_record_obeys_the_system_from_its_initial_conditions():
    (y,), (u,) = signals(paths(NOISES["rademacher"], system=SECOND_ORDER), [0])
    assert y[:3].tolist() == [0, 4, -3]
    assert not u[:3].any()
    noise = y[3:] - 1.5 * y[2:-1] + 0.7 * y[1:-2] - u[1:-2] - 0.5 * u[:-3]
    np.testing.assert_allclose(np.abs(noise), 0.5)


@pytest.mark.parametrize(
    "changes",
    [
        *({"noise": keys} for kind, keys in NOISES.items() if kind != "burst"),
        {"noise": {"kind": "scipy", "distribution": "skellam", "arguments": {"mu1": 2, "mu2": 2}}},
        *({"input": {"kind": kind, **keys}} for kind, keys in INPUTS.items()),
    ],
    ids=lambda changes: next(iter(changes.values()))["kind"],
)
def test_a_longer_run_continues_a_shorter_one(changes):
    short, long = (paths(n=n, m=100, **changes).sps(3) for n in (17, 700))
    assert np.array_equal(short.data.y, long.data.y[:18])
    assert np.array_equal(short.signs, long.signs[:, :17])
    assert np.array_equal(short.permutation, long.permutation)


def test_data_depend_on_the_seed_and_the_definition_but_not_on_m_or_the_label():
    y = signals(paths(), [5])[0]
    assert np.array_equal(signals(paths(m=100, label="renamed"), [4, 5])[0][1:], y)
    for other in (signals(paths(seed=8), [5]), signals(paths(), [6])):
        assert not np.isin(other[0][0, 1:], y).any()
    first, second = (signals(paths(LAPLACE | {"variance": v}, 4000), [0])[1][0] for v in (0.1, 0.2))
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.15


@pytest.mark.parametrize("fixed", [False, True])
def test_a_fixed_input_is_shared_by_all_replicates(fixed):
    u = signals(paths(input={"kind": "white", "variance": 1.0, "fixed": fixed}), [0, 9])[1]
    assert np.array_equal(*u) == fixed


@pytest.mark.parametrize(
    ("kind", "variance"),
    [
        *((kind, 0.1) for kind in ("gaussian", "laplace", "uniform", "sparse", "garch")),
        *((kind, 0.1) for kind in ("exponential", "coloured")),
        ("rademacher", 0.25),
        ("outliers", 0.595),
        ("student_t", 0.2**2 * 5 / 3),
        ("periodic", 0.5),
        ("burst", 1.09),
    ],
)
def test_each_noise_is_centred_with_its_stated_variance(kind, variance):
    noise = campaign(noise=NOISES).noise[kind]
    sample = noise.draw(np.random.default_rng(0), 10**6)
    assert abs(sample.mean()) < 0.01 * variance**0.5
    assert sample.var() == pytest.approx(variance, rel=0.04)
    iid = kind not in ("garch", "coloured", "periodic", "burst")
    assert noise.true_variance() == pytest.approx(variance if iid else np.nan, nan_ok=True)


def test_inputs_follow_their_definitions():
    def draw(kind, n):
        return campaign(input={"kind": kind, **INPUTS[kind]}).input.draw(rng, n)

    rng, t = np.random.default_rng(0), np.arange(1, 9)
    held, ar1 = draw("prbs", 3000).reshape(-1, 3), draw("ar1", 10**5)
    assert set(held.sum(axis=1)) == {-6, 6}
    assert np.var(ar1[1:] - 0.75 * ar1[:-1]) == pytest.approx(1, rel=0.03)
    assert draw("white", 10**5).var() == pytest.approx(2, rel=0.03)
    assert draw("step", 2).tolist() == [2, 2]
    waves = 2 * np.sin(0.1 * np.pi * t) + 2 * np.sin(0.5 * np.pi * t)
    np.testing.assert_allclose(draw("sines", 8), waves)


def test_signals_that_are_drawn_together_are_those_drawn_one_by_one():
    signals = [*campaign(noise=NOISES).noise.values()]
    signals += [campaign(input={"kind": kind, **keys}).input for kind, keys in INPUTS.items()]
    stream, replicates = Stream("test"), [7, *range(20)]
    assert sum(signal.batched for signal in signals) == 9
    for signal in signals:
        alone = np.array([signal.draw(stream.at(replicate), 53) for replicate in replicates])
        assert stream.draw(signal, replicates, 53).tobytes() == alone.tobytes(), signal
