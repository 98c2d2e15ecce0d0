"""What is legal in a campaign, but hardly what its author meant."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from sps_workflow.campaign.definition import Campaign, design_of
from sps_workflow.campaign.design import Design
from sps_workflow.campaign.methods import BUILT_IN
from sps_workflow.campaign.scenario import describe
from sps_workflow.campaign.sizes import RegionSettings
from sps_workflow.errors import doubt_confidence
from sps_workflow.settings import shown

_MOST_POINTS = 4  # that are named


def cautions(campaign: Campaign) -> Iterator[str]:
    """Each once, with the first point that it concerns unless it concerns them all."""
    for name, value, twin in campaign.twins():
        yield f"{describe([(name, value)])} sets the same keys as {twin}, and repeats its runs"
    points, found = campaign.points(), defaultdict(list)
    for point in points:
        for caution in _cautions(design_of(campaign, point)):
            found[caution].append(point)
    yield from (caution for caution, own in found.items() if len(own) == len(points))
    partial = [(caution, own) for caution, own in found.items() if len(own) < len(points)]
    for caution, own in partial[:_MOST_POINTS]:
        others = f" and {len(own) - 1} more points" if len(own) > 1 else ""
        yield f"at {describe(own[0])}{others}, {caution}"
    if rest := {point for _, own in partial[_MOST_POINTS:] for point in own}:
        yield f"there are further warnings for {len(rest)} points"


def _cautions(design: Design) -> Iterator[str]:
    system, max_pole = design.system, design.region.max_pole
    if doubt := doubt_confidence(design.confidence):
        yield f"confidence = {design.confidence} {doubt}"
    for key, reason in _idle_keys(design):
        yield f"{key} has no effect, since {reason}"
    yield from system.cautions({label: own.whitening() for label, own in design.noise.items()})
    if design.has_equal_inputs:
        yield (
            f"the input is not random, so all {system.inputs} inputs are the same signal, and no "
            "record can tell their parameters apart"
        )
    targets = (design.target(label, max(design.n)) for label in design.noise)
    poles = (system.largest_pole(theta, max_pole) for theta in targets)
    if design.region_replicates and (largest := max(filter(None, poles), default=None)):
        yield (
            f"θ* lies outside Θ_c, with a pole of modulus {largest:.6g} "
            f"beyond region.max_pole = {max_pole}; no measured region can hold θ*, even in "
            "runs that count as covered, so raise max_pole or set it to inf"
        )
    if design.proof_replicates and (obstacle := system.proof_obstacle(max_pole)):
        yield f"{obstacle}, so every proved extent will be infinite"
    for m in sorted(design.m):
        if (risk := design.q(m) / m) < 0.9 * (1 - design.confidence):
            yield (
                f"m = {m} gives SPS the confidence {1 - risk:.4g}, and the ellipsoids that it is "
                f"compared with have {design.confidence}; for a fair comparison, make "
                "(1 - confidence) m a whole number"
            )
    yield from _twins(design)
    for label, method in design.methods.items():
        sizes = ((min(design.n), design.d, m, design.q(m)) for m in sorted(design.m))
        if caution := next(filter(None, itertools.starmap(method.caution, sizes)), ""):
            yield f"method.{label} {caution}"


def _twins(design: Design) -> Iterator[str]:
    """The built-in SPS has draws of its own, and so no twin."""
    methods = {label: own for label, own in design.methods.items() if label != BUILT_IN}
    labelled: dict[str, Mapping[str, Any]] = {
        "noises": design.noise,
        "methods": methods,
        "statistics": design.statistics,
    }
    for kind, tables in labelled.items():
        first: dict[str, str] = {}
        for label, table in tables.items():
            if (twin := first.setdefault(repr(table.definition()), label)) != label:
                both = f"{shown(twin)} and {shown(label)}"
                yield f"the {kind} {both} are the same, and so are their runs"


def _idle_keys(design: Design) -> Iterator[tuple[str, str]]:
    longest = max(design.n)
    is_given = {
        "the table [input]": bool(design.input),
        "region.max_pole": design.region.max_pole != RegionSettings().max_pole,
    }
    for key, reason in design.system.idle_keys(longest).items():
        if is_given.get(key, True):
            yield key, reason
    if design.power and design.offsets == [0.0]:
        yield "power.direction", "the only offset is 0"
    noises = {f"noise.{label}": own for label, own in design.noise.items()}
    for table, signal in {"input": design.input, **noises}.items():
        for key, reason in signal.idle_keys(longest).items() if signal else ():
            yield f"{table}.{key}", reason
