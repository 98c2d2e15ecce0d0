"""A campaign's system and signals in words that a reader can check against a paper."""

from collections.abc import Sequence

from sps_workflow.campaign import Campaign
from sps_workflow.settings import Section, shown


def equations(campaign: Campaign) -> list[str]:
    """Of a plain campaign: the system, and any controller."""
    system = campaign.system
    driven, noise = _sum(system.b, "u", system.nk), _sum([1.0, *system.c], "noise", 0)
    terms = ["w[t]" if system.f else driven] * any(system.b) + ["v[t]" if system.d else noise]
    lines = [f"{_sum([1.0, *system.a], 'y', 0)} = {' + '.join(terms)}"]
    lines += [f"{_sum([1.0, *system.f], 'w', 0)} = {driven}"] * bool(system.f and driven)
    lines += [f"{_sum([1.0, *system.d], 'v', 0)} = {noise}"] * bool(system.d)
    if (controller := campaign.controller) and any(controller.numerator):
        law = f"{_sum(controller.denominator, 'f', 0)} = {_sum(controller.numerator, 'y', 0)}"
        lines.append(f"u[t] = r[t] − f[t], where {law}")
    return lines


def described(table: Section) -> str:
    """Its kind, with the keys that were given."""
    keys = table.model_dump(exclude_defaults=True, exclude={"sha256"})
    kind = keys.pop("kind" if "kind" in keys else "function")
    rest = ", ".join(f"{key} = {shown(v)}" for key, v in keys.items())
    return f"{kind} ({rest})" if rest else str(kind)


def _sum(coefficients: Sequence[float], signal: str, first_lag: int) -> str:
    terms = [
        ("−" if value < 0 else "+")
        + (" " if abs(value) == 1 else f" {abs(value):g} ")
        + (f"{signal}[t−{lag}]" if lag else f"{signal}[t]")
        for lag, value in enumerate(coefficients, first_lag)
        if value
    ]
    return " ".join(terms).removeprefix("+ ")
