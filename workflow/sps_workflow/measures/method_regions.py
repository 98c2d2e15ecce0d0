"""Each method's whole region, with the draws that gave its p-values."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from sps_core import Region
from sps_core.arrays import FloatArray
from sps_workflow.campaign import Design, Scenario
from sps_workflow.campaign.methods import BUILT_IN
from sps_workflow.functions import NamedFunction
from sps_workflow.measures.measure import STATUS, Measure, Trials, Values, Variable, count
from sps_workflow.measures.methods import METHOD, Methods, method_key
from sps_workflow.measures.regions import PARAMETER, mean_and_error, within_errors
from sps_workflow.simulation import Paths
from sps_workflow.systems.system import Key

_by_method = partial(Variable, along=("method",))
_by_parameter = partial(Variable, along=("method", "parameter"))
_BOUNDS = 0.05  # of a width: how far another search's bounds may lie
_FINISHED = Trials("method_region_count")


@dataclasses.dataclass(frozen=True)
class MethodRegions(Measure):
    label: str = BUILT_IN

    name, table, counted_by = "method_regions", "methods", "regions"
    split = "method"
    dimensions = (METHOD, PARAMETER)
    status = dataclasses.replace(STATUS, along=("method",))
    variables = (
        _by_method(
            "truncated", "1 where the search could not enclose the region", "int8", -1, True
        ),
        _by_method("volume", "volume of the method's region", tolerance=0.005),
        _by_method("volume_error", "standard error of the volume", tolerance=0.005, scale="volume"),
        _by_parameter("low", "the least value that was found in the region", tolerance=0.005),
        _by_parameter("high", "the greatest value that was found in the region", tolerance=0.005),
    )
    summary = (
        count("method_region_count", "finished regions of the method", ("method",)),
        _by_method(
            "method_volume_ratio",
            "geometric mean of the volume over that of sps, where neither is truncated or empty",
        ),
        _by_method("method_volume_ratio_se", "standard error of method_volume_ratio"),
        _by_method(
            "method_truncated_share",
            "share of the method's regions that are truncated",
            of=_FINISHED,
        ),
        _by_method(
            "method_empty_share",
            "share of the method's regions that are empty or undefined",
            of=_FINISHED,
        ),
        _by_parameter("method_width", "median of high − low, truncated regions at what was found"),
    )

    def of(self, part: str | None) -> Self:
        return dataclasses.replace(self, label=part or BUILT_IN)

    def key(self, design: Design, noise: str) -> Key:
        """Its search always has the default grid."""
        region = design.region.model_dump(include={"max_pole"})
        return method_key(design, self.label) | {"confidence": design.confidence, "region": region}

    def function(self, design: Design) -> NamedFunction | None:
        return Methods(self.label).function(design)

    def compute(self, paths: Paths, replicates: Sequence[int]) -> Values:
        regions = [self._region(paths, replicate) for replicate in replicates]
        low, high = np.array([region.bounds for region in regions]).transpose(2, 0, 1)
        names = ("truncated", "volume", "volume_error")
        figures = {name: np.array([getattr(r, name) for r in regions]) for name in names}
        return figures | {"low": low, "high": high}

    def _region(self, paths: Paths, replicate: int) -> Region:
        design, (batch, draws) = paths.design, paths.trial([replicate], self.label)
        method, q = design.methods[self.label].build(), design.q(paths.scenario.m)
        return method.region_of(batch.record(0), draws.of(0), q, None, design.region.max_pole)

    def summarise(
        self, design: Design, scenario: Scenario, blocks: Iterable[Values]
    ) -> dict[str, Any]:
        """Of a method against itself."""
        return next(self.summarise_parts(design, scenario, [blocks]))

    def summarise_parts(
        self, design: Design, scenario: Scenario, parts: Iterable[Iterable[Values]]
    ) -> Iterator[dict[str, Any]]:
        """The first part is the built-in SPS, against which each is paired."""
        baseline: FloatArray | None = None
        for blocks in map(list, parts):
            values = {key: np.concatenate([block[key] for block in blocks]) for key in blocks[0]}
            empty, truncated = np.isnan(values["low"][:, 0]), values["truncated"] == 1
            whole = ~empty & ~truncated & (values["volume"] > 0)
            logs = np.full(self.replicates(design), np.nan)
            logs[values["replicate"][whole]] = np.log(values["volume"][whole])
            baseline = logs if baseline is None else baseline
            mean, error = mean_and_error(logs - baseline)
            figures: dict[str, Any] = {"method_region_count": len(empty)}
            if len(empty):
                figures["method_volume_ratio"] = math.exp(mean)
                figures["method_volume_ratio_se"] = math.exp(mean) * error
                figures["method_truncated_share"] = float(truncated.mean())
                figures["method_empty_share"] = float(np.mean(~whole & ~truncated))
            if not empty.all():
                figures["method_width"] = np.median(
                    (values["high"] - values["low"])[~empty], axis=0
                )
            yield figures

    def allowances(self, fresh: Values, stored: Values) -> dict[str, Any]:
        width = _BOUNDS * (fresh["high"] - fresh["low"])
        return within_errors(fresh, stored, {"low": width, "high": width})

    def shown(self, run: Values) -> dict[str, Any]:
        return {self.name: run}
