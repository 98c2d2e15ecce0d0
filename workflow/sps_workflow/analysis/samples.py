"""The stored values that a user's claims are about, along n."""

import functools
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from sps_core.arrays import BoolArray, FloatArray
from sps_workflow.analysis.points import PlainCube
from sps_workflow.analysis.stored_runs import labels_of, pieces
from sps_workflow.campaign import Scenario
from sps_workflow.errors import InputError
from sps_workflow.measures import DONE, FAILED, PENDING
from sps_workflow.statements.statement import Sample

_KEPT = 2  # values, which is as many as one claim reads


class Samples:
    """Of one noise and m. It keeps the latest values, since several claims tend to share them."""

    def __init__(self, cube: PlainCube, noise: str, m: int) -> None:
        self._cube, self._n = cube, np.sort(cube.design.n)
        self._scenarios = [Scenario(noise, n, m) for n in self._n.tolist()]
        self._kept = functools.lru_cache(_KEPT)(functools.partial(_read, cube, self._scenarios))

    def of(self, names: Iterable[str]) -> tuple[Sample, BoolArray]:
        """In the replicates that all of them have; and which of those runs have failed."""
        read = {name: self._kept(name) for name in names}
        count = min(values.shape[1] for values, _ in read.values())
        states = np.array([status[:, :count] for _, status in read.values()])
        values = {name: values[:, :count] for name, (values, _) in read.items()}
        return Sample(self._n, values, (states != PENDING).all(axis=0)), (states == FAILED).any(
            axis=0
        )

    def degenerate(self, count: int) -> BoolArray:
        """Which of the first runs have no ellipsoid, although they are long enough for one."""
        result = np.zeros((len(self._n), count), np.bool_)
        for row, scenario in zip(result, self._scenarios, strict=True):
            if scenario.n > self._cube.design.tying_n:
                own = pieces(self._cube.tree, "runs", scenario, ["ellipsoid_statistic"])
                each = [(x["status"] == DONE) & np.isnan(x["ellipsoid_statistic"]) for x in own]
                found = np.concatenate(each)[:count]
                row[: len(found)] = found
        return result


def _read(
    cube: PlainCube, scenarios: list[Scenario], name: str
) -> tuple[FloatArray, NDArray[np.uint8]]:
    """With each run's status. A truncated region has only lower bounds, and so no value."""
    _, tree, design = cube
    group, variable, place = "regions", name, {}
    if name in design.statistics:
        group, variable, place = "statistics", "value", {"statistic": name}
        if name not in labels_of(tree, "statistic"):
            raise InputError(f"the tree has lost the statistic {name}, which a claim is about")
    count = min(design.values[name], tree[group].sizes["replicate"])
    values, status = np.empty((len(scenarios), count)), np.empty((len(scenarios), count), np.uint8)
    for row, scenario in enumerate(scenarios):
        start = 0
        for piece in pieces(tree, group, scenario, [variable, "truncated"], **place):
            own = slice(start, start := min(count, start + len(piece["status"])))
            is_known = (piece["status"] == DONE) & (piece.get("truncated", 0) == 0)
            values[row, own] = np.where(is_known, piece[variable], np.nan)[: own.stop - own.start]
            status[row, own] = piece["status"][: own.stop - own.start]
    return values, status
