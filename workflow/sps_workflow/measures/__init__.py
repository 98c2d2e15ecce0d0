"""What is computed from a run. To add a measure, write its module and list it here."""

from collections.abc import Iterator

from sps_workflow.campaign import Design
from sps_workflow.measures.measure import (
    DONE,
    FAILED,
    PENDING,
    STATUS,
    Measure,
    Values,
    Variable,
    present,
)
from sps_workflow.measures.method_regions import MethodRegions
from sps_workflow.measures.methods import Methods
from sps_workflow.measures.proofs import Proofs
from sps_workflow.measures.regions import Regions
from sps_workflow.measures.runs import Runs
from sps_workflow.measures.statistics import Statistics

MEASURES: dict[str, Measure] = {
    measure.name: measure
    for measure in (Runs(), Regions(), Methods(), MethodRegions(), Proofs(), Statistics())
}
DIMENSIONS = {d.variable.name: d for measure in MEASURES.values() for d in measure.dimensions}
SHARES = {v.name: v.of for measure in MEASURES.values() for v in measure.summary if v.of}


def measures_of(design: Design) -> dict[str, Measure]:
    """Those that its cube has a group for."""
    return {name: m for name, m in MEASURES.items() if m.standing or m.replicates(design)}


def parts_of(design: Design) -> Iterator[tuple[str | None, Measure]]:
    """Every measure that has runs, at each value of its `split`."""
    for whole in (own for own in MEASURES.values() if own.replicates(design)):
        for part in DIMENSIONS[whole.split].values([design]) if whole.split else [None]:
            yield part, whole.of(part)


__all__ = [
    "DIMENSIONS",
    "DONE",
    "FAILED",
    "MEASURES",
    "PENDING",
    "SHARES",
    "STATUS",
    "Measure",
    "Values",
    "Variable",
    "measures_of",
    "parts_of",
    "present",
]
