"""Whether the tables of a campaign, each of them valid, fit together."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from sps_core.toolkit import MOST_SIGNS
from sps_workflow.campaign.methods import BUILT_IN, PLAIN_SPS
from sps_workflow.campaign.sizes import MOST_NAMES, MOST_RUNS, MOST_SCENARIOS
from sps_workflow.campaign.system import MARGINAL, Model
from sps_workflow.errors import InputError
from sps_workflow.settings import is_label, shown

if TYPE_CHECKING:
    from sps_workflow.campaign.definition import Campaign


def check_tables(campaign: Campaign) -> None:
    """Raises ValueError, with a message that starts with the key at fault."""
    campaign.q(min(campaign.m))
    if max(campaign.n) * max(campaign.m) > MOST_SIGNS:
        raise ValueError(
            f"n = {max(campaign.n)} with m = {max(campaign.m)} is past the limit of "
            f"n·m <= {MOST_SIGNS:,}; lower one, or use two campaigns"
        )
    _check_system(campaign)
    labelled = {"noise": campaign.noise, "method": campaign.method, "statistic": campaign.statistic}
    for table, labels in labelled.items():
        for label in (label for label in labels or () if not is_label(label)):
            raise ValueError(
                f"{table}.{shown(label)} is not a usable label; use 1 to 200 printable characters"
            )
    _check_counts(campaign)
    _check_methods(campaign)


def _check_system(campaign: Campaign) -> None:
    system = campaign.system
    (campaign.model or Model()).check(system)
    if campaign.controller:
        campaign.controller.check(system)
    elif not system.structure.is_arx:
        try:
            system.check_roots("a", MARGINAL, "is unstable")
        except ValueError as error:
            raise ValueError(f"system.{error}") from None
    if (campaign.structure.nb or system.b) and campaign.input is None:
        needs = "system.b" if system.b else "model.nb"
        raise ValueError(f"input is missing, and {needs} needs one; add an [input] table")


def _check_counts(campaign: Campaign) -> None:
    counts = {
        "region.replicates": campaign.region_replicates,
        "methods.replicates": campaign.method_replicates,
        "methods.regions": campaign.method_region_replicates,
    } | {f"statistic.{label}.replicates": k for label, k in campaign.statistic_replicates.items()}
    for key, count in counts.items():
        if count > campaign.replicates:
            raise ValueError(
                f"{key} = {count} exceeds replicates = {campaign.replicates}; "
                "lower the one or raise the other"
            )
    if campaign.proof and not campaign.region:
        raise ValueError("proof bounds regions, and there are none; add a [region] table")
    if campaign.proof_replicates > campaign.region_replicates:
        raise ValueError(
            f"proof.replicates = {campaign.proof_replicates} exceeds the "
            f"{campaign.region_replicates} regions; lower it, or raise region.replicates"
        )


def _check_methods(campaign: Campaign) -> None:
    for label, method in (campaign.method or {}).items():
        if label == BUILT_IN and method.definition() != PLAIN_SPS.definition():
            raise ValueError(
                f"method.{label} is the built-in SPS, which is always there; relabel yours"
            )
        try:
            method.check(campaign.structure)
        except ValueError as error:
            raise ValueError(f"method.{label} cannot be used: {error}") from None
    if campaign.power:
        campaign.power.vector(campaign.structure.parameter_names)


def check_size(campaign: Campaign) -> None:
    scenarios = math.prod(map(len, campaign.axes.values()))
    if scenarios > MOST_SCENARIOS or scenarios * campaign.replicates > MOST_RUNS:
        raise InputError(
            f"{campaign.source}: replicates = {campaign.replicates} in {scenarios} scenarios is "
            f"past the limit of {MOST_SCENARIOS:,} scenarios and {MOST_RUNS:,} runs; split the "
            "campaign"
        )


def check_points(campaign: Campaign) -> None:
    """Each by itself, and then what the cube could not hold of them together."""
    points = [campaign.at(point) for point in campaign.points()]
    # Other campaigns may give these names to sweeps, as they could before the names were used.
    stored = {
        "low high": campaign.method_region_replicates,
        "converged far_share_mean": any(not point.structure.is_arx for point in points),
        "target_value target_se": any(point.has_target for point in points),
        "adjusted_power adjusted_power_se": campaign.method_replicates,
        "statistic statistics value statistic_mean statistic_se statistic_median": (
            campaign.statistic
        ),
    }
    for name in campaign.sweeps:
        if any(name in names.split() for names, used in stored.items() if used):
            raise InputError(
                f"{campaign.source}: this campaign stores `{name}`; rename sweep.{name}"
            )
    if (count := len(campaign.parameter_names())) > MOST_NAMES:
        raise InputError(
            f"{campaign.source}: the points have {count} different parameters, past the limit of "
            f"{MOST_NAMES}; split the campaign"
        )


def check_input_length(campaign: Campaign) -> None:
    length = campaign.input.longest() if campaign.input else math.inf
    if max(campaign.n) > length:
        raise InputError(
            f"{campaign.source}: n = {max(campaign.n)} is longer than the input record; "
            f"use n <= {length}"
        )
    if campaign.has_limit and length < math.inf:
        raise InputError(
            f'{campaign.source}: model.target = "limit" needs an input that goes on as n grows, '
            "and a file does not; give the target as a vector"
        )
