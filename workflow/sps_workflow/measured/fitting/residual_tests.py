"""Tests of what a right model leaves in its residuals, which heavy tails do not mislead.

Each asks whether the residuals e follow a signal x, through (Σ x e)² / Σ x² e². Where the noise has
random signs, the tail of that is about that of χ²₁ or lighter, whatever the noise's sizes are.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtrc

from sps_core.arrays import FloatArray
from sps_core.geometry.structure import Structure
from sps_core.models.linear.data import LinearData

_OWN_LAGS = 10
_FURTHER_LAGS = 50  # of an input, beyond the model's
_SHOWN_LAGS = 25
_LEADS = 3
_MEMORY = 8  # further lags from which an input is predicted
_MOST_SAMPLES = 250_000  # that are held against the inputs
_HEAVY = 1.5  # σ over its robust estimate, which is 1 for Gaussian noise and 1.38 for Laplace
_NOTHING = 1e-9  # of a signal, once what is known is taken out


class InputLag(NamedTuple):
    p: float = 1.0  #: allowing for all the lags and inputs that were tried
    input: int = 0
    lag: int = 0


class Correlations(NamedTuple):
    lags: list[int]
    values: FloatArray
    deviations: FloatArray  #: of each value, where the noise has random signs


def used_inputs(
    structure: Structure, u: FloatArray, spans: Sequence[slice], warm_up: int = 0
) -> list[FloatArray]:
    """For each experiment, the samples beside its errors: (errors + nb - 1, inputs)."""
    return [
        np.array([u[structure.used_inputs(span, i), i] for i in range(structure.inputs)]).T[
            warm_up:
        ]
        for span in (spans if structure.inputs else ())
    ]


class Residuals:
    def __init__(
        self,
        structure: Structure,
        inputs: list[FloatArray],
        regressors: FloatArray,
        residuals: FloatArray,
    ) -> None:
        """`inputs` come from `used_inputs`: samples that the model does not use enter no test."""
        self.structure, self._n = structure, min(len(residuals), _MOST_SAMPLES)
        self._regressors = regressors[: self._n]
        self._known = _span(np.c_[_centred(self._regressors), np.ones(self._n)])
        self._whole = residuals / (np.abs(residuals).max() or 1.0)
        self._errors = _without(self._whole[: self._n], self._known)  # with an intercept
        if inputs:  # each error's latest sample in `_inputs`, and the ends of its experiment there
            lengths = np.array([len(own) for own in inputs])
            owners = np.repeat(np.arange(len(inputs)), lengths - (structure.nb - 1))[: self._n]
            self._latest = np.arange(self._n) + (owners + 1) * (structure.nb - 1)
            self._inputs = _centred(np.concatenate(inputs)[: self._latest[-1] + 1])
            ends = np.cumsum(lengths)[owners]
            self._ends = ends - lengths[owners], np.minimum(ends, len(self._inputs))

    @classmethod
    def of(cls, data: LinearData) -> Self:
        inputs = used_inputs(data.structure, data.u, data.experiments, data.warm_up)
        residuals = data.residuals if data.singular else data.orthonormal[-1]
        return cls(data.structure, inputs, data.regressors, residuals)

    def constant_p(self) -> float:
        """Whether an intercept would explain some of them, which the regressors could not."""
        if self.structure.intercept:
            return 1.0
        constant = _without(np.ones(self._n), _span(self._regressors))
        return float(chdtrc(1, _self_normalised(constant * self._whole[: self._n])))

    def odd_experiment(self, stretches: Sequence[slice]) -> tuple[float, int]:
        """The p and the place of the one whose residuals most follow a constant or a regressor."""
        found = []
        for place, own in enumerate(stretches if len(stretches) > 1 else ()):
            if (terms := self._known[own] * self._errors[own, None]).any():
                along = _span(terms).sum(axis=0)
                found.append((len(stretches) * float(chdtrc(len(along), along @ along)), place))
        return min(found, default=(1.0, 0))

    @cached_property
    def strongest_lag(self) -> InputLag:
        """Among the past and present values of the inputs that the model leaves out."""
        further, statistics = min(_FURTHER_LAGS, self._n // 5), {}
        for i in range(self.structure.inputs):
            own = range(self.structure.delay(i), self.structure.delay(i) + self.structure.nb)
            for lag in (
                *range(max(0, own.start - further), own.start),
                *range(own.stop, own.stop + further),
            ):
                news = _without(self._at(i, lag), self._known)
                statistics[i, lag] = _self_normalised(news * self._errors)
        return _strongest(statistics)

    def strongest_lead(self) -> InputLag:
        """Among the later values of the inputs, less what the inputs' own past predicts of them."""
        structure, statistics = self.structure, {}
        delays = [structure.delay(i) for i in range(structure.inputs)]
        lags = {*range(1, _MEMORY + 1)}
        lags |= {nk + lag for nk in delays for lag in range(1, structure.nb + _LEADS + 1)}
        memory = max(delays, default=0) + structure.nb + _LEADS + _MEMORY
        if not delays or self._n < 4 * len(delays) * len(lags) + memory:
            return InputLag()
        # Row t holds u at the time t - nk of the errors, which is the latest that the model uses.
        start = max(lags)
        past = [
            self._at(i, nk + lag)[start:] for i, nk in enumerate(delays) for lag in sorted(lags)
        ]
        known = _span(np.column_stack([*past, np.ones(self._n - start)]))
        for i, nk in enumerate(delays):
            news = _without(self._at(i, nk)[start:], known)
            for lead in range(1, _LEADS + 1):
                earlier = self._errors[start - nk - lead : self._n - nk - lead]
                statistics[i, -lead] = _self_normalised(news * earlier)
        return _strongest(statistics)

    def correlations(self, input: int | None = None) -> Correlations:
        """With their own past, or with an input from a few samples ahead to beyond the model's."""
        e, further = self._whole[: self._n], max(1, min(_SHOWN_LAGS, self._n // 5))
        e = e - e.mean()
        if input is None:
            signals = {lag: np.r_[np.zeros(lag), e[:-lag]] for lag in range(1, further + 1)}
        else:
            delay = self.structure.delay(input)
            first = max(-further // 2, delay - _FURTHER_LAGS)
            last, suspect = delay + self.structure.nb + further, self.strongest_lag
            lags = range(first, max(last, (suspect.lag + 5) * (suspect.p < 0.01)))
            signals = {lag: self._at(input, lag) for lag in lags}
        terms = np.array(
            [x * e / (np.linalg.norm(x) * np.linalg.norm(e) or 1.0) for x in signals.values()]
        )
        return Correlations(list(signals), terms.sum(axis=1), np.linalg.norm(terms, axis=1))

    def following_p(self, signals: FloatArray) -> float:
        """Whether they follow any of these columns, which are known before each error is."""
        news = (_without(own, self._known) for own in _centred(signals[: self._n]).T)
        return _strongest(
            {(j, 0): _self_normalised(x * self._errors) for j, x in enumerate(news)}
        ).p

    def correlation_p(self) -> float:
        """A portmanteau test of the residuals against their own past."""
        e = self._whole
        lags = range(1, min(_OWN_LAGS, max(1, len(e) // 5)) + 1)
        return float(chdtrc(len(lags), sum(_self_normalised(e[k:] * e[:-k]) for k in lags)))

    def skew_p(self) -> float:
        """Compares a centre that heeds the tails with one that does not, as mean and median do.

        Each score is odd, and has the mean slope 1. So their difference keeps the noise's random
        signs, and the error of the residuals' own centre drops out of it.
        """
        x, scores = (self._whole - self._whole.mean()) / (self._whole.std() or 1.0), []
        for steepness in (0.5, 2.0):
            score = np.tanh(steepness * x)
            scores.append(score / (steepness * np.mean(1 - score**2)))
        return float(chdtrc(1, _self_normalised(scores[0] - scores[1])))

    def _at(self, index: int, lag: int) -> FloatArray:
        """An input at this lag, beside each residual; its mean where the model has no sample."""
        places = self._latest + (self.structure.delay(index) - lag)
        known = (places >= self._ends[0]) & (places < self._ends[1])
        return np.where(known, self._inputs[:, index].take(places, mode="clip"), 0.0)


def loudness(residuals: FloatArray) -> str:
    """How a few of them outweigh the rest, as words that follow "the residuals"; or nothing."""
    sizes = np.abs(_scaled(residuals.reshape(len(residuals), -1)))
    usual, n = np.median(sizes, axis=0), len(sizes)
    is_loud = np.sqrt(np.mean(sizes**2, axis=0)) > (_HEAVY + 2 / math.sqrt(n)) * usual / 0.6745
    if not is_loud.any():
        return ""
    large = sizes[:, is_loud] > 3 * usual[is_loud] / 0.6745
    in_runs = np.sum(large[1:] & large[:-1]) > max(2, (0.15 + large.mean()) * large.sum())
    return "come in bursts" if in_runs else "have heavy tails"


def _self_normalised(terms: FloatArray) -> float:
    return float(terms.sum() ** 2 / size) if (size := terms @ terms) > 0 else 0.0


def _strongest(statistics: dict[tuple[int, int], float]) -> InputLag:
    """By Bonferroni's rule."""
    if not statistics:
        return InputLag()
    best = max(statistics, key=statistics.__getitem__)
    return InputLag(min(1.0, len(statistics) * float(chdtrc(1, statistics[best]))), *best)


def _centred(columns: FloatArray) -> FloatArray:
    """And scaled, so that no product overflows."""
    shifted = _scaled(columns - columns[:1])
    return np.asarray(shifted - shifted.sum(axis=0) / max(1, len(shifted)))


def _scaled(columns: FloatArray) -> FloatArray:
    size = np.abs(columns).max(axis=0, initial=0.0)
    return np.asarray(columns / np.where(size > 0, size, 1.0))


def _span(columns: FloatArray) -> FloatArray:
    basis, sizes, _ = np.linalg.svd(_scaled(columns), full_matrices=False)
    return np.asarray(basis[:, sizes > 1e-12 * sizes[0]])


def _without(signal: FloatArray, basis: FloatArray) -> FloatArray:
    """What the orthonormal columns do not explain of it; zero if that is only rounding."""
    rest = signal
    for _ in range(2):
        rest = rest - basis @ (rest @ basis)
    return np.asarray(rest * (np.linalg.norm(rest) > _NOTHING * np.linalg.norm(signal)))
