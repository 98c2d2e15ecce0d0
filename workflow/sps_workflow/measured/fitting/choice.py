"""Choose a model on one part of a record, so that the rest still gives an exact region."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sps_core.arguments.checks import whole_number
from sps_core.compiler.threads import one_thread
from sps_core.geometry.structure import MOST_PARAMETERS, Structure
from sps_core.models.linear.data import LinearData, checked_delay
from sps_core.models.linear.experiments import Several, checked_signals
from sps_workflow.measured.fitting.diagnostics import misfits
from sps_workflow.measured.fitting.drafts import Drafts
from sps_workflow.measured.fitting.leaning import PLAUSIBLE, grown, is_undecided, prices
from sps_workflow.measured.fitting.orders import Wanted, family_of, options
from sps_workflow.measured.fitting.search import Search
from sps_workflow.measured.fitting.signals import Measured
from sps_workflow.measured.fitting.warm_up import fitted

_SHOWN = 5
_MOST_TESTED = 30
_FEWEST_TO_SPLIT = 150  # samples in an experiment
_MOST_SAMPLES, _MOST_EXPERIMENTS = 20_000, 30  # of the first third, that are read
_LONGEST_DELAY = 250  # of all the inputs together
_SAMPLES_PER_PARAMETER = 4


@dataclass(frozen=True)
class Candidate:
    """A structure that `choose_model` tried on the first third of a record.

    Attributes
    ----------
    model : str
        ARX, ARMAX, OE or BJ; AR or ARMA without an input; or "general" if it is none of these.
    na : int
        The number of coefficients of A.
    nb : int
        The number of coefficients of B for each input.
    nc : int
        The number of coefficients of C.
    nd : int
        The number of coefficients of D.
    nf : int
        The number of coefficients of F for each input.
    nk : int or tuple of int
        The delay, or one for each input.
    intercept : bool
        Whether it has a constant.
    d : int
        The number of parameters.
    score : float
        Its Bayesian information criterion less the best one's, so lower is better.
    faults : tuple of str
        What the tests of its residuals found: "offset", "follow an input" or "correlated". It may
        also hold "idle input", if an input is constant there, or "dull input", if one cannot tell
        the delay or the orders.
    passes : bool
        Whether it has no faults, and is either the chosen one or has a score of at most 6.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_workflow import choose_model
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 600))
    >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
    >>> best = choose_model(y, u, max_parameters=2).candidates[0]
    >>> best.model, best.na, best.nb, best.nk, best.faults
    ('ARX', 1, 1, 1, ())
    """

    model: str
    na: int
    nb: int
    nc: int
    nd: int
    nf: int
    nk: int | tuple[int, ...]
    intercept: bool
    d: int
    score: float
    faults: tuple[str, ...]
    passes: bool


@dataclass(frozen=True)
class Choice:
    """What `choose_model` found.

    Attributes
    ----------
    data : ArxData or PolynomialData
        The rest of the record, with the chosen model.
    candidates : list of Candidate
        The chosen one, and then up to four of the best others.
    chosen_on : int
        The number of samples that were set aside to choose on.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_workflow import choose_model
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 600))
    >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
    >>> choice = choose_model(y, u, max_parameters=2)
    >>> choice.passed, choice.chosen_on, choice.data.n
    (True, 200, 399)
    """

    data: Any
    candidates: list[Candidate]
    chosen_on: int

    @property
    def passed(self) -> bool:
        """Whether any candidate passed. If none did, `data` has the most likely one."""
        return self.candidates[0].passes


def choose_model(
    y: ArrayLike | Sequence[ArrayLike],
    u: ArrayLike | Sequence[ArrayLike] | None = None,
    *,
    max_parameters: int = 8,
    na: int | None = None,
    nb: int | None = None,
    nc: int | None = None,
    nd: int | None = None,
    nf: int | None = None,
    nk: int | Sequence[int] | None = None,
    intercept: bool | None = None,
    warm_up: int | None = None,
) -> Choice:
    """Choose the structure, orders and delays on the first third of a record.

    The result's `data` holds the other two thirds alone, so its region keeps its confidence
    wherever the chosen model holds the true system. To make that likely, it keeps the intercept
    and leans to the larger model, so the orders may be higher than the system's.

    Parameters
    ----------
    y : array_like, or sequence of array_like
        The output as for `ArxData`, or a list of experiments as for `ArxData.pooled`.
    u : array_like, or sequence of array_like, optional
        The inputs, in the same way. Without them the model has none.
    max_parameters : int, default 8
        The most parameters that a candidate may have, up to 32.
    na, nb, nc, nd, nf : int, optional
        The orders, as for `PolynomialData`. Any that is given stays fixed.
    nk : int or sequence of int, optional
        The delay, or one for each input. If it is given, it stays fixed.
    intercept : bool, optional
        Whether the model has a constant. By default it has, unless `max_parameters` leaves no
        room for it beside a pole.
    warm_up : int, optional
        The number of samples that only run the filters. By default it is chosen from the estimate.

    Returns
    -------
    Choice
        The rest of the record with the chosen model, and the best candidates.

    Raises
    ------
    ValueError
        If the record is too short, no model can be identified from its first third, or the given
        orders need more than `max_parameters`.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_workflow import choose_model
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 600))
    >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
    >>> choice = choose_model(y, u, max_parameters=2)
    >>> choice.data
    ArxData(n=399, na=1, nb=1, nk=1, intercept=False)
    >>> choice.data.estimate.round(1).tolist()
    [-0.7, 1.0]
    """
    several = isinstance(y, list | tuple) and len(y) > 0 and np.size(y[0]) > 1
    has_input = u is not None if nb is None else whole_number("nb", nb, 0)
    signals = checked_signals(Several(y) if several else y, u, has_input)  # type: ignore[arg-type]
    if not isinstance(intercept, bool | np.bool_ | None):
        raise TypeError(f"intercept must be True, False or None, not {intercept!r}")
    wanted = Wanted._make([na, nb, nc, nd, nf, nk, intercept, signals.u.shape[1]])
    measured = Measured.of(*signals[:3], [math.inf] * (len(signals.spans) - 1))
    return choose(measured, wanted, max_parameters, warm_up, lambda count: None)


def choose(
    signals: Measured,
    wanted: Wanted,
    max_parameters: int,
    warm_up: int | None,
    progress: Callable[[int], None],
) -> Choice:
    """`progress` is told how many structures have been tried."""
    wanted, (first, rest) = _checked(wanted, max_parameters), _thirds(signals.experiments())
    with one_thread():
        drafts, most = _drafts(signals._replace(spans=_read(first)), wanted, max_parameters)
        search = Search(drafts, wanted, most)
        ranked = search.ranked(progress)
        if not ranked:
            raise ValueError(
                "no model of these orders can be identified from the first third of the record; "
                "see that each signal varies there, or give the orders yourself"
            )
        price = prices(ranked, drafts)
        likely = sorted(price, key=price.__getitem__)[:_MOST_TESTED]

        @functools.cache
        def faults(structure: Structure) -> tuple[str, ...]:
            residuals = drafts.residuals(structure, search.fit(structure))
            return tuple(misfits(residuals)) if residuals else ()

        plausible = [s for s in likely if price[s] <= price[likely[0]] + PLAUSIBLE]
        plausible.sort(key=lambda structure: bool(structure.nd or structure.nf))
        chosen = grown(next((s for s in plausible if not faults(s)), likely[0]), search, drafts.n)
        scores = {s: search.tried(s) for s in [chosen, *(s for s, _ in ranked[:_SHOWN])]}
        of_input = ("dull input",) * is_undecided(chosen, drafts, wanted)
        of_input = ("idle input",) if drafts.has_idle_input else of_input
        candidates = []
        for structure in list(scores)[:_SHOWN]:
            score, own = scores[structure] - min(scores.values()), faults(structure) + of_input
            passes = not own and (structure == chosen or score <= PLAUSIBLE)
            keys: dict[str, Any] = {
                "d": structure.d,
                "score": score,
                "faults": own,
                "passes": passes,
            }
            candidates.append(Candidate(family_of(structure), **options(structure), **keys))
        data: LinearData = fitted(chosen, signals._replace(spans=rest), warm_up)
    return Choice(data, candidates, _size(first))


def _checked(wanted: Wanted, max_parameters: int) -> Wanted:
    if whole_number("max_parameters", max_parameters, 1) > MOST_PARAMETERS:
        raise ValueError(f"max_parameters is {max_parameters}; the limit is {MOST_PARAMETERS}")
    for name, order in zip(wanted._fields, wanted[:5], strict=False):
        whole_number(name, 0 if order is None else order, 0)
    if wanted.nf and not wanted.inputs:
        raise ValueError(f"nf = {wanted.nf} has no input to filter")
    delay = None if wanted.nk is None else checked_delay(wanted.nk, wanted.inputs)
    wanted = wanted._replace(nk=delay if wanted.inputs else None)
    if (least := wanted.smallest().d) > max_parameters:
        raise ValueError(
            f"the given orders and inputs need {least} parameters, and max_parameters is "
            f"{max_parameters}; raise it"
        )
    if not least and None not in (wanted.na, wanted.intercept):
        raise ValueError("the model has no parameters; raise na or nb")
    # Without it the gain is pinned to the ratio of the means, and the record can seldom tell.
    if wanted.intercept is None and least + (wanted.na is None) < max_parameters:
        return wanted._replace(intercept=True)
    return wanted


def _thirds(experiments: list[list[slice]]) -> tuple[list[slice], list[slice]]:
    """The first third of each experiment, and the rest. Short ones go whole to either side.

    What follows a gap depends on the noise before it, so the choice never reads past the rest.
    """
    first, rest, owed = [], [], 0
    for spans in experiments:
        taken = (length := _size(spans)) // 3
        if length < _FEWEST_TO_SPLIT and len(experiments) >= 3:
            taken = length if owed + length > 0 else 0
            owed += length - 3 * taken  # three times the samples that the first side lacks
        for span in spans:
            cut = min(span.start + taken, span.stop)
            first += [slice(span.start, cut)] * (cut > span.start)
            rest += [slice(cut, span.stop)] * (cut < span.stop)
            taken -= cut - span.start
    return first, rest


def _read(spans: list[slice]) -> list[slice]:
    """So much of the longest experiments as keeps the search quick."""
    longest = sorted(spans, key=lambda span: span.start - span.stop)[:_MOST_EXPERIMENTS]
    share = min(1.0, _MOST_SAMPLES / max(1, _size(longest)))
    return [slice(span.start, span.start + int(share * _size([span]))) for span in longest]


def _drafts(signals: Measured, wanted: Wanted, max_parameters: int) -> tuple[Drafts, int]:
    """With the most parameters that they can bear.

    Long delays cost samples at the start. So a first look finds the delays, and then only as many
    samples are given up as those need.
    """
    lengths = [_size([span]) for span in signals.spans]
    if not lengths:
        raise ValueError(_too_short([]))
    usual = sum(length**2 for length in lengths) // max(1, sum(lengths))
    smallest = wanted.smallest()
    lags = min(max_parameters, max(2, usual // 6))
    least = max(smallest.history + (lags - 1) * (wanted.nb is None), smallest.nf, lags)
    reach = least
    if wanted.nk is None and wanted.inputs:
        reach = max(least, min(usual // 6, _LONGEST_DELAY // wanted.inputs))
        reach = max(least, _before_early_steps(signals, reach))

    def at(reach: int) -> tuple[Drafts, int]:
        n = sum(max(0, length - reach) for length in lengths)
        most = min(max_parameters, n // _SAMPLES_PER_PARAMETER)
        if most < min(max_parameters, smallest.d + 2):  # no room for a pole and an intercept
            raise ValueError(_too_short(signals.spans))
        return Drafts(signals, reach, most), most

    drafts, most = at(reach)
    if reach > least and (scores := Search(drafts, wanted, most).arx()):
        return at(min(reach, max(least, min(scores, key=scores.__getitem__).history + 4)))
    return drafts, most


def _before_early_steps(signals: Measured, reach: int) -> int:
    """If an input moves only in the samples that are given up, only long delays would see it."""
    for u in signals.u.T:
        moves = np.concatenate([np.flatnonzero(np.diff(u[span])) for span in signals.spans])
        if len(moves) and moves.max() < reach:
            reach = int(moves.min())
    return reach


def _size(spans: list[slice]) -> int:
    return sum(span.stop - span.start for span in spans)


def _too_short(spans: list[slice]) -> str:
    return (
        f"a third of the record, {_size(spans)} samples, is too short to choose a model on; give "
        "the orders yourself, or use a longer record"
    )
