"""The SPS region of a measured record."""

import inspect
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from sps_core import SPS, Proof, Region, methods
from sps_core.geometry.stability import poles_within
from sps_core.methods import Method
from sps_core.methods.method import ranks
from sps_core.proofs import enclose, obstacle, quick_effort
from sps_workflow.errors import InputError, choices
from sps_workflow.measured.fitting.diagnostics import Findings, about_filters, findings
from sps_workflow.measured.fitting.warm_up import settling

_MAX_POLE, _TOLERANCE = 0.999, 0.01
_MISSED = 0.025  # of a width


@dataclass(frozen=True)
class Fit:
    sps: SPS[Any]
    seed: int
    inputs: Sequence[str] = ()  #: their names, for the warnings
    max_pole: float | None = None
    unprovable: str = ""  #: why a proof would mislead
    may_rest: bool = True  #: --from-rest would not be refused

    @cached_property
    def region(self) -> Region:
        return self.sps.region(max_pole=self.max_pole)

    @cached_property
    def findings(self) -> Findings:
        return findings(self.sps.data, self.inputs)

    @cached_property
    def warnings(self) -> list[str]:
        data = self.sps.data
        return [
            *self.findings.warnings,
            *about_filters(data, data.pole_limit(self.max_pole), self.may_rest),
        ]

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
            figures["warnings"] = [*self.warnings, missed]
        return figures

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
            "gain": self._gains(self.region),
            "volume": self.region.volume,
            "volume_error": self.region.volume_error,
            "truncated": self.region.truncated,
            "noise_variance": data.noise_variance,
            "warnings": self.warnings,
        } | ({} if data.structure.is_arx else self._beyond_arx())

    def _gains(self, known: Region | Proof) -> Any:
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

    def of_method(self, method: Method) -> dict[str, Any]:
        """Its region, with the draws that `test` gives it."""
        sps = self.sps
        confidence = 1 - (sps.q + 0.5) / sps.m  # which gives this q, however it is rounded
        region = method.region(sps.data, sps.m, confidence, self.seed, self.max_pole)
        return {
            "method_bounds": region.bounds,
            "method_volume": region.volume,
            "method_volume_error": region.volume_error,
            "method_truncated": region.truncated,
        }

    def test(self, theta: Sequence[float], method: Method | None = None) -> dict[str, Any]:
        """By the region's own signs, or by another method with draws from the same seed."""
        m, q = self.sps.m, self.sps.q
        if method is None:
            p = (m + 1 - int(self.sps.rank(theta))) / m
        elif math.isnan(p := float(method(self.sps.data, theta, m, self.seed))):
            return {"rank": None, "contains": None, "p_value": p}
        rank = int(ranks(np.array(p), m))
        has_rank = method is None or (method.random and not method.valid_when)
        return {"rank": rank if has_rank else None, "contains": rank <= m - q, "p_value": p}


def check_block(block: int, n: int, confidence: float) -> None:
    """With too few signs, so many copies repeat the record that the region is all of space."""
    if block > 1 and 0.5 ** math.ceil(n / block) >= 1 - confidence:
        raise ValueError(f"--block {block} leaves too few signs in {n} samples; use a shorter one")


def choose_method(name: str, block: int | None, **given: float | None) -> Method | None:
    """None for SPS itself. A bootstrap goes by its kind of resampling."""
    if block is not None and name not in ("sps", "iv_sps"):
        raise InputError(f"--block has no effect on --method {name}; it holds the signs of SPS")
    if block is not None and block < 1:
        raise InputError(f"--block {block} is not valid; use 1 or more")
    others: dict[str, Callable[..., Method]] = {kind.kind: kind for kind in methods.KINDS}
    others |= {way: partial(methods.Bootstrap, way) for way in ("residual", "wild")}
    remedies = {
        "bootstrap": "give its resampling instead, residual or wild",
        "closed_loop_sps": "it needs the controller, so call sps_core.methods.ClosedLoopSps",
    }
    if name in remedies or name not in others:
        remedy = remedies.get(name) or choices(name, [k for k in others if k not in remedies])
        raise InputError(f"--method {name} is not valid; {remedy}")
    keys = {key: value for key, value in {"block": block, **given}.items() if value is not None}
    takes = inspect.signature(others[name]).parameters
    for key in keys.keys() - takes.keys():
        raise InputError(f"--{key} has no effect on --method {name}; drop it")
    for key in (k for k, own in takes.items() if own.default is own.empty and k not in keys):
        raise InputError(f"--method {name} needs --{key}, on which its guarantee rests")
    try:
        return None if name == "sps" else others[name](**keys)
    except ValueError as error:
        raise InputError(f"--{error}") from None


def about_method(method: Method, sps: SPS[Any]) -> Iterator[str]:
    """What its region does not promise."""
    name = getattr(method, "resampling", method.kind)
    if method.rests_on:
        yield f"the region of {name} holds the truth only if --{method.rests_on} is right"
    elif not (method.exact_when or method.valid_when):
        yield f"the method {name} is never exact, so its results are approximate"
    if caution := method.caution(sps.data.n, sps.data.d, sps.m, sps.q):
        yield f"the method {name} {caution}"
    if isinstance(method, methods.Permutation) and sps.data.intercept:
        yield "permuting the errors keeps their mean, so the value of c is not tested"


def far_words(share: float) -> str:
    """A region's far share, never rounded to none or all."""
    text = f"{share:.0%}"
    return {"0%": "under 1%", "100%": "over 99%", "nan%": "some"}.get(text, text)
