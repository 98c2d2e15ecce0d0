"""Each method's p-values at θ* and at offsets from it, on the records of `runs`."""

import dataclasses
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from sps_core.toolkit import FloatArray, ranks
from sps_workflow.campaign import Campaign, Scenario
from sps_workflow.campaign.functions import NamedFunction
from sps_workflow.campaign.methods import BUILT_IN, MOST_OFFSETS
from sps_workflow.measures.adjusted_power import adjusted_power
from sps_workflow.measures.measure import STATUS, Dimension, Measure, Values, Variable, count
from sps_workflow.measures.runs import Runs, clopper_pearson
from sps_workflow.simulation import Paths

_MOST_AT_ONCE = 32

_by_method = partial(Variable, along=("method",))
_by_offset = partial(Variable, along=("method", "offset"))

METHOD = Dimension(
    Variable("method", "label of the method", "str"),
    lambda campaign: list(campaign.methods_on_trial()),
    lambda campaign: 1,
)


@dataclasses.dataclass(frozen=True)
class Methods(Measure):
    label: str = BUILT_IN

    name = table = "methods"
    split = "method"
    dimensions = (
        METHOD,
        Dimension(
            Variable("offset", "the tested point is θ* + offset · direction, over √n if local"),
            lambda campaign: campaign.offsets,
            lambda campaign: MOST_OFFSETS,
        ),
    )
    status = dataclasses.replace(STATUS, along=("method", "offset"))
    variables = (_by_offset("p_value", "the method holds the point if this exceeds q/m"),)
    summary = (
        count("method_count", "finished runs of the method", ("method",)),
        count("method_undefined_count", "finished runs without a p-value", ("method", "offset")),
        _by_method("method_coverage", "share of the defined runs in which the method holds θ*"),
        _by_method("method_coverage_low", "lower end of the 95 % interval of method_coverage"),
        _by_method("method_coverage_high", "upper end of the 95 % interval of method_coverage"),
        _by_offset("power", "share of the defined runs in which the method rejects the point"),
        _by_offset("power_se", "standard error of power"),
        _by_offset("adjusted_power", "power at the threshold that gives the coverage 1 − q/m"),
        _by_offset("adjusted_power_se", "standard error of adjusted_power"),
    )

    def of(self, part: str | None) -> Self:
        return dataclasses.replace(self, label=part or BUILT_IN)

    def definition(self, campaign: Campaign) -> Any:
        """The built-in SPS has other draws than a table of the same kind."""
        return self.label == BUILT_IN, campaign.methods_on_trial()[self.label].definition()

    def function(self, campaign: Campaign) -> NamedFunction | None:
        table = campaign.methods_on_trial()[self.label]
        return table if isinstance(table, NamedFunction) else None

    def cost_key(self, campaign: Campaign) -> object:
        return repr(self.definition(campaign))

    def replicates(self, campaign: Campaign) -> int:
        return campaign.method_replicates

    def batch_size(self, campaign: Campaign, scenario: Scenario) -> int:
        size = Runs().batch_size(campaign, scenario)
        if self.label == BUILT_IN:
            return size
        return 1 if self.function(campaign) else min(size, _MOST_AT_ONCE)

    def compute(self, paths: Paths, replicates: Sequence[int]) -> Values:
        scenario = paths.scenario
        theta, m = paths.campaign.tested_points(scenario.n, scenario.noise), scenario.m
        if self.label == BUILT_IN:
            return {"p_value": _built_in(paths, replicates, theta)}
        method = paths.campaign.methods_on_trial()[self.label]
        stream, records = paths.method_stream(method), paths.whole_records(replicates)
        rows = [
            method.p_values(record, theta, m, stream.at(replicate))
            for record, replicate in zip(records, replicates, strict=True)
        ]
        return {"p_value": np.array(rows)}

    def summarise(
        self, campaign: Campaign, scenario: Scenario, blocks: Iterable[Values]
    ) -> dict[str, Any]:
        p = np.concatenate([values["p_value"] for values in blocks])  # the threshold needs all
        runs, m, zero = len(p), scenario.m, campaign.offsets.index(0.0)
        defined = np.sum(~np.isnan(p), axis=0)
        rejected = np.sum(ranks(p, m) > m - campaign.q(m), axis=0)
        adjusted, adjusted_error = adjusted_power(p, zero, campaign.q(m) / m)
        held, trials = int(defined[zero] - rejected[zero]), int(defined[zero])
        low, high = clopper_pearson(held, trials)
        with np.errstate(invalid="ignore"):
            power = rejected / defined
            return {
                "method_count": runs,
                "method_undefined_count": runs - defined,
                "method_coverage": held / trials if trials else np.nan,
                "method_coverage_low": low,
                "method_coverage_high": high,
                "power": power,
                "power_se": np.sqrt(power * (1 - power) / defined),
                "adjusted_power": adjusted,
                "adjusted_power_se": adjusted_error,
            }


def _built_in(paths: Paths, replicates: Sequence[int], theta: FloatArray) -> FloatArray:
    batch, signs, m = paths.batch(replicates), paths.signs(replicates), paths.scenario.m
    found = [
        batch.ranks(signs, m, point, lambda row: paths.permutation(replicates[row]))
        for point in theta
    ]
    return (m + 1 - np.array(found).T) / m
