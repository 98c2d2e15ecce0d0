"""A user's own figure of each run."""

import dataclasses
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from sps_workflow.campaign import Design, Scenario
from sps_workflow.functions import NamedFunction
from sps_workflow.measures.measure import STATUS, Dimension, Measure, Values, Variable, count
from sps_workflow.simulation import Paths
from sps_workflow.systems.system import Key

_by_statistic = partial(Variable, along=("statistic",))


@dataclasses.dataclass(frozen=True)
class Statistics(Measure):
    label: str | None = None

    name = "statistics"
    table = split = "statistic"
    dimensions = (
        Dimension(
            Variable("statistic", "label of the statistic", "str"),
            lambda designs: list(designs[0].statistics),
        ),
    )
    status = dataclasses.replace(STATUS, along=("statistic",))
    #: It may be a figure of a region, so it gets their tolerance.
    variables = (_by_statistic("value", "what the statistic's function returned", tolerance=0.005),)
    summary = (
        count("statistic_count", "finished runs of the statistic", ("statistic",)),
        count("statistic_undefined_count", "finished runs whose value is NaN", ("statistic",)),
        count("statistic_infinite_count", "finished runs whose value is infinite", ("statistic",)),
        _by_statistic("statistic_mean", "mean of the defined values"),
        _by_statistic("statistic_se", "standard error of statistic_mean"),
        _by_statistic("statistic_median", "median of the defined values"),
    )

    def of(self, part: str | None) -> Self:
        return dataclasses.replace(self, label=part)

    def replicates_key(self) -> str:
        return f"statistic.{self.label}.replicates"

    def function(self, design: Design) -> NamedFunction | None:
        return design.statistics[str(self.label)]

    def key(self, design: Design, noise: str) -> Key:
        definition = design.statistics[str(self.label)].definition()
        return super().key(design, noise) | {"statistic": definition}

    def replicates(self, design: Design) -> int:
        counts = design.statistic_replicates
        return max(counts.values(), default=0) if self.label is None else counts.get(self.label, 0)

    def compute(self, paths: Paths, replicates: Sequence[int]) -> Values:
        statistic = paths.design.statistics[str(self.label)]
        runs = (paths.run(replicate, statistic) for replicate in replicates)
        return {"value": np.array([statistic.value(run) for run in runs])}

    def summarise(
        self, design: Design, scenario: Scenario, blocks: Iterable[Values]
    ) -> dict[str, Any]:
        values = np.concatenate([block["value"] for block in blocks])
        defined = values[~np.isnan(values)]
        figures: dict[str, Any] = {
            "statistic_count": len(values),
            "statistic_undefined_count": len(values) - len(defined),
            "statistic_infinite_count": int(np.isinf(defined).sum()),
        }
        with np.errstate(over="ignore", invalid="ignore"):  # an infinite value is a value
            if len(defined):
                figures |= {
                    "statistic_mean": defined.mean(),
                    "statistic_median": np.median(defined),
                }
            if len(defined) > 1:
                figures["statistic_se"] = defined.std(ddof=1) / np.sqrt(len(defined))
                if np.ptp(defined) == 0:  # or else its rounding would pass for an error
                    figures |= {"statistic_mean": defined[0], "statistic_se": 0.0}
        return figures

    def shown(self, run: Values) -> dict[str, Any]:
        return {self.name: float(run["value"])}
