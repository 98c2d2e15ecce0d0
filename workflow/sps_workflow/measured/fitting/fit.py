"""The SPS region of a measured record."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sps_core import SPS, Ellipsoid, PolynomialData, Region, methods
from sps_core.geometry.structure import MOST_PARAMETERS
from sps_core.methods import Method
from sps_core.methods.method import ranks
from sps_workflow.errors import InputError, choices
from sps_workflow.measured.fitting.diagnostics import Findings
from sps_workflow.measured.fitting.residual_tests import loudness


class Other(NamedTuple):
    """The region of a method beside SPS, or what is proved to hold it."""

    name: str
    known: Region | Ellipsoid


@dataclass(frozen=True)
class Fit(ABC):
    sps: SPS[Any]
    seed: int
    max_pole: float | None
    method: Method | None  #: beside SPS; it draws from the same seed

    @property
    @abstractmethod
    def findings(self) -> Findings: ...

    @property
    def has_region(self) -> bool:
        return bool(self.sps.data.d <= MOST_PARAMETERS)

    @cached_property
    def region(self) -> Region:
        return self.sps.region(max_pole=self.max_pole)

    @property
    def _as_methods_take_it(self) -> tuple[Any, int, float, int]:
        sps = self.sps
        confidence = 1 - (sps.q + 0.5) / sps.m  # which gives this q, however it is rounded
        return sps.data, sps.m, confidence, self.seed

    @cached_property
    def enclosure(self) -> Ellipsoid | None:
        """What is proved to hold the region of the method, if it has such a bound."""
        if not isinstance(self.method, methods.IvSps):
            return None
        return self.method.enclose(*self._as_methods_take_it)

    def figures(self) -> dict[str, Any]:
        sps, data = self.sps, self.sps.data
        figures = {
            "n": data.n,
            "m": sps.m,
            "q": sps.q,
            "confidence": sps.confidence,
            "seed": self.seed,
            "parameters": data.parameter_names,
            "estimate": data.estimate,
            "ellipsoid_bounds": data.ellipsoid(sps.confidence).bounds,
            "f_ellipsoid_bounds": data.f_ellipsoid(sps.confidence).bounds,
            **_of_region(self.region if self.has_region else None),
            "noise_variance": data.noise_variance,
            "warnings": self.findings.warnings,
        }
        if bound := self.enclosure:
            figures["method_proved_bounds"] = None if bound.reason else bound.bounds
            figures["method_proved_reason"] = bound.reason or None
        return figures

    @cached_property
    def method_region(self) -> Region | None:
        """With the draws that `test` gives it."""
        if not (self.method and self.has_region):
            return None
        return self.method.region(*self._as_methods_take_it, self.max_pole)

    @property
    def other(self) -> Other | None:
        known = self.enclosure or self.method_region
        return Other(_name(self.method), known) if self.method and known else None

    def of_method(self) -> dict[str, Any]:
        figures = _of_region(self.method_region) if self.method else {}
        figures |= {"keys": asdict(self.method)} if self.method else {}
        return {f"method_{key}": value for key, value in figures.items()}

    def advice(self) -> list[str]:
        """Other exact methods that would bound this record more tightly."""
        if self.method or not self.sps.data.noise_variance > 0:
            return []
        if not (cause := loudness(self.sps.data.residuals)):
            return []
        return [
            f"The residuals {cause}, so --method robust_sps may give far tighter bounds at the "
            "same confidence."
        ]

    def test(self, theta: Sequence[float]) -> dict[str, Any]:
        """By the method if there is one, and else by the region's own signs."""
        m, q, method = self.sps.m, self.sps.q, self.method
        if method is None:
            p = (m + 1 - int(self.sps.rank(theta))) / m
        elif math.isnan(p := float(method(self.sps.data, theta, m, self.seed))):
            return {"rank": None, "contains": None, "p_value": p}
        rank = int(ranks(np.array(p), m))
        has_rank = method is None or (method.random and not method.valid_when)
        return {"rank": rank if has_rank else None, "contains": rank <= m - q, "p_value": p}


def _of_region(region: Region | None) -> dict[str, Any]:
    keys = "bounds", "volume", "volume_error", "truncated"
    return {key: getattr(region, key) if region else None for key in keys}


def check_block(block: int, n: int, confidence: float) -> None:
    """With too few signs, so many copies repeat the record that the region is all of space."""
    if block > 1 and 0.5 ** math.ceil(n / block) >= 1 - confidence:
        raise ValueError(f"--block {block} leaves too few signs in {n} samples; use a shorter one")


def choose_method(name: str, block: int | None, **given: float | str | None) -> Method | None:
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


def _name(method: Method) -> str:
    return getattr(method, "resampling", method.kind)


def about_method(method: Method, sps: SPS[Any]) -> Iterator[str]:
    """What its region does not promise."""
    name = _name(method)
    if method.rests_on:
        yield f"the region of {name} holds the truth only if --{method.rests_on} is right"
    elif not (method.exact_when or method.valid_when):
        yield f"the method {name} is never exact, so its results are approximate"
    if caution := method.caution(sps.data.n, sps.data.d, sps.m, sps.q):
        yield f"the method {name} {caution}"
    if (
        isinstance(method, methods.RobustSps)
        and isinstance(sps.data, PolynomialData)
        and not sps.data.structure.is_arx
    ):
        yield "beyond ARX the region of robust_sps may have far pieces, as that of SPS has"
    if isinstance(method, methods.Permutation) and sps.data.intercept:
        yield "permuting the errors keeps their mean, so the value of c is not tested"


def far_words(share: float) -> str:
    """A region's far share, never rounded to none or all."""
    text = f"{share:.0%}"
    return {"0%": "under 1%", "100%": "over 99%", "nan%": "some"}.get(text, text)
