"""`refitted_sps` and `robust_sps`: their ranks beside planted faults, and their regions' sizes.

python benchmarks/sharper.py ranks | robust | widths | grids | lscr [RUNS]
"""

import itertools
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from beyond_arx import compare, example, record
from comparing import PAPER
from sps_core import Model, methods
from sps_core.arrays import BoolArray, FloatArray
from sps_core.compiler.threads import one_thread
from sps_core.methods import robust
from sps_core.models.families import filter_records
from sps_core.models.polynomial import refitting
from sps_core.models.polynomial.estimation import estimates
from sps_core.models.polynomial.profile import Profile
from sps_core.models.polynomial.ranking import Ranker
from sps_core.models.ranking import rank_of_reference
from sps_core.models.signs import unpack
from sps_workflow import Campaign, run
from sps_workflow.bench.polynomial_baseline import EXAMPLES
from sps_workflow.campaign import Scenario
from sps_workflow.significance import uniformity_p
from sps_workflow.simulation import Paths

NOISES = {
    "gaussian": {"kind": "gaussian", "variance": 0.1},
    "uniform": {"kind": "uniform", "variance": 0.1},
    "laplace": {"kind": "laplace", "variance": 0.1},
    "burst": {"kind": "burst", "base_variance": 0.1, "fraction": 0.1, "gain": 10},
    "cauchy": {"kind": "cauchy", "scale": 0.2},
    "sparse": {"kind": "sparse", "base_variance": 1.0, "density": 0.2},
}
Trial = Callable[[Paths, range], FloatArray]  #: gives these runs' p-values at θ*


def honest(method: methods.Method) -> Trial:
    def trial(paths: Paths, runs: range) -> FloatArray:
        batch, draws = paths.simulate(runs).batch, paths.draws(runs)
        return method.batch_p_values(batch, paths.theta[None], draws)[:, 0]

    return trial


def from_the_estimate(paths: Paths, runs: range) -> FloatArray:
    """A fault: each copy's fit starts at the record's θ̂. At θ*, a copy has the flipped noise."""
    (u, noise), draws, m = paths._signals(runs), paths.draws(runs), paths.scenario.m
    alpha = np.insert([unpack(own, m) for own in draws.copies], 0, 1, axis=1)
    flipped = (alpha[..., None] * noise[:, None]).reshape(-1, *noise.shape[1:])
    copies = paths.design.system.simulate(np.repeat(u, m, axis=0), flipped).batch
    own, records = filter_records(paths.simulate(runs).batch), filter_records(copies)
    assert own
    assert records
    profile, each = Profile(records), np.arange(len(copies))

    def moments(x: FloatArray) -> FloatArray:
        return np.asarray((signals := profile.records.signals(x, each)) @ signals.mT)

    starts = profile.own(np.repeat(estimates(own).theta, m, axis=0), each).T
    costs = np.sum(flipped**2, axis=(1, 2)) / profile.y_unit**2
    with np.errstate(all="ignore"):
        least = refitting._plain_descent(own.structure, moments, starts, 1e-3 / own.n * costs)
        shares = np.fmax(1 - least / costs, 0).reshape(-1, m)
    ranks = [rank_of_reference(x[None], draws.order(r), 1e-11) for r, x in enumerate(shares)]
    return np.asarray((m + 1 - np.concatenate(ranks)) / m)


def by_the_signs(paths: Paths, runs: range) -> FloatArray:
    """A fault: the sizes are measured from the errors' median, which depends on their signs."""
    records, m = filter_records(paths.simulate(runs).batch), paths.scenario.m
    assert records

    def weigh(errors: FloatArray) -> tuple[FloatArray, FloatArray]:
        sizes = np.abs(errors - np.median(errors, axis=1, keepdims=True))
        weights, factors = robust._weights(methods.RobustSps(), sizes, [slice(None)])
        return weights, factors * errors

    return (m + 1 - Ranker(records, paths.draws(runs), weigh).ranks(paths.theta[None])[:, 0]) / m


def ranks(runs: int = 50_000) -> None:
    """The p-values of the test that verdicts use for uniform ranks."""
    trials = {"refitted": honest(methods.RefittedSps()), "robust": honest(methods.RobustSps())}
    trials |= {"planted start": from_the_estimate, "planted weights": by_the_signs}
    campaigns = {name: example(name, noise=NOISES, n=[15, 200]) for name in ("armax", "oe")}
    campaigns["arx"] = Campaign.from_dict(
        PAPER | {"n": [15, 200], "m": 20, "replicates": 1} | {"noise": NOISES}
    )
    for name, n, noise in itertools.product(campaigns, (15, 200), list(NOISES)[2:]):
        paths, found = Paths.of(campaigns[name], Scenario(noise, n, 20)), []
        for label, trial in trials.items():
            if name != "arx" or trial is not from_the_estimate:  # whose fit has no start
                blocks = (range(first, min(first + 250, runs)) for first in range(0, runs, 250))
                p = np.concatenate([trial(paths, block) for block in blocks])
                counts = np.bincount(np.rint(20 * p).astype(int), minlength=21)[1:]
                found.append(f"{label} {uniformity_p(counts):.2g} ({np.mean(p > 0.051):.4f})")
        print(f"{name}, n = {n}, {noise}: {', '.join(found)}", flush=True)


def _table(keys: dict[str, Any], *columns: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        cube = run(Campaign.from_dict(PAPER | keys), folder, workers=1)
        for column in columns:
            values = cube[column].sel(offset=0.03) if "power" in column else cube[column]
            print(column, values.squeeze().to_pandas().round(3), sep="\n", flush=True)


def robust_table(runs: int = 20_000) -> None:
    keys: dict[str, Any] = {"n": 100, "replicates": runs, "methods": {"regions": runs // 100}}
    keys["noise"] = {label: table for label, table in NOISES.items() if label != "sparse"}
    keys["method"] = {
        "global": {"kind": "robust_sps", "local": False},
        "local": {"kind": "robust_sps"},
    }
    keys["power"] = {"direction": [1, 0], "offsets": 0.03}
    _table(keys, "method_coverage", "power", "method_volume_ratio", "method_truncated_share")


def lscr(runs: int = 20_000) -> None:
    keys: dict[str, Any] = {"n": 50, "replicates": runs, "methods": {"regions": runs // 100}}
    keys["method"] = {own: {"kind": "lscr", "instruments": own} for own in ("raw", "orthogonal")}
    keys["noise"] = {"gaussian": NOISES["gaussian"]}
    _table(keys, "method_coverage", "method_volume_ratio", "method_truncated_share")


def widths(records: int = 50) -> None:
    """Medians over the records."""
    for name in EXAMPLES:
        rows, seconds, stray = [], [], 0
        for seed in range(records):
            data, began = record(name, 400, seed), time.perf_counter()
            own = (region := methods.RefittedSps().region(data, rng=seed)).bounds
            seconds.append(time.perf_counter() - began)
            others = methods.Sps().region(data, rng=seed).bounds, data.f_ellipsoid().bounds
            rows.append(np.diff([own, *others])[..., 0])
            stray += region.extent > 9 * data.ellipsoid().level
        own, paper, textbook = np.median(rows, axis=0)
        print(
            f"{name}: refitted_sps {own.round(2)}, sps {paper.round(2)}, F {textbook.round(2)}; "
            f"ratio {(own / textbook).round(2)}; {stray} of {records} reach beyond three radii; "
            f"{np.median(seconds):.1f} s in the median, and {max(seconds):.1f} s at most",
            flush=True,
        )


def _holds(method: methods.Method, data: Model, seed: int, theta: FloatArray) -> BoolArray:
    return np.asarray(method(data, theta, rng=seed) > 0.051)


def grids(records: int = 10) -> None:
    for name, n in itertools.product(("oe", "arma"), (40, 400)):
        found = []
        for seed in range(records):
            data, method = record(name, n, seed), methods.RefittedSps()
            holds = partial(_holds, method, data, seed)
            found.append(compare(data, holds, method.region(data, rng=seed), 160, 30))
        missed, ratio, *_ = np.array(found).T
        print(
            f"{name}, n = {n}: the volume is {ratio.min():.3f} to {ratio.max():.3f} of the grid's, "
            f"and the largest piece that is missed has {missed.max():.1%}",
            flush=True,
        )


if __name__ == "__main__":
    parts: dict[str, Callable[..., None]] = {"robust": robust_table}
    parts |= {part.__name__: part for part in (ranks, widths, grids, lscr)}
    with one_thread():
        parts[sys.argv[1]](*map(int, sys.argv[2:]))
