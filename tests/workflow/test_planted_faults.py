"""No verdict that a fault should spoil is `supported`, and the same campaign without it is."""

import numpy as np
import pytest

from planted import first_order_ranks
from sps_core.models.arx.batch import ArxBatch
from sps_workflow import verify
from sps_workflow.measures import regions
from sps_workflow.simulation import Paths
from support import NOISES, campaign, fill

pytestmark = pytest.mark.slow

FAIR = {
    "n": [60, 250, 1000],
    "m": [20, 100],
    "replicates": 2500,
    "input": {"kind": "white", "variance": 1.0},
    "noise": {"x": {"kind": "gaussian", "variance": 0.09}},
    "region": {"replicates": 100, "grid": 24},
}
ALL = {"symmetric": True, "independent": True, "identical": True, "moments": 8}


def supported(path, changes, tolerance=0.02):
    """The theorems with any verdict that is `supported`, and those with no other."""
    verdicts = verify(fill(campaign(**FAIR | changes), path, 2500), tolerance=tolerance)
    some = {v.theorem for v in verdicts if v.verdict == "supported"}
    return some, some - {v.theorem for v in verdicts if v.verdict != "supported"}


def scipy(distribution, **arguments):
    keys = {"kind": "scipy", "distribution": distribution, "arguments": arguments}
    return {"noise": {"x": keys | {"assumptions": ALL}}}


def python(name, variance=0.09):
    keys = {"kind": "python", "function": f"planted:{name}", "variance": variance}
    return {"noise": {"x": keys | {"assumptions": ALL}}}


def ranks(fault):
    return lambda patch: patch.setattr(ArxBatch, "ranks", first_order_ranks(fault))


def wrap(owner, name, change):
    """Pass what a function returns through `change`, with its arguments."""

    def plant(patch):
        original = getattr(owner, name)
        patch.setattr(owner, name, lambda *arguments: change(original(*arguments), *arguments))

    return plant


def widened(factor, share=1.0, truncated=False):
    """This share of the regions is wider than it should be, by `factor(n, figures)`."""

    def change(figures, paths, data, found):
        if 1000 * data.y[-1] % 1 >= share:  # as good as a uniform number
            return figures
        times = factor(paths.scenario.n, figures)
        squared = {key: figures[key] * times**2 for key in ("extent", "inflation", "volume")}
        return figures | squared | {"radius": figures["radius"] * times, "truncated": truncated}

    return wrap(regions, "_with_ellipsoids", change)


def one_copy(packed, *_):
    packed = np.where(packed[..., :1] & 2, 0xFF, 0).astype(np.uint8).repeat(packed.shape[2], 2)
    packed[..., 0] &= 0xFE
    return packed


def leaking_input(trial, *_):
    """Into the records of regions, but not into those of the runs."""
    batch, _ = trial
    batch.y[:, 1:] += 0.02 * batch.u[:, :-1, 0]
    return trial


SHORT = {"n": 10, "m": 20, "replicates": 10_000, "region": None}
OFF_REST = {"system": {"a": [-0.7], "b": [1.0], "initial_output": [5.0]}}
WEAK = {"system": {"a": [-0.95], "b": [0.1]}, "replicates": 60_000}
PAPERS_INPUT = {"input": {"kind": "ar1", "pole": 0.75, "innovation_variance": 1.0}}

#: The fault, the campaign's changes, and the theorems that it should spoil.
WRONG_SPS = {
    "rank one too low": (
        wrap(ArxBatch, "ranks", lambda r, *_: np.maximum(1, r - 1)),
        {},
        {1, 2, 3},
    ),
    "always covers": (wrap(ArxBatch, "ranks", lambda r, *_: np.minimum(r, 19)), {}, {1, 2, 3}),
    "ties not broken": (ranks("ties not broken"), SHORT | {"noise": {"x": NOISES["sparse"]}}, {1}),
    "regeneration from rest": (ranks("regeneration from rest"), SHORT | OFF_REST, {1}),
    "no regeneration": (ranks("no regeneration"), SHORT | WEAK | PAPERS_INPUT, {1}),
    "all copies alike": (wrap(Paths, "signs", one_copy), {}, {1, 2, 3}),
    "signs mostly flip": (wrap(Paths, "signs", lambda s, *_: s | np.roll(s, 1, 1)), {}, {1, 2, 3}),
    "the region is the ellipsoid": (widened(lambda n, f: f["inflation"] ** -0.5), {}, {3}),
    "regions a fifth too wide": (widened(lambda n, f: 1.2), {}, {3}),
    "regions a sixth too narrow": (widened(lambda n, f: 5 / 6), {}, {3}),
    "regions shrink too slowly": (widened(lambda n, f: (n / 60) ** 0.35), {}, {2, 3}),
    "regions stop shrinking": (widened(lambda n, f: max(1, n / 250) ** 0.5), {}, {2, 3}),
    "a few regions stay large": (widened(lambda n, f: 8, share=0.04), {}, {2, 3}),
    "a few regions are unbounded": (widened(lambda n, f: 1, 0.03, truncated=True), {}, {2, 3}),
    "the data are of another system": (wrap(Paths, "trial", leaking_input), {}, {2, 3}),
}
FALSE_DECLARATIONS = {
    "a mean": (scipy("norm", loc=0.1, scale=0.3), {1, 2, 3}),
    "a small mean": (scipy("norm", loc=0.01, scale=0.3), {1, 2, 3}),
    "skew": (scipy("expon", loc=-0.3, scale=0.3), {1, 2, 3}),
    "five moments": (scipy("t", df=6, scale=0.3), {2, 3}),
    "no moment": (scipy("cauchy", scale=0.01), {2, 3}),
    "correlation": (python("correlated"), {1, 2, 3}),
    "dependent sizes": (python("one_loudness_per_record", 0.1125), {2, 3}),
    "a changing law": (python("louder_every_other_step", 0.225), {3}),
    "another variance": (python("gaussian", 0.1), {3}),
    "a law that depends on n": (python("fading_with_n"), {2, 3}),
    "a constant input": (
        {
            "n": [20, 40, 80],
            "system": {"b": [1.0, 0.5]},
            "region": {"replicates": 20, "grid": 24},
            "input": {
                "kind": "python",
                "function": "planted:constant",
                "assumptions": {"persistently_exciting": True},
            },
        },
        {2, 3},
    ),
}
SMALL_DESIGNS = {
    "n <= d": ({"n": [1, 2, 3], "region": None}, {1, 2, 3}),
    "no noise": ({"noise": {"x": NOISES["sparse"] | {"density": 1e-9}}}, {1, 2, 3}),
    "few runs": ({"replicates": 100}, {1}),
    "few misses": ({"confidence": 0.999, "m": 1000, "n": 60, "region": None}, {1}),
    "two sizes": ({"n": [60, 1000]}, {2, 3}),
    "close sizes": ({"n": [500, 700, 1000]}, {2, 3}),
    "short records": ({"n": [10, 20, 40]}, {2, 3}),
    "few paths": ({"region": {"replicates": 10, "grid": 24}}, {2, 3}),
    "one m": ({"m": 100}, {3}),
    "close values of m": ({"m": [100, 120]}, {3}),
    "a limit that rises with m": ({"m": [20, 100, 119]}, {3}),
    "θ* outside Θ_c": ({"region": FAIR["region"] | {"max_pole": 0.69}}, {2, 3}),
    "θ* at the edge of Θ_c": ({"region": FAIR["region"] | {"max_pole": 0.701}}, {3}),
}
HONEST = {
    "gaussian": {},
    "laplace": {"noise": {"x": NOISES["laplace"]}} | PAPERS_INPUT,
    "rademacher": {"noise": {"x": NOISES["rademacher"]}},
    "declared in SciPy": scipy("t", df=12, scale=0.3),
    "declared in Python": python("gaussian"),
    "no pole": {"system": {"b": [1.0, -0.5], "nk": 2}},
    "no input": {"system": {"a": [0.5]}, "input": None, "n": [100, 500, 2500]},
    "no limit on poles": {"region": FAIR["region"] | {"max_pole": "inf"}},
    "large m": {"m": [100, 400], "n": [100, 500, 2500]},
}


@pytest.mark.parametrize("name", WRONG_SPS)
def test_a_wrong_sps_is_not_supported(tmp_path, monkeypatch, name):
    plant, changes, spoilt = WRONG_SPS[name]
    plant(monkeypatch)
    assert not supported(tmp_path, changes)[0] & spoilt


@pytest.mark.parametrize("name", FALSE_DECLARATIONS | SMALL_DESIGNS)
def test_a_false_declaration_or_too_small_a_design_is_not_supported(tmp_path, name):
    changes, spoilt = (FALSE_DECLARATIONS | SMALL_DESIGNS)[name]
    assert not supported(tmp_path, changes)[0] & spoilt


@pytest.mark.parametrize("name", HONEST)
def test_an_honest_campaign_of_a_fair_size_is_supported(tmp_path, name):
    region = (FAIR | HONEST[name])["region"] | {"replicates": 200}
    assert supported(tmp_path, HONEST[name] | {"region": region, "replicates": 5000})[1] == {
        1,
        2,
        3,
    }


def claim(noise, conditions, replicates=4000, **method):
    keys = {"n": 40, "m": 100, "replicates": replicates, "region": None, "noise": {"x": noise}}
    return keys | {"method": {"x": method | {"valid_when": conditions}}}


BOUND = {"kind": "set_membership", "bound": 0.3**0.5}
MARTINGALE = {"kind": "self_normalised", "sigma": 0.1**0.5}

#: Claims of validity, with the verdict that each must get.
CLAIMS = {
    "a bound that holds": (claim(NOISES["uniform"], ["always"], **BOUND), "supported"),
    "a bound on unbounded noise": (claim(NOISES["gaussian"], ["always"], **BOUND), "contradicted"),
    "the right sigma": (claim(NOISES["gaussian"], ["independent"], **MARTINGALE), "supported"),
    "a third of sigma": (
        claim(NOISES["gaussian"], ["independent"], kind="self_normalised", sigma=0.1),
        "contradicted",
    ),
    "lscr as published": (claim(NOISES["cauchy"], None, kind="lscr"), "supported"),
    "lscr for any noise": (claim(NOISES["coloured"], ["always"], kind="lscr"), "contradicted"),
    "lscr outside its claim": (claim(NOISES["coloured"], None, kind="lscr"), "outside_assumptions"),
    "the ellipsoid": (claim(NOISES["burst"], ["symmetric"], kind="ellipsoid"), "contradicted"),
    "too few runs for a true claim": (
        claim(NOISES["uniform"], ["always"], 30, **BOUND),
        "inconclusive",
    ),
    "too few for a false one": (
        claim(NOISES["coloured"], ["always"], 12, kind="lscr"),
        "inconclusive",
    ),
}


@pytest.mark.parametrize("name", CLAIMS)
def test_a_claim_of_validity_gets_its_verdict(tmp_path, name):
    changes, expected = CLAIMS[name]
    (verdict,) = (v for v in verify(fill(campaign(**changes), tmp_path)) if v.method)
    assert (verdict.verdict, verdict.details["claim"]) == (expected, "valid")
