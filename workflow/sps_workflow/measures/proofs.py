"""A proved outer bound on each region, beside what was found of it."""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from sps_core import SPS, Proof
from sps_core.arrays import BoolArray, FloatArray
from sps_core.proofs import enclose
from sps_workflow.campaign import Design, Scenario
from sps_workflow.measures import regions
from sps_workflow.measures.measure import Measure, Trials, Values, Variable, count
from sps_workflow.simulation import Paths
from sps_workflow.systems.system import Key

_MISSED = 1.05

#: Rounding can change which cell is split next, and so where within its tolerance a proof ends.
_proved = partial(Variable, tolerance=0.05)
_FINISHED = Trials("proof_count")


class Proofs(Measure):
    name = "proofs"
    table = "proof"
    unchanged_since = 3
    variables = (
        _proved("proved_extent", "no point of the region within Θ_c lies beyond; inf if unproved"),
        _proved("found_extent", "the largest extent of a point that the proof found in the region"),
        _proved("searched_extent", "the extent that the search alone found, as in regions"),
        _proved("proved_radius", "no point of the region is farther from the true parameter"),
        Variable("tight", "1 where proved and found agree within the tolerance", "int8", -1, True),
    )
    summary = (
        count("proof_count", "finished proofs"),
        Variable("proved_share", "share of finished proofs whose extent is finite", of=_FINISHED),
        Variable("tight_share", "share of finished proofs that are tight", of=_FINISHED),
        Variable("proved_inflation_median", "median of proved_extent / μσ², unproved ones as inf"),
        Variable(
            "missed_share",
            "share of proofs that found an extent over 5 % beyond the search",
            of=_FINISHED,
        ),
    )

    def key(self, design: Design, noise: str) -> Key:
        return regions.search_key(design) | super().key(design, noise)

    def compute(self, paths: Paths, replicates: Sequence[int]) -> Values:
        rows = [_figures(paths, paths.sps(replicate)) for replicate in replicates]
        return {key: np.array([row[key] for row in rows]) for key in rows[0]}

    def summarise(
        self, design: Design, scenario: Scenario, blocks: Iterable[Values]
    ) -> dict[str, float]:
        parts = list(blocks)
        if not (total := sum(len(part["tight"]) for part in parts)):
            return {}
        values = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        level = regions.nominal_level(design, scenario.noise)
        return {
            "proof_count": total,
            "proved_share": float(np.isfinite(values["proved_extent"]).mean()),
            "tight_share": float(values["tight"].mean()),
            "proved_inflation_median": float(np.median(values["proved_extent"])) / level,
            "missed_share": float(missed(values).mean()),
        }

    def allowances(self, fresh: Values, stored: Values) -> dict[str, Any]:
        """Another release may end a loose proof elsewhere. Each must hold what the other found."""
        proved, found = (
            [own[key] for own in (fresh, stored)] for key in ("proved_extent", "found_extent")
        )
        is_same = bool(np.isclose(proved[0], proved[1], 1e-9)) or (
            fresh["tight"] and stored["tight"] == 1
        )
        if is_same or not min(proved) >= max(found):
            return {}
        return dict.fromkeys(["proved_extent", "found_extent", "proved_radius", "tight"], math.inf)


def missed(values: Values) -> BoolArray:
    """A region that the search took for empty counts too."""
    return np.asarray(values["found_extent"] > _MISSED * np.nan_to_num(values["searched_extent"]))


def _figures(paths: Paths, sps: SPS) -> dict[str, float]:
    design, region = paths.design, regions.find(paths.design, sps)
    limits = design.proof.tolerance, design.region.max_pole, design.proof.effort
    proof = enclose(sps.indicator(), region, *limits)
    return {
        "proved_extent": proof.extent,
        "found_extent": proof.found_extent,
        "searched_extent": region.extent,
        "proved_radius": _radius(sps, proof, paths.theta),
        "tight": proof.tight,
    }


def _radius(sps: SPS, proof: Proof, theta: FloatArray) -> float:
    """The lesser of what the box and the ellipsoid allow; NaN for an empty region."""
    corner = math.hypot(*np.abs(proof.bounds - theta[:, None]).max(axis=1))
    if not 0 < proof.extent < math.inf:
        return corner
    longest = math.sqrt(proof.extent) * np.linalg.norm(sps.data.ellipsoid().inverse, 2)
    return float(min(corner, math.hypot(*(sps.data.estimate - theta)) + longest))
