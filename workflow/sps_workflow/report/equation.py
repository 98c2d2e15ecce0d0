"""A campaign's system and signals in words that a reader can check against a paper."""

import re
from collections.abc import Collection, Hashable, Sequence

from sps_workflow.campaign import Campaign, design_of
from sps_workflow.campaign.noise import Declared, Noise
from sps_workflow.campaign.scenario import Point, describe
from sps_workflow.settings import Section, shown

_MOST_SYSTEMS = 6


def systems(campaign: Campaign, points: Sequence[Point]) -> dict[str, list[str]]:
    """The equations at the first point of each form: of each set of orders, open loop or closed."""
    at = {point: design_of(campaign, point).system for point in points}
    forms: dict[Hashable, Point] = {}
    for point, system in at.items():
        forms.setdefault(system.outline(), point)
    closed = [point for point in forms.values() if not at[point].is_open_loop]
    chosen = list(forms.values())[: _MOST_SYSTEMS - 1] + closed[:1]  # a controller always shows
    return {describe(point): at[point].equations() for point in chosen}


def described(table: Section, without: Collection[str] = ()) -> str:
    """Its kind, with the keys that were given."""
    keys = table.model_dump(exclude_defaults=True, exclude={"sha256", *without})
    kind = keys.pop("kind" if "kind" in keys else "function")
    rest = ", ".join(f"{key} = {shown(v)}" for key, v in keys.items())
    return f"{kind} ({rest})" if rest else str(kind)


def method_title(campaign: Campaign, label: str) -> str:
    """With those of its keys that no sweep changes."""
    points = campaign.points(("method", label))
    first, *others = (design_of(campaign, point).methods[label] for point in points)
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
