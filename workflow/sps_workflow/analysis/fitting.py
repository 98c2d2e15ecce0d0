"""The SPS region of a measured record."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sps_core import SPS, Region
from sps_workflow.analysis.diagnostics import warnings


@dataclass(frozen=True)
class Fit:
    sps: SPS
    seed: int

    @cached_property
    def region(self) -> Region:
        return self.sps.region()

    def figures(self) -> dict[str, Any]:
        sps, data = self.sps, self.sps.data
        return {
            "n": data.n,
            "m": sps.m,
            "q": sps.q,
            "confidence": sps.confidence,
            "seed": self.seed,
            "parameters": data.parameter_names,
            "estimate": data.estimate,
            "bounds": self.region.bounds,
            "ellipsoid_bounds": data.ellipsoid(sps.confidence).bounds,
            "f_ellipsoid_bounds": data.f_ellipsoid(sps.confidence).bounds,
            "volume": self.region.volume,
            "volume_error": self.region.volume_error,
            "truncated": self.region.truncated,
            "noise_variance": data.noise_variance,
            "warnings": warnings(data),
        }

    def test(self, theta: Sequence[float]) -> dict[str, Any]:
        """Under the hypothesis θ* = `theta` the rank is uniform, so the p-value is exact."""
        rank, m = int(self.sps.rank(theta)), self.sps.m
        return {"rank": rank, "contains": rank <= m - self.sps.q, "p_value": (m + 1 - rank) / m}
