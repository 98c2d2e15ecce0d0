"""Where the estimate goes as n grows, for a campaign whose `model.target` is "limit"."""

import dataclasses
import logging
import math

import numpy as np

from sps_core.compiler.threads import one_thread
from sps_workflow.campaign import Campaign, Design, Scenario, design_of
from sps_workflow.campaign.scenario import describe
from sps_workflow.campaign.sources import Limit
from sps_workflow.errors import InputError
from sps_workflow.simulation.paths import Paths

log = logging.getLogger(__name__)

_RECORDS, _LENGTH = 16, 2**16
_FIRST = 2**40  # replicate, so that the records are none of the campaign's own
_TELLING = 0.03  # the error's noncentrality for each parameter; it moves 0.95 by up to 0.005


def settle_limits(campaign: Campaign) -> None:
    """Give the campaign each limit that it lacks, and warn of those that are too rough for it."""
    rough = []
    for point in campaign.points():
        design, at = design_of(campaign, point), f" at {describe(point)}" * bool(point)
        for label in design.noise if design.system.has_limit else ():
            if (key := design.limit_key(label)) not in campaign.limits:
                campaign.limits[key] = _limit(design, label)
            if (enough := campaign.limits[key]["longest_n"]) < max(campaign.n):
                rough.append(f"under the noise {label}{at} is only good for n <= {enough:,}")
    for where in rough[:1]:
        log.warning(
            '%s: model.target = "limit" is estimated from long records, and %s; a larger n can '
            "tell its error, which lowers the coverage, so give the target as a vector",
            campaign.source,
            where + f" ({len(rough) - 1} more are too)" * (len(rough) > 1),
        )


def _limit(design: Design, label: str) -> Limit:
    """The mean of the estimates from some long records, each with an input of its own."""
    noise = design.noise[label]
    if noise.meets().moments < 2 and "assumptions" not in noise.descriptive_keys:
        raise InputError(
            f'{design.source}: model.target = "limit" need not exist under the noise {label}, '
            "which has no variance; give the target as a vector"
        )
    if design.input:
        fresh = design.input.model_copy(update={"fixed": False})
        design = dataclasses.replace(design, input=fresh)
    paths, place = Paths(design, Scenario(label, _LENGTH, 2)), f"{design.source}: model.target"
    try:
        with one_thread():
            first = paths.data(_FIRST)
            fits = [(paths.data(_FIRST + r) if r else first).ellipsoid() for r in range(_RECORDS)]
            variance = first.noise_variance
    except InputError:
        raise
    except Exception as error:
        raise InputError(f'{place} = "limit" fails ({error}); give it as a vector') from error
    if not all(fit.volume >= 0 for fit in fits) or not 0 < variance < math.inf:
        raise InputError(
            f'{place} = "limit" does not exist under the noise {label}, since long records do not '
            "identify the model; lower its orders, enrich the input, or give a vector"
        )
    estimates = np.array([fit.centre for fit in fits])
    mean = estimates.mean(axis=0)
    scatter = np.mean([fit.statistic(mean) for fit in fits]) / variance / (_RECORDS - 1)
    return Limit(
        theta=mean.tolist(),
        standard_error=(estimates.std(axis=0, ddof=1) / math.sqrt(_RECORDS)).tolist(),
        longest_n=int(min(_TELLING * design.d * _LENGTH / scatter, 1e15)),
    )
