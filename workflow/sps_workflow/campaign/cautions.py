"""What is legal in a campaign, but hardly what its author meant."""

import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from sps_core.toolkit import LARGEST_POLE, MOST_POLES, FloatArray
from sps_workflow.campaign.definition import Campaign
from sps_workflow.campaign.scenario import describe
from sps_workflow.campaign.sizes import RegionSettings
from sps_workflow.campaign.system import MARGINAL, Model, largest_root, roots_within
from sps_workflow.settings import shown

_MOST_POINTS = 4  # that are named


def cautions(campaign: Campaign) -> Iterator[str]:
    """Each once, with the first point that it concerns unless it concerns them all."""
    for name, value, twin in campaign.twins():
        yield f"{describe([(name, value)])} sets the same keys as {twin}, and repeats its runs"
    points, found = campaign.points(), defaultdict(list)
    for point in points:
        for caution in _cautions(campaign.at(point)):
            found[caution].append(point)
    yield from (caution for caution, own in found.items() if len(own) == len(points))
    partial = [(caution, own) for caution, own in found.items() if len(own) < len(points)]
    for caution, own in partial[:_MOST_POINTS]:
        others = f" and {len(own) - 1} more points" if len(own) > 1 else ""
        yield f"at {describe(own[0])}{others}, {caution}"
    if rest := {point for _, own in partial[_MOST_POINTS:] for point in own}:
        yield f"there are further warnings for {len(rest)} points"


def _cautions(campaign: Campaign) -> Iterator[str]:
    for key, reason in _idle_keys(campaign):
        yield f"{key} has no effect, since {reason}"
    yield from _about_the_system(campaign)
    yield from _about_coloured_noise(campaign)
    structure, region = campaign.structure, campaign.region
    targets = [campaign.target(label) for label in campaign.noise]
    filters = [theta[place] for theta in targets for place in structure.places("acdf")]
    if region and not all(roots_within(own, region.max_pole) for own in filters):
        yield (
            f"θ* lies outside Θ_c, with a pole of modulus {max(map(largest_root, filters)):.6g} "
            f"beyond region.max_pole = {region.max_pole}; no measured region can hold θ*, even in "
            "runs that count as covered, so raise max_pole or set it to inf"
        )
    na = structure.na
    if campaign.proof and not structure.is_arx:
        yield "there are proofs only for ARX models, so every proved extent will be infinite"
    elif campaign.proof and region and na and (na > MOST_POLES or region.max_pole > LARGEST_POLE):
        yield (
            f"nothing can be proved with over {MOST_POLES} poles or a region.max_pole over "
            f"{LARGEST_POLE:g}, so every proved extent will be infinite"
        )
    for m in sorted(campaign.m):
        if (risk := campaign.q(m) / m) < 0.9 * (1 - campaign.confidence):
            yield (
                f"m = {m} gives SPS the confidence {1 - risk:.4g}, and the ellipsoids that it is "
                f"compared with have {campaign.confidence}; for a fair comparison, make "
                "(1 - confidence) m a whole number"
            )
    labelled = {
        "noises": campaign.noise,
        "methods": campaign.method,
        "statistics": campaign.statistic,
    }
    for kind, tables in labelled.items():
        first: dict[str, str] = {}
        for label, table in (tables or {}).items():
            if (twin := first.setdefault(repr(table.definition()), label)) != label:
                both = f"{shown(twin)} and {shown(label)}"
                yield f"the {kind} {both} are the same, and so are their runs"
    for label, method in campaign.methods_on_trial().items():
        sizes = ((min(campaign.n), campaign.d, m, campaign.q(m)) for m in sorted(campaign.m))
        if caution := next(filter(None, itertools.starmap(method.caution, sizes)), ""):
            yield f"method.{label} {caution}"


def _about_the_system(campaign: Campaign) -> Iterator[str]:
    """Other programs take whole polynomials, with A's leading 1 and with the delay as B's zeros."""
    a, b, nk = campaign.system.a, campaign.system.b, campaign.system.nk
    pasted = len(a) > 1 and a[0] == 1
    hint = f"`a` leaves out the leading 1 of the denominator, so you may mean a = {shown(a[1:])}"
    if not campaign.controller and not roots_within(a, MARGINAL):
        yield (
            f"system.a = {shown(a)} is unstable, with a pole of modulus "
            f"{largest_root(a):.6g}, so its output grows until rounding hides the "
            "noise; " + (hint if pasted else "the model is y[t] + a1 y[t-1] + … = b1 u[t-nk] + …")
        )
    elif pasted:
        yield f"system.a = {shown(a)} starts with 1; {hint}"
    for key in "cdf":
        if len(given := getattr(campaign.system, key)) > 1 and given[0] == 1:
            yield (
                f"system.{key} = {shown(given)} starts with 1; it leaves out the leading 1, so you "
                f"may mean {key} = {shown(given[1:])}"
            )
    if any(b) and not b[0] and nk == 1:
        zeros = next(j for j, value in enumerate(b) if value)
        yield (
            f"system.b = {shown(b)} starts at u[t-1], so the input's delay is {1 + zeros}; if it "
            f"is a whole numerator, you may mean b = {shown(b[zeros:])} with nk = {zeros}"
        )


def _about_coloured_noise(campaign: Campaign) -> Iterator[str]:
    """The filter that whitens a noise is a further factor of the system's D."""
    system, model = campaign.system, campaign.model or Model()
    for label, noise in campaign.noise.items():
        if len(whitening := noise.whitening()) == 1 or campaign.has_target:
            continue
        d = np.convolve([1.0, *system.d], whitening)[1:].tolist()
        whole = system.model_copy(update={"d": d, "initial_output": None})
        fixed = model.model_copy(update={"nd": campaign.structure.nd})
        if (exact := fixed.true_parameter(whole)) is not None:
            yield (
                f"under the noise {shown(label)} this model holds the system exactly, at "
                f"{_vector(exact)}, but the vector that is tested is the padded one, "
                f"{_vector(campaign.theta)}, so its coverage will fall to 0; to test the exact "
                "one, give the filter as system.d, or its coefficients as system.a and "
                "system.b, with white noise"
            )


def _vector(theta: FloatArray) -> str:
    return f"({', '.join(f'{value + 0.0:.6g}' for value in theta)})"


def _idle_keys(campaign: Campaign) -> Iterator[tuple[str, str]]:
    system, orders, longest = campaign.system, campaign.structure, max(campaign.n)
    driven = orders.nb or system.b
    if not driven and campaign.input:
        yield "the table [input]", "system.b is empty"
    if not driven and system.nk != 1:
        yield "system.nk", "system.b is empty"
    if orders.nb and system.nk >= longest:
        yield "the table [input]", f"system.nk = {system.nk} delays it beyond n = {longest}"
    if not orders.indices("acdf") and campaign.max_pole != RegionSettings().max_pole:
        yield "region.max_pole", "system.a is empty"
    if campaign.power and campaign.offsets == [0.0]:
        yield "power.direction", "the only offset is 0"
    for table, signal in campaign.signals().items():
        for key, reason in signal.idle_keys(longest).items():
            yield f"{table}.{key}", reason
