"""Rank structures by the Bayesian information criterion, n log σ̂² + d log n.

Every ARX structure is tried. The other families are too many and too slow for that, so each is
entered at a few places that the best ARX structures suggest, and left where no neighbour is better.
"""

import math
from collections.abc import Callable, Iterator

from sps_core.geometry.structure import Structure
from sps_workflow.measured.fitting.drafts import Draft, Drafts
from sps_workflow.measured.fitting.orders import Wanted, neighbours, with_delay

_ENTRIES = 2  # from which each family is searched
_RUNNERS_UP = 2  # delays that are kept for each choice of ARX orders, beside the best


class Search:
    def __init__(self, drafts: Drafts, wanted: Wanted, most: int) -> None:
        self._drafts, self._wanted, self._most = drafts, wanted, most
        self._fits: dict[Structure, Draft] = {}

    def score(self, structure: Structure, variance: float) -> float:
        return self._drafts.n * math.log(variance) + structure.d * math.log(self._drafts.n)

    def fit(self, structure: Structure, near: Structure | None = None) -> Draft:
        if structure not in self._fits:
            start = None if near is None else (near, self._fits[near])
            self._fits[structure] = self._drafts.fit(structure, start)
        return self._fits[structure]

    def tried(self, structure: Structure, near: Structure | None = None) -> float:
        """The score of its fit."""
        return self.score(structure, self.fit(structure, near).variance)

    def allows(self, structure: Structure) -> bool:
        return any(self._allows(structure, family) for family in self._wanted.families())

    def arx(self) -> dict[Structure, float]:
        """The scores of all orders, each with its best delays."""
        scores: dict[Structure, float] = {}
        for structure in self._wanted.arx_orders(self._most):
            if structure.na <= self._drafts.reach:
                scores |= self._delays(structure)
        return scores

    def _delays(self, structure: Structure) -> dict[Structure, float]:
        """One input's at a time, and with several inputs in two rounds."""
        reach, found = self._drafts.reach, dict[Structure, float]()

        def best_of(tried: list[Structure]) -> Structure:
            variances = self._drafts.arx_variances(tried)
            best = variances.argsort(kind="stable")[: 1 + _RUNNERS_UP].tolist()
            found.update({tried[j]: self.score(tried[j], variances[j]) for j in best})
            return tried[int(best[0])]

        if self._wanted.nk is None and structure.inputs:
            structure, delays = structure._replace(nk=0), range(reach - structure.nb + 2)
            for i in [*range(structure.inputs)] * min(2, structure.inputs) if delays else ():
                structure = best_of([with_delay(structure, i, delay) for delay in delays])
        elif structure.history <= reach:
            best_of([structure])
        return found

    def ranked(self, progress: Callable[[int], None]) -> list[tuple[Structure, float]]:
        """All that were tried and are allowed, the best first. `progress` is told their number."""
        scores = self.arx()
        leads = sorted(scores, key=scores.__getitem__)
        families = self._wanted.families()
        scores = {s: scores[s] for s in leads if self.allows(s)}

        def tried(structure: Structure, near: Structure | None = None) -> float:
            if structure not in scores or structure not in self._fits:
                scores[structure] = self.tried(structure, near)
                progress(len(scores))
            return scores[structure]

        for family in (family for family in families if family[0] != "ab"):
            entries = {s for s in self._entries(leads, family[0]) if self._allows(s, family)}
            for here in sorted(sorted(entries, key=repr), key=tried)[:_ENTRIES]:
                while around := [s for s in neighbours(here) if self._allows(s, family)]:
                    best = min((tried(s, here), i) for i, s in enumerate(around))
                    if not best[0] < scores[here]:
                        break
                    here = around[best[1]]
        return sorted(
            (item for item in scores.items() if item[1] < math.inf), key=lambda item: item[1]
        )

    def _allows(self, structure: Structure, family: tuple[str, str]) -> bool:
        return (
            self._wanted.allows(structure, family)
            and structure.d <= self._most
            and max(structure.history, structure.nf) <= self._drafts.reach
            and all(structure.delay(i) >= 0 for i in range(structure.inputs))
        )

    def _entries(self, leads: list[Structure], letters: str) -> Iterator[Structure]:
        """Low orders, at the delays of the best ARX structure and of the best with one b."""
        wanted = self._wanted
        given = {key: value for key, value in wanted._asdict().items() if value is not None}
        short = [lead for lead in leads if lead.nb == 1]
        for lead in [*leads[:1], *short[:1], *[wanted.smallest()] * (not leads)]:
            for poles, zeros, noise in ((1, 1, 1), (2, 1, 1), (2, 2, 1), (2, 2, 2), (3, 3, 1)):
                orders = {"a": poles, "b": zeros * bool(wanted.inputs), "c": noise, "d": noise}
                orders["f"] = poles * bool(wanted.inputs)
                own = {f"n{x}": order * (x in letters) for x, order in orders.items()}
                yield Structure._make((lead._asdict() | own | given).values())
        yield wanted.smallest()
