"""Hold what a user declares of a noise against draws of it.

Each test raises a false doubt about once in a million times or less. The draws are fixed, so a
noise always gets the same answer.
"""

import contextlib
import logging
import math
import time
from collections.abc import Iterator

import numpy as np

from sps_core.arrays import FloatArray
from sps_workflow.campaign import Campaign
from sps_workflow.campaign.noise import Assumptions, Declared
from sps_workflow.simulation.streams import Stream

log = logging.getLogger(__name__)

#: By the name of the noise and then by assumption, what speaks against it.
Doubts = dict[str, dict[str, str]]

_QUIET_SECONDS = 30.0
_MOST_NAMED = 5
_RECORDS = 200
_LONGEST = 2048
_LAGS = range(1, 9)
_CLEARLY = 6.0  # standard errors


def doubts(campaign: Campaign, seconds: float = math.inf) -> Doubts:
    """After so many `seconds`, the noises that remain are taken on trust."""
    began, said, found = time.monotonic(), 0.0, {}
    for key, noise in sorted(campaign.signals().items()):
        if isinstance(noise, Declared) and noise.meets() != Assumptions():
            if (spent := time.monotonic() - began) > seconds:
                break
            if spent > said + _QUIET_SECONDS:
                log.warning("still testing what the noises declare, now %s", key)
                said = spent
            if own := dict(_doubts(noise, campaign.n)):
                found[key] = own
    return found


def describe(found: Doubts) -> Iterator[str]:
    for key, own in list(found.items())[:_MOST_NAMED]:
        for reason in own.values():
            yield f"{key}: {reason}; no verdict that rests on this can be `supported`"
    if len(found) > _MOST_NAMED:
        yield f"{len(found) - _MOST_NAMED} more noises are in doubt; their verdicts will say why"


def _doubts(noise: Declared, sizes: list[int]) -> Iterator[tuple[str, str]]:
    facts, draws = noise.meets(), _draws(noise, min(max(sizes), _LONGEST), 0)
    if facts.moments and (index := noise.tail_index()) < min(facts.moments, 8) + 1e-3:
        yield (
            "moments",
            f"{facts.moments} moments are declared, but none exists from order {index:.3g} on",
        )
    if len(draws) < _RECORDS // 2:  # the runs will record why
        return
    if facts.symmetric and _is_asymmetric(draws):
        yield "symmetric", "it is declared symmetric, but flipping signs changes its draws' law"
    dependent = _is_dependent(draws)
    if facts.independent and dependent:
        yield "independent", "it is declared independent, but its draws depend on earlier ones"
    if facts.identical and not dependent and _changes_with_time(draws):
        yield "identical", "it is declared identically distributed, but its law changes with time"
    if facts.independent and facts.one_sequence and _changes_with_n(noise, draws, min(sizes)):
        yield (
            "one_sequence",
            "it counts as one sequence, but the law of its first draws depends on n",
        )
    shares = np.mean(np.square(draws / math.sqrt(noise.true_variance())), axis=1)
    if abs(shares.mean() - 1) > 0.01 + _CLEARLY * shares.std() / math.sqrt(len(shares)):
        square, variance = shares.mean() * noise.true_variance(), noise.true_variance()
        yield (
            "variance",
            f"its variance is given as {variance:.4g}, but its mean square is {square:.4g}",
        )


def _draws(noise: Declared, n: int, first: int) -> FloatArray:
    stream, records = Stream("declarations"), []
    for replicate in range(first, first + _RECORDS):
        with contextlib.suppress(Exception):
            records.append(noise.draw(stream.at(replicate), n))
    return np.array(records).reshape(-1, n)


def _ranks(values: FloatArray, axis: int | None) -> FloatArray:
    """Centred on zero. Ranks make every test hold for heavy tails too."""
    from scipy.stats import rankdata  # slow to import, and seldom needed

    ranks = rankdata(values, axis=axis).reshape(values.shape)
    return np.asarray(ranks - ranks.mean(axis=axis, keepdims=True), dtype=np.float64)


def _off_centre(terms: FloatArray, axis: int | None = None) -> bool:
    """Whether a sum is too far from zero for terms that are uncorrelated and centred."""
    return bool((terms.sum(axis) ** 2 > _CLEARLY**2 * (terms**2).sum(axis)).any())


def _lagged(values: FloatArray) -> Iterator[FloatArray]:
    return (values[:, lag:] * values[:, :-lag] for lag in _LAGS)


def _is_asymmetric(draws: FloatArray) -> bool:
    signs, sizes = np.sign(draws), _ranks(np.abs(draws), None)
    tails = signs * (sizes > 0.49 * draws.size)
    pooled = (signs, signs * sizes, tails, *_lagged(signs))
    return any(map(_off_centre, pooled)) or _off_centre(signs, axis=0)


def _is_dependent(draws: FloatArray) -> bool:
    """Each time is ranked among the records, so that a law that changes with time is no alarm."""
    series = (_ranks(draws, 0), _ranks(np.abs(draws), 0))
    return any(_off_centre(products) for ranks in series for products in _lagged(ranks))


def _changes_with_time(draws: FloatArray) -> bool:
    """At single times, or over stretches of a half to a sixteenth of the record."""
    for ranks in (_ranks(draws, None), _ranks(np.abs(draws), None)):
        stretches = [part for count in (2, 16) for part in np.array_split(ranks, count, axis=1)]
        if _off_centre(ranks, axis=0) or any(map(_off_centre, stretches)):
            return True
    return False


def _changes_with_n(noise: Declared, draws: FloatArray, shortest: int) -> bool:
    if shortest >= draws.shape[1]:
        return False
    short = _draws(noise, shortest, _RECORDS)
    sizes = np.abs(np.concatenate([short, draws[:, :shortest]]))
    ranks = _ranks(_ranks(sizes, 0).sum(axis=1), None)
    return _off_centre(np.where(np.arange(len(ranks)) < len(short), ranks, -ranks))
