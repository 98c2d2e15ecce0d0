"""Whether the tables of a campaign, each of them valid, fit together.

A ValueError's message starts with the key at fault, and gets the campaign's name later.
"""

import math
from collections.abc import Iterator, Mapping, Sized
from typing import Any

import numpy as np

from sps_core import choose_q
from sps_core.geometry.structure import MOST_PARAMETERS
from sps_core.models.signs import MOST_SIGNS
from sps_workflow.campaign.design import OF_REGIONS, Design
from sps_workflow.campaign.methods import BUILT_IN, PLAIN_SPS
from sps_workflow.campaign.search import SearchSettings, value_at
from sps_workflow.campaign.sizes import MOST_RUNS, MOST_SCENARIOS
from sps_workflow.campaign.sweeps import check_key, labels_in, leaves, replaced
from sps_workflow.campaign.tables import Tables
from sps_workflow.errors import InputError, choices
from sps_workflow.settings import Section, is_label, shown, validate
from sps_workflow.systems.system import System


def check_sums(tables: Tables) -> None:
    choose_q(tables.confidence, min(tables.m))
    if max(tables.n) * max(tables.m) > MOST_SIGNS:
        raise ValueError(
            f"n = {max(tables.n)} with m = {max(tables.m)} is past the limit of "
            f"n·m <= {MOST_SIGNS:,}; lower one, or use two campaigns"
        )


def check_design(tables: Tables, design: Design) -> None:
    for table in ("noise", "method", "statistic", "claim"):
        for label in (label for label in getattr(tables, table) or () if not is_label(label)):
            raise ValueError(
                f"{table}.{shown(label)} is not a usable label; use 1 to 200 printable characters"
            )
    if tables.proof and not tables.region:
        raise ValueError("proof bounds regions, and there are none; add a [region] table")
    if design.d > MOST_PARAMETERS and (design.region_replicates or design.method_region_replicates):
        raise ValueError(
            f"{'region' if tables.region else 'methods.regions'} asks for regions of {design.d} "
            f"parameters, past the limit of {MOST_PARAMETERS}; remove it, and measure power instead"
        )
    _check_counts(design)
    _check_methods(design)
    _check_claims(design)


def _check_counts(design: Design) -> None:
    if design.proof_replicates > design.region_replicates:
        raise ValueError(
            f"proof.replicates = {design.proof_replicates} exceeds the "
            f"{design.region_replicates} regions; lower it, or raise region.replicates"
        )
    for key, count in design.counts.items():
        if count > design.replicates:
            raise ValueError(
                f"{key} = {count} exceeds replicates = {design.replicates}; "
                "lower the one or raise the other"
            )


def _check_methods(design: Design) -> None:
    for label, method in design.methods.items():
        if label == BUILT_IN and method.definition() != PLAIN_SPS.definition():
            raise ValueError(
                f"method.{label} is the built-in SPS, which is always there; relabel yours"
            )
        try:
            method.check(design.system)
        except (TypeError, ValueError) as error:
            raise ValueError(f"method.{label} cannot be used: {error}") from None
    if design.power:
        design.power.vector(design.system.parameter_names)


def _check_claims(design: Design) -> None:
    for label, claim in design.claims.items():
        for key, name in (item for item in claim.reads().items() if item[1] not in design.values):
            remedy = f"add a [statistic.{name}] table"
            if name in OF_REGIONS:
                remedy = "add a [region] table"
            elif design.values:
                remedy = f"{choices(name, design.values)}, or {remedy}"
            raise ValueError(f"claim.{label}.{key} = {shown(name)} is not in the cube; {remedy}")
        try:
            claim.check(design.n)
        except ValueError as error:
            raise ValueError(f"claim.{label}.{error}") from None


def starts_of_search(values: dict[str, Any], source: str) -> Iterator[dict[str, Any]]:
    """The keys, with those that only a range gives at its middle, or else at one of its ends."""
    ranges = validate(_WithSearch, {"search": values["search"]}, source).search.ranges()
    swept = values["sweep"] if isinstance(values.get("sweep"), dict) else {}
    taken = {key for own in swept.values() if isinstance(own, dict) for key, _ in leaves(own)}
    for own in (own for own in ranges if own.key != ("n",)):
        try:
            check_key(f"search.between.{own.name}", own.key, [None], labels_in(values))
        except ValueError as error:
            words = str(error).replace("be swept; sweep a", "vary; give n, or a")
            raise InputError(f"{source}: {words.replace('be swept', 'vary')}") from None
        if own.key in taken:
            raise InputError(f"{source}: search.between and a sweep both set {own.name}; keep one")
    missing = [own for own in ranges if value_at(values, own.key) is None]
    for share in (0.5, 0.0, 1.0)[: 3 if missing else 1]:
        start = values
        for own in missing:
            start = replaced(start, own.key, own.at(np.full(len(own.free), share)))
        yield start


class _WithSearch(Section):
    search: SearchSettings


def check_size(source: str, axes: Mapping[str, Sized], replicates: int) -> None:
    scenarios = math.prod(map(len, axes.values()))
    if scenarios > MOST_SCENARIOS or scenarios * replicates > MOST_RUNS:
        raise InputError(
            f"{source}: replicates = {replicates} in {scenarios} scenarios is past the limit of "
            f"{MOST_SCENARIOS:,} scenarios and {MOST_RUNS:,} runs; split the campaign"
        )


def check_parameters(source: str, names: Sized, system: System) -> None:
    if len(names) > system.most_names:
        raise InputError(
            f"{source}: the points have {len(names)} different parameters, past the limit of "
            f"{system.most_names}; split the campaign"
        )


def check_input_length(design: Design) -> None:
    length = design.input.longest() if design.input else math.inf
    if max(design.n) > length:
        raise InputError(
            f"{design.source}: n = {max(design.n)} is longer than the input record; "
            f"use n <= {length}"
        )
    if design.system.has_limit and length < math.inf:
        raise InputError(
            f'{design.source}: model.target = "limit" needs an input that goes on as n grows, '
            "and a file does not; give the target as a vector"
        )
