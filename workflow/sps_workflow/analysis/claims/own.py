"""A user's own claim. Its table has the rule, and this holds it against the cube."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sps_core.arrays import BoolArray
from sps_workflow.analysis.claims.claim import MOST_DEGENERATE, Claim, Finding, Standard
from sps_workflow.analysis.claims.conditions import doubted, unmet
from sps_workflow.analysis.points import PlainCube
from sps_workflow.analysis.samples import Samples
from sps_workflow.significance import rounded_up
from sps_workflow.statements.statement import Evidence, Sample, Statement


@dataclass
class Own(Claim):
    """In one scenario, or along the paths of one noise and m."""

    theorem = None
    m: int
    name: str
    evidence: Evidence
    counts: dict[str, int]  #: of the runs, and of those that are undefined, failed or pending
    oddities: list[str]  #: of the values

    @classmethod
    def made_of(cls, cube: PlainCube) -> Iterator[Claim]:
        design, claims = cube.design, []
        by_value = sorted(design.claims.items(), key=lambda item: item[1].value)
        for noise, m in itertools.product(sorted(design.noise), sorted(design.m)):
            samples = Samples(cube, noise, m)
            for label, table in by_value:
                whole, has_failed = samples.of(table.reads().values())
                for n, rows in _parts(table, whole):
                    own = whole.rows(rows)
                    found = (
                        table.weigh(own),
                        _counts(own, has_failed[rows]),
                        [*_oddities(own, table.is_signed)],
                    )
                    claims.append(cls(cube, noise, n, m, None, label, *found))
                del whole, own  # before the next ones are read
        yield from sorted(claims, key=lambda claim: claim.name)

    @property
    def label(self) -> str:
        return self.name

    @property
    def _table(self) -> Statement:
        return self.cube.design.claims[self.name]

    @property
    def _replicates(self) -> int:
        return min(self.cube.design.values[name] for name in self._table.reads().values())

    def unmet(self) -> list[str]:
        return unmet(self.cube.design, self.noise, self._table.when, numbered=False)

    def doubted(self) -> list[str]:
        return doubted(self.cube.tree, self.noise, self._table.when)

    def p_values(self) -> Sequence[float]:
        return [self.evidence.p_value]

    def judge(self, standard: Standard) -> Finding:
        (adjusted,), counts = standard.adjusted.tolist(), self.counts
        outcome, reason, details, needed = self.evidence.rule(
            adjusted, standard.alpha, standard.tolerance
        )
        if not counts["runs"]:
            reason = "no run is finished"
        elif needed and not (counts["undefined"] or counts["failed"]):
            details["replicates"] = rounded_up(min(max(needed, 2 * self._replicates), 1e12))
            reason += f"; about {details['replicates']} replicates would probably settle it"
            is_limited = self._replicates < self.cube.design.replicates
            reason += ", in the table that limits its values" * is_limited
        share, doubts = self._degenerate_share(), []
        if outcome == "contradicted" and share and not self._without_degenerate() <= standard.alpha:
            outcome = "inconclusive"
            reason += (
                "; but it fails only through runs whose noise is lost in rounding, or whose R_n is "
                "singular, and those contradict nothing"
            )
        elif share > MOST_DEGENERATE:
            doubts.append(
                f"{share:.0%} of the runs have no noise above rounding level, or a singular R_n"
            )
        if counts["undefined"]:
            or_cut = " or a truncated region" * self._is_of_regions
            doubts.append(
                f"{counts['undefined']:,} runs have NaN{or_cut} for a value, which rules out "
                "support"
            )
        details |= {"kind": self._table.model_dump()["kind"], "statement": self._table.words()}
        details |= {key: counts[key] for key in ("runs", "undefined", "failed")}
        details |= (
            {} if math.isnan(adjusted) else {"p": self.evidence.p_value, "p_adjusted": adjusted}
        )
        reason = "; ".join([reason, *self._remarks()])
        return Finding(outcome, reason, details, doubts, counts["failed"], counts["pending"])

    def _remarks(self) -> Iterator[str]:
        yield from self.oddities
        if self._is_of_regions and (cut := self._largest("clipped_share")) > 0:
            yield f"up to {cut:.0%} of the regions are cut at the edge of Θ_c"
        if self.n is None and not self.cube.design.noise[self.noise].meets().one_sequence:
            yield "the noise depends on n, so a replicate is not quite one path"

    @property
    def _is_of_regions(self) -> bool:
        return bool(set(self._table.reads().values()) - self.cube.design.statistics.keys())

    def _largest(self, name: str) -> float:
        """Of a variable of the summary, among its scenarios."""
        place = {"noise": self.noise, "m": self.m, "n": [self.n] if self.n else self.cube.design.n}
        return float(self.cube.tree.dataset[name].sel(place).max())

    def _degenerate_share(self) -> float:
        """The largest among its scenarios."""
        _, tree, design = self.cube
        if design.may_lack_ellipsoids:
            return 0.0
        sizes = [n for n in ([self.n] if self.n else design.n) if n > design.tying_n]
        place = {"noise": self.noise, "m": self.m, "n": sizes}
        lost, runs = (
            tree.dataset[k].sel(place) for k in ("ellipsoid_undefined_count", "run_count")
        )
        return float(np.max(lost.values / np.maximum(runs.values, 1), initial=0.0))

    def _without_degenerate(self) -> float:
        """The p-value if nothing were known of those runs."""
        samples = Samples(self.cube, self.noise, self.m)
        whole, _ = samples.of(self._table.reads().values())
        is_lost = samples.degenerate(whole.is_over.shape[1])
        values = {name: np.where(is_lost, np.nan, own) for name, own in whole.values.items()}
        rows = dict(_parts(self._table, whole))[self.n]
        return self._table.weigh(whole._replace(values=values).rows(rows)).p_value


def _parts(table: Statement, sample: Sample) -> list[tuple[int | None, slice]]:
    """Each verdict's n, and its rows of the sample."""
    if table.spans_n:
        return [(None, slice(None))]
    return [(n, slice(row, row + 1)) for row, n in enumerate(sample.n.tolist())]


def _counts(sample: Sample, has_failed: BoolArray) -> dict[str, int]:
    is_undefined = np.logical_or.reduce([np.isnan(own) for own in sample.values.values()])
    return {
        "runs": int(np.count_nonzero(is_done := sample.is_over & ~has_failed)),
        "undefined": int(np.count_nonzero(is_undefined & is_done)),
        "failed": int(np.count_nonzero(has_failed)),
        "pending": int(np.count_nonzero(~sample.is_over)),
    }


def _oddities(sample: Sample, is_signed: bool) -> Iterator[str]:
    for place, (name, values) in enumerate(sample.values.items()):
        low, high = (extreme.reduce(values, axis=None) for extreme in (np.fmin, np.fmax))
        if low == high and not place and values.size > 1:  # a bound may well be constant
            yield f"{name} is constant, at {low:.6g}"
        if count := np.count_nonzero(np.isinf(values)) if np.isinf([low, high]).any() else 0:
            yield f"{name} is infinite in {count:,} runs"
        if low < 0 and not is_signed:
            yield f"{name} is negative in {np.count_nonzero(values < 0):,} runs"
