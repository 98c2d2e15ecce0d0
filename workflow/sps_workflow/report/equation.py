"""A campaign's system and signals in words that a reader can check against a paper."""

import re
from collections.abc import Collection, Sequence

from sps_workflow.analysis.assumptions import has_feedback
from sps_workflow.campaign import Campaign
from sps_workflow.campaign.noise import Declared, Noise
from sps_workflow.campaign.scenario import Point, describe
from sps_workflow.settings import Section, shown

_MOST_SYSTEMS = 6


def systems(campaign: Campaign, points: Sequence[Point]) -> dict[str, list[str]]:
    """The equations at the first point of each form: of each set of orders, open loop or closed."""
    forms: dict[tuple[int, ...], Point] = {}
    for point in points:
        plain = campaign.at(point)
        orders = (len(getattr(plain.system, letter)) for letter in "abcdf")
        forms.setdefault((has_feedback(plain), *orders), point)
    closed = [point for (is_closed, *_), point in forms.items() if is_closed]
    chosen = list(forms.values())[: _MOST_SYSTEMS - 1] + closed[:1]  # a controller always shows
    return {describe(point): equations(campaign.at(point)) for point in chosen}


def equations(campaign: Campaign) -> list[str]:
    """Of a plain campaign: the system, and any controller."""
    system = campaign.system
    driven, noise = _sum(system.b, "u", system.nk), _sum([1.0, *system.c], "noise", 0)
    terms = ["w[t]" if system.f else driven] * any(system.b) + ["v[t]" if system.d else noise]
    lines = [f"{_sum([1.0, *system.a], 'y', 0)} = {' + '.join(terms)}"]
    lines += [f"{_sum([1.0, *system.f], 'w', 0)} = {driven}"] * bool(system.f and driven)
    lines += [f"{_sum([1.0, *system.d], 'v', 0)} = {noise}"] * bool(system.d)
    if (controller := campaign.controller) and has_feedback(campaign):
        law = f"{_sum(controller.denominator, 'f', 0)} = {_sum(controller.numerator, 'y', 0)}"
        lines.append(f"u[t] = r[t] − f[t], where {law}")
    return lines


def described(table: Section, without: Collection[str] = ()) -> str:
    """Its kind, with the keys that were given."""
    keys = table.model_dump(exclude_defaults=True, exclude={"sha256", *without})
    kind = keys.pop("kind" if "kind" in keys else "function")
    rest = ", ".join(f"{key} = {shown(v)}" for key, v in keys.items())
    return f"{kind} ({rest})" if rest else str(kind)


def method_title(campaign: Campaign, label: str) -> str:
    """With those of its keys that no sweep changes."""
    points = campaign.points(("method", label))
    first, *others = (campaign.at(point).methods_on_trial()[label] for point in points)
    keys = (
        f"{key} = {shown(value)}"
        for key, value in first.definition().items()
        if key != "kind" and all(other.definition().get(key) == value for other in others)
    )
    return ", ".join([first.title(), *keys])


def noise_title(noise: Noise) -> str:
    """The first sentence of its kind's description, unless only its keys say what it is."""
    if isinstance(noise, Declared):
        return described(noise, without={"assumptions"})
    sentence = re.split(r"\.(?:\s|$)", type(noise).__doc__ or "")[0].replace("`", "")
    return sentence or described(noise)


def _sum(coefficients: Sequence[float], signal: str, first_lag: int) -> str:
    terms = [
        ("−" if value < 0 else "+")
        + (" " if abs(value) == 1 else f" {abs(value):g} ")
        + (f"{signal}[t−{lag}]" if lag else f"{signal}[t]")
        for lag, value in enumerate(coefficients, first_lag)
        if value
    ]
    return " ".join(terms).removeprefix("+ ")
