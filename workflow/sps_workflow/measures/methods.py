"""Each method's p-values at θ* and at offsets from it, on the records of `runs`."""

import dataclasses
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from sps_core.methods.method import ranks
from sps_workflow.campaign import Design, Scenario
from sps_workflow.campaign.methods import BUILT_IN, MOST_OFFSETS
from sps_workflow.functions import NamedFunction
from sps_workflow.measures.adjusted_power import adjusted_power
from sps_workflow.measures.measure import (
    STATUS,
    Dimension,
    Measure,
    Trials,
    Values,
    Variable,
    count,
)
from sps_workflow.measures.runs import Runs
from sps_workflow.significance import clopper_pearson
from sps_workflow.simulation import Paths
from sps_workflow.systems.system import Key

_MOST_AT_ONCE = 32

_DEFINED = Trials("method_count", "method_undefined_count")
_by_method = partial(Variable, along=("method",))
_by_offset = partial(Variable, along=("method", "offset"))

METHOD = Dimension(
    Variable("method", "label of the method", "str"),
    lambda designs: list(designs[0].methods),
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
            lambda designs: designs[0].offsets,
            lambda design, is_swept: MOST_OFFSETS,
        ),
    )
    status = dataclasses.replace(STATUS, along=("method", "offset"))
    variables = (_by_offset("p_value", "the method holds the point if this exceeds q/m"),)
    summary = (
        count("method_count", "finished runs of the method", ("method",)),
        count("method_undefined_count", "finished runs without a p-value", ("method", "offset")),
        _by_method(
            "method_coverage", "share of the defined runs in which the method holds θ*", of=_DEFINED
        ),
        _by_method("method_coverage_low", "lower end of the 95 % interval of method_coverage"),
        _by_method("method_coverage_high", "upper end of the 95 % interval of method_coverage"),
        _by_offset(
            "power", "share of the defined runs in which the method rejects the point", of=_DEFINED
        ),
        _by_offset("power_se", "standard error of power"),
        _by_offset("adjusted_power", "power at the threshold that gives the coverage 1 − q/m"),
        _by_offset("adjusted_power_se", "standard error of adjusted_power"),
    )

    def of(self, part: str | None) -> Self:
        return dataclasses.replace(self, label=part or BUILT_IN)

    def key(self, design: Design, noise: str) -> Key:
        key = method_key(design, self.label)
        if design.power and design.offsets != [0.0]:
            direction = design.power.vector(design.system.parameter_names).tolist()
            key["power"] = {"direction": direction, "local": design.power.local}
        return key

    def function(self, design: Design) -> NamedFunction | None:
        table = design.methods[self.label]
        return table if isinstance(table, NamedFunction) else None

    def batch_size(self, design: Design, scenario: Scenario) -> int:
        size = Runs().batch_size(design, scenario)
        most = size if self.label == BUILT_IN else _MOST_AT_ONCE  # the others draw run by run
        return 1 if self.function(design) else min(size, most)

    def compute(self, paths: Paths, replicates: Sequence[int]) -> Values:
        method, theta = (
            paths.design.methods[self.label].build(),
            paths.theta + paths.design.steps(paths.scenario.n),
        )
        batch, draws = paths.trial(replicates, self.label)
        return {"p_value": method.batch_p_values(batch, theta, draws)}

    def summarise(
        self, design: Design, scenario: Scenario, blocks: Iterable[Values]
    ) -> dict[str, Any]:
        p = np.concatenate([values["p_value"] for values in blocks])  # the threshold needs all
        runs, m, zero = len(p), scenario.m, design.offsets.index(0.0)
        defined = np.sum(~np.isnan(p), axis=0)
        rejected = np.sum(ranks(p, m) > m - design.q(m), axis=0)
        adjusted, adjusted_error = adjusted_power(p, zero, design.q(m) / m)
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


def method_key(design: Design, label: str) -> Key:
    """The built-in SPS has other draws than a table of the same kind."""
    return {"method": design.methods[label].definition() | {"built in": label == BUILT_IN}}
