"""What a polynomial model adds to a fit: static gains, a proved box, and what its filters do."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sps_core import Ellipsoid, Proof, Region, methods
from sps_core.geometry.stability import poles_within
from sps_core.proofs import enclose, obstacle, quick_effort
from sps_workflow.measured.fitting.diagnostics import Findings, about_filters, findings
from sps_workflow.measured.fitting.fit import Fit, Other
from sps_workflow.measured.fitting.warm_up import settling

_MAX_POLE, _TOLERANCE = 0.999, 0.01
_SPOILT = 1.5  # times the near part's width
_FAR_PIECES = (
    "Far pieces widen the bounds of SPS. With the same confidence, --method refitted_sps seldom "
    "has such pieces."
)
_MISSED = 0.025  # of a width


@dataclass(frozen=True)
class LinearFit(Fit):
    inputs: Sequence[str] = ()  #: their names, for the warnings
    unprovable: str = ""  #: why a proof would mislead
    may_rest: bool = True  #: --from-rest would not be refused
    adds_refitted: bool = False  #: its bounds stand beside those of SPS, with the same signs

    @cached_property
    def findings(self) -> Findings:
        data = self.sps.data
        found = findings(data, self.inputs)
        further = about_filters(data, data.pole_limit(self.max_pole), self.may_rest)
        return found._replace(warnings=[*found.warnings, *further])

    def figures(self) -> dict[str, Any]:
        own = {"gain": self._gains(self.region)}
        own |= {"method_proved_gain": self._gains(self.enclosure)} if self.enclosure else {}
        return (
            super().figures() | own | ({} if self.sps.data.structure.is_arx else self._beyond_arx())
        )

    def of_method(self) -> dict[str, Any]:
        gain = {"method_gain": self._gains(self.method_region)} if self.method_region else {}
        return super().of_method() | gain

    @cached_property
    def _refitted(self) -> "LinearFit":
        return replace(self, method=methods.RefittedSps(), adds_refitted=False)

    def of_refitted(self) -> dict[str, Any]:
        figures = self._refitted.of_method()
        return {key.replace("method", "refitted"): value for key, value in figures.items()}

    @property
    def other(self) -> Other | None:
        return self._refitted.other if self.adds_refitted else super().other

    def advice(self) -> list[str]:
        if self.method or self.adds_refitted or self.sps.data.structure.is_arx:
            return super().advice()
        whole, near = np.diff(self.region.bounds), np.diff(self.region.near_bounds)
        if not len(self.region.points) or (whole <= _SPOILT * near).all():
            return super().advice()
        return [_FAR_PIECES, *super().advice()]

    def prove(self, effort: float | None, progress: Callable[[float], None]) -> Proof | str:
        """In a Θ_c that holds all that was found; or why not. By default, only if it is quick."""
        sps, data, region = self.sps, self.sps.data, self.region
        if self.unprovable:
            return self.unprovable
        if not data.structure.is_arx:
            return "nothing is proved for this class of model"
        a = np.concatenate([region.points, region.extremes])[:, : data.na]
        moduli = (_MAX_POLE, *(1 + 0.01 * 2**step for step in range(10)))
        max_pole = next((pole for pole in moduli if poles_within(a.copy(), pole).all()), math.inf)
        if reason := obstacle(data, min(max_pole, moduli[-1])):
            return reason
        if max_pole == math.inf:
            return f"the region holds models with poles beyond {moduli[-1]:g}"
        if not len(region.points):
            return "the search found no point of the region"
        if effort is None and region.truncated:
            return "the search could not enclose the region"
        if effort is None and not (effort := quick_effort(data, sps.m)):
            return "it would take more than a second or two, so it needs an effort such as 1"
        if not effort:
            return "an effort of 0 leaves it out"
        return enclose(sps.indicator(), region, _TOLERANCE, max_pole, effort, progress)

    def proved(self, proof: Proof | str) -> dict[str, Any]:
        """The figures of `prove`, and those of `figures` that it corrects."""
        if isinstance(proof, str):
            keys = (
                "proved_gain",
                "proved_bounds",
                "proved_max_pole",
                "proved_tight",
                "proved_clipped",
            )
            return dict.fromkeys(keys) | {"proved_reason": proof}
        figures: dict[str, Any] = {
            "proved_bounds": proof.bounds,
            "proved_gain": self._gains(proof),
            "proved_max_pole": proof.max_pole if self.sps.data.na else None,
            "proved_tight": proof.tight,
            "proved_clipped": proof.clipped,
            "proved_reason": proof.reason or None,
        }
        bounds = self.region.bounds
        if (np.abs(proof.found_bounds - bounds) > _MISSED * np.diff(bounds)).any():
            figures["bounds"] = proof.found_bounds
            missed = "the proof found a piece that the search missed; the volume leaves it out"
            figures["warnings"] = [*self.findings.warnings, missed]
        return figures

    def _gains(self, known: Region | Proof | Ellipsoid) -> Any:
        """(2,) for one input, (inputs, 2) for several, and None for none."""
        gains = [known.bands(input).gain for input in range(self.sps.data.structure.inputs)]
        return np.squeeze(gains) if gains else None

    def _beyond_arx(self) -> dict[str, Any]:
        data, region = self.sps.data, self.region
        return {
            "warm_up": data.warm_up,
            "slowest_root": settling(data).root,
            "converged": data.converged,
            "max_pole": data.pole_limit(self.max_pole),
            "clipped": region.clipped,
            "far_share": region.far_share,
            "near_bounds": region.near_bounds,
        }
