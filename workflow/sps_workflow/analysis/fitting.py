"""The SPS region of a measured record."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sps_core import SPS, Region, methods
from sps_core.methods import Method
from sps_core.methods.method import ranks
from sps_workflow.analysis.diagnostics import warnings
from sps_workflow.errors import InputError, choices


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

    def test(self, theta: Sequence[float], method: Method | None = None) -> dict[str, Any]:
        """By the region's own signs, or by another method with draws from the same seed."""
        m, q = self.sps.m, self.sps.q
        if method is None:
            p = (m + 1 - int(self.sps.rank(theta))) / m
        elif math.isnan(p := float(method(self.sps.data, theta, m, self.seed))):
            return {"rank": None, "contains": None, "p_value": p}
        rank = int(ranks(np.array(p), m))
        has_rank = method is None or method.random
        return {"rank": rank if has_rank else None, "contains": rank <= m - q, "p_value": p}


def choose_method(name: str, block: int | None) -> Method | None:
    """None for SPS itself. A bootstrap goes by its kind of resampling."""
    if block is not None and name not in ("sps", "iv_sps"):
        raise InputError(f"--block has no effect on --method {name}; it holds the signs of SPS")
    if block is not None and block < 1:
        raise InputError(f"--block {block} is not valid; use 1 or more")
    others = {
        "iv_sps": methods.IvSps(block or 1),
        "permutation": methods.Permutation(),
        "ellipsoid": methods.FEllipsoid(),
        "sandwich": methods.Sandwich(),
        "residual": methods.Bootstrap("residual"),
        "wild": methods.Bootstrap("wild"),
    }
    remedies = {
        "bootstrap": "give its resampling instead, residual or wild",
        "closed_loop_sps": "it needs the controller, so call sps_core.methods.ClosedLoopSps",
    }
    if name != "sps" and name not in others:
        remedy = remedies.get(name) or choices(name, ["sps", *others])
        raise InputError(f"--method {name} is not valid; {remedy}")
    return others.get(name)
