"""The conditions that claims rest on, and which of them a campaign breaks."""

from collections.abc import Collection, Sequence

import xarray as xr

from sps_workflow.campaign import Design
from sps_workflow.campaign.methods import Promise
from sps_workflow.campaign.signal import Signal

_FIRST = "symmetric", "open_loop"
_SECOND = "independent", "moments", "one_sequence", "system"
#: What each of the paper's theorems needs beyond the first.
_FURTHER = {1: (), 2: _SECOND, 3: (*_SECOND, "identical", "variance")}
_UNDECLARED = "system.exact_when does not say when the theorem should hold for this system"

#: The paper's number of each assumption, and how it is broken.
_BREACHES = {
    "true_parameter": (1, "the tested vector is model.target, which need not be a true parameter"),
    "symmetric": (2, "the noise is {not_} symmetric under every sign flip"),
    "open_loop": (2, "feedback makes the input depend on the noise"),
    "independent": (5, "the noise is {not_} independent"),
    "moments": (5, "the noise's eighth moment is {not_} finite"),
    "one_sequence": (5, "the noise depends on n, so it is not one sequence"),
    "identical": (7, "the noise is {not_} identically distributed"),
}


def conditions_of(design: Design, theorem: int) -> tuple[str, ...]:
    first = _declared(design) or _FIRST
    return tuple(dict.fromkeys(["true_parameter", *first, *_FURTHER[theorem]]))


def _declared(design: Design) -> Sequence[str]:
    """Those of a system of the user's own, without which no theorem of ours is about it."""
    return () if (own := design.system.declared) is None else own or ["declared"]


def unmet(design: Design, label: str, conditions: Sequence[str], *, numbered: bool) -> list[str]:
    """Under the noise with this label, in words."""
    system, noise, reasons = design.system, design.noise[label], []
    facts = noise.meets().model_dump() | {
        "moments": noise.meets().moments >= 8,
        "true_parameter": not system.has_target,
        "open_loop": system.is_open_loop,
    }
    for condition in conditions:
        if condition == "system":
            reasons += system.unmet(design.region.max_pole, lambda order: _dull(design, order))
        elif condition == "declared":
            reasons.append(_UNDECLARED)
        elif not facts.get(condition, True):
            number, words = _BREACHES[condition]
            reasons.append(words.format(not_=_not(noise)) + f" (Assumption {number})" * numbered)
    return reasons


def broken_assumptions(design: Design, label: str, theorem: int) -> list[str]:
    return unmet(design, label, conditions_of(design, theorem), numbered=True)


def promise_on_trial(design: Design, label: str, method: str) -> tuple[Promise | None, list[str]]:
    """A method's strongest claim that applies under this noise; or its weakest, and why not."""
    promise, broken = None, ["the method does not claim to be exact or valid"]
    for promise in design.methods[method].claims():
        if not promise.is_stated:
            both = dict.fromkeys([*_declared(design), *promise.conditions])
            promise = promise._replace(conditions=tuple(both))
        broken = unmet(design, label, promise.conditions, numbered=False)
        if not (broken := broken + unmet(design, label, ["true_parameter"], numbered=True)):
            break
    return promise, broken


def doubted(cube: xr.DataTree, label: str, conditions: Collection[str]) -> list[str]:
    """What the noise declares, a claim rests on, and its draws were found not to bear out."""
    found = cube.attrs.get("doubts", {}).get(f"noise.{label}", {})
    return [f"the noise is in doubt: {why}" for key, why in found.items() if key in conditions]


def _dull(design: Design, order: int) -> str:
    if not design.input or design.excites(order):
        return ""
    return f"the input is {_not(design.input)} persistently exciting of order {order}"


def _not(signal: Signal) -> str:
    return "not declared" if "assumptions" in signal.descriptive_keys else "not"
