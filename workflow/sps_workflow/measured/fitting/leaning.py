"""From the ranked structures to one that is likely to hold the true system.

The information criterion is good for prediction, and too thrifty for a guarantee: a needless
parameter costs some width, and a missing one costs the coverage.
"""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from sps_core.geometry.structure import Structure
from sps_workflow.measured.fitting.drafts import Drafts
from sps_workflow.measured.fitting.orders import Wanted, with_delay
from sps_workflow.measured.fitting.search import Search

PLAUSIBLE = 6.0  #: further above the best, a score is strong evidence against (Kass and Raftery)
_FIRST_C = 1.5  # the price of C's first coefficient, whose lack biases all the others
_FURTHER = 2.0  # that of a coefficient beyond the criterion's own choice, which is Akaike's
_CANCELLING = "abc", "bf", "cd"  # if all of these grow, they can share any factor


def prices(ranked: list[tuple[Structure, float]], drafts: Drafts) -> dict[Structure, float]:
    """The scores, as they count for coverage.

    A C is cheap where it joins or replaces coefficients of the best ARX structure. With more poles
    and zeros too it would only fit the noise, and so do the free states of a D or an F.
    """
    n = drafts.n
    best = next((structure for structure, _ in ranked if structure.is_arx), ranked[0][0])

    def change(own: Structure) -> float:
        if own.nd or own.nf:
            return math.log(n) * drafts.free_states(own)
        is_cheap = own.nc == 1 and own.na <= best.na and own.nb <= best.nb
        return (_FIRST_C - math.log(n)) * is_cheap

    return {structure: score + change(structure) for structure, score in ranked}


def grown(structure: Structure, search: Search, n: int) -> Structure:
    """With one more coefficient in each polynomial in which the record shows a sign of it."""
    letters = ""
    while True:
        bar, gains = search.tried(structure), {}
        for letter in "abcdf" if structure.nd or structure.nf else "abc":
            larger = structure._replace(**{f"n{letter}": getattr(structure, f"n{letter}") + 1})
            cancels = any(set(group) <= {*letters, letter} for group in _CANCELLING)
            if letter not in letters and not cancels and search.allows(larger):
                rebate = (math.log(n) - _FURTHER) * (larger.d - structure.d)
                gains[letter, larger] = bar - search.tried(larger, structure) + rebate
        if not gains or not max(gains.values()) > 0:
            return structure
        letter, structure = max(gains, key=gains.__getitem__)
        letters += letter


def is_undecided(structure: Structure, drafts: Drafts, wanted: Wanted) -> bool:
    """Whether some input cannot tell the delay or the orders, as one sine cannot.

    B then does as well at quite other lags, once it has as many as the system has coefficients.
    """
    if not structure.nb or None not in (wanted.nk, wanted.nb, wanted.na if structure.na else 0):
        return False
    poles = min(structure.na + structure.nf, drafts.most_poles)
    latest = max(map(structure.delay, range(structure.inputs)))
    lags = min(max(structure.nb + poles, 2), drafts.reach + 1 - latest)
    own = structure._replace(na=poles, nb=lags, nc=0, nd=0, nf=0)
    if own.d >= drafts.n:
        return False
    rivals = list(_far_delays(own, structure.nb, drafts.reach)) if wanted.nk is None else []
    variance, *others = drafts.arx_variances([own, *rivals])
    return bool(
        np.isinf(variance)
        or min(others, default=np.inf) < variance * math.exp(PLAUSIBLE / drafts.n)
    )


def _far_delays(own: Structure, nb: int, reach: int) -> Iterator[Structure]:
    """Those that leave a lag free between B and the `nb` lags that were chosen, or swap two."""
    for i, j in combinations(range(own.inputs), 2):
        if own.delay(i) != own.delay(j):
            yield with_delay(with_delay(own, i, own.delay(j)), j, own.delay(i))
    for i in range(own.inputs):
        for delay in range(reach + 2 - own.nb):
            if delay + own.nb < own.delay(i) or delay > own.delay(i) + nb:
                yield with_delay(own, i, delay)
