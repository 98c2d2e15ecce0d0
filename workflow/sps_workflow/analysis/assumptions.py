"""Which of a theorem's assumptions a campaign breaks, by the paper's numbers."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from sps_workflow.campaign import Campaign
from sps_workflow.campaign.methods import Claim
from sps_workflow.campaign.system import STABLE, roots_within

_TARGET = "the tested vector is model.target, which need not be a true parameter (Assumption 1)"

#: The first theorem that rests on each thing that can be declared of a noise.
_NEEDED_FROM = {
    "symmetric": 1,
    "independent": 2,
    "moments": 2,
    "one_sequence": 2,
    "identical": 3,
    "variance": 3,
}


def doubted_assumptions(cube: xr.DataTree, label: str, theorem: int) -> list[str]:
    return doubted_claims(
        cube, label, [key for key, first in _NEEDED_FROM.items() if first <= theorem]
    )


def claim_on_trial(campaign: Campaign, label: str, method: str) -> tuple[Claim | None, list[str]]:
    """A method's strongest claim that applies under this noise; or its weakest, and why not."""
    noise, claims = campaign.noise[label], campaign.methods_on_trial()[method].claims()
    not_ = "not declared" if "assumptions" in noise.descriptive_keys else "not"
    facts = noise.meets().model_dump() | {"open_loop": not has_feedback(campaign), "always": True}
    reasons = {
        "symmetric": f"the noise is {not_} symmetric under every sign flip",
        "independent": f"the noise is {not_} independent",
        "identical": f"the noise is {not_} identically distributed",
        "open_loop": "feedback makes the input depend on the noise",
    }
    claim, broken = None, ["the method does not claim to be exact or valid"]
    for claim in claims:
        broken = [reasons[condition] for condition in claim.conditions if not facts[condition]]
        if not (broken := broken + [_TARGET] * campaign.has_target):
            break
    return claim, broken


def doubted_claims(cube: xr.DataTree, label: str, claims: Collection[str]) -> list[str]:
    """What the noise declares, a claim rests on, and its draws were found not to bear out."""
    found = cube.attrs.get("doubts", {}).get(f"noise.{label}", {})
    return [f"the noise is in doubt: {why}" for key, why in found.items() if key in claims]


def has_feedback(campaign: Campaign) -> bool:
    return bool(campaign.controller and any(campaign.controller.numerator))


def broken_assumptions(campaign: Campaign, label: str, theorem: int) -> list[str]:
    noise = campaign.noise[label]
    facts, feedback = noise.meets(), has_feedback(campaign)
    not_ = "not declared" if "assumptions" in noise.descriptive_keys else "not"
    checks = [
        (not campaign.has_target, _TARGET),
        (facts.symmetric, f"the noise is {not_} symmetric under every sign flip (Assumption 2)"),
        (not feedback, "feedback makes the input depend on the noise (Assumption 2)"),
    ]
    if theorem >= 2:
        checks += [
            (facts.independent, f"the noise is {not_} independent (Assumption 5)"),
            (facts.moments >= 8, f"the noise's eighth moment is {not_} finite (Assumption 5)"),
            (
                facts.one_sequence,
                "the noise depends on n, so it is not one sequence (Assumption 5)",
            ),
            *_system_checks(campaign),
        ]
    if theorem == 3:
        checks.append(
            (facts.identical, f"the noise is {not_} identically distributed (Assumption 7)")
        )
    return [message for holds, message in checks if not holds]


def _system_checks(campaign: Campaign) -> list[tuple[bool, str]]:
    if not campaign.structure.is_arx:
        return [(False, "the theorem is about ARX models, and this one has a C, a D or an F")]
    if campaign.has_target:
        return []
    (na, nb, *_), theta, max_pole = campaign.structure, campaign.theta.tolist(), campaign.max_pole
    stable, within = (roots_within(theta[:na], modulus) for modulus in (STABLE, max_pole))
    checks = [
        (stable, "the system is unstable (Assumption 4)"),
        (within or not stable, f"a pole lies outside Θ_c, max_pole = {max_pole} (Assumption 4)"),
    ]
    if nb and campaign.input:
        # Theorem 2 as stated omits persistent excitation, but its proof uses it.
        not_ = "not declared" if "assumptions" in campaign.input.descriptive_keys else "not"
        dull = f"the input is {not_} persistently exciting of order {na + nb} (Assumption 6)"
        checks += [
            (_coprime(theta[:na], theta[na : na + nb]), "A and B are not coprime (Assumption 3)"),
            (campaign.input.excites(na + nb), dull),
        ]
    return checks


def _coprime(a: list[float], b: list[float]) -> bool:
    """Whether A and B share no root. Each is tried at the other's, as double roots get blurred."""
    if a and a[-1] == b[-1] == 0:  # both orders are too high, so any common factor would fit
        return False
    first, second = np.trim_zeros(np.array([1.0, *a])), np.trim_zeros(np.array(b))
    if not len(second):
        return len(first) == 1
    for one, other in ((first, second), (second, first)):
        roots = np.roots(one)
        terms = np.polyval(np.abs(other), np.abs(roots))
        if (np.abs(np.polyval(other, roots)) <= 1e-9 * terms).any():
            return False
    return True
