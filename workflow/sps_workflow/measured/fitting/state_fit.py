"""The fit of a measured state, and the signs that the guarantee of SPS may not hold for it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sps_core import StateSpaceData
from sps_core.geometry.structure import Structure
from sps_workflow.measured.fitting.diagnostics import CLEARLY, DOUBT, Findings, shown_p
from sps_workflow.measured.fitting.fit import Fit
from sps_workflow.measured.fitting.residual_tests import Residuals

_HIDDEN = "a state may be missing, or be measured with noise"


@dataclass(frozen=True)
class StateFit(Fit):
    names: Sequence[str]  #: of the states and then the inputs, for the warnings

    @cached_property
    def findings(self) -> Findings:
        data: StateSpaceData = self.sps.data
        if data.n <= data.d // data.states + data.states:
            few = f"n = {data.n} samples cannot identify {data.d} parameters; use a longer record"
            return Findings([few])
        found, states = [], self.names[: data.states]
        if data.singular:
            found.append(
                "the record cannot identify this model, since one state or input follows from the "
                "others, as under a fixed feedback; leave it out, or excite the system more"
            )
        if not data.noise_variance > 0:
            exact = [
                name for name, own in zip(states, data.residuals.T, strict=True) if not own.any()
            ]
            found.append(
                f"the model fits {', '.join(exact) or 'a combination of the states'} exactly, so "
                "the region is flat and has no bounds; --test works all the same"
            )
            return Findings(found, ["rounding is all or most of a state's noise"])
        if (domain := data.domain(self.max_pole or np.inf)) and not domain(data.estimate[None])[0]:
            found.append(
                f"the estimate has a pole beyond {self.max_pole:g}, where the region is not "
                "searched, so the bounds may leave out the truth; raise --max-pole"
            )
        worst: dict[str, tuple[float, str, str]] = {}
        for state, name in enumerate(states):
            for remedy, p, what in _tests(data, state, self.names[data.states :]):
                own = min(1.0, p * data.states), name, what
                worst[remedy] = min(own, worst.get(remedy, own))
        misfit = [
            f"the residuals of {name} {what} ({shown_p(p)}), {DOUBT}; {remedy}"
            for remedy, (p, name, what) in worst.items()
            if p < CLEARLY
        ]
        return Findings([*found, *misfit], (), ["the residuals speak against it"] * bool(misfit))


def _tests(
    data: StateSpaceData, state: int, inputs: Sequence[str]
) -> Iterator[tuple[str, float, str]]:
    """Each test's remedy, its p-value, and what it finds. One state's equation is a regression."""
    structure = Structure(nb=1, intercept=data.intercept, inputs=data.inputs)
    used = [data.u[:-1]] * bool(data.inputs)
    residuals = Residuals(structure, used, data.regressors, data.residuals[:, state])
    yield "add --intercept", residuals.constant_p(), "hold a constant"
    yield _HIDDEN, residuals.correlation_p(), "are clearly correlated"
    earlier = np.vstack([data.x[:1], data.x[:-2]])
    yield _HIDDEN, residuals.following_p(earlier), "follow an earlier value of the state"
    yield "--method permutation needs no symmetry", residuals.skew_p(), "are clearly skewed"
    for found in (residuals.strongest_lag, residuals.strongest_lead()) if inputs else ():
        if found.lag > 0:
            yield _HIDDEN, found.p, f"follow an earlier value of {inputs[found.input]}"
        else:
            remedy = "check the delay; under feedback, use sps_core.methods.ClosedLoopSps"
            yield remedy, found.p, f"go with later values of {inputs[found.input]}"
