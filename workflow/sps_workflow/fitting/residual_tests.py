"""Tests of what a right model leaves in its residuals, which heavy tails do not mislead.

Each asks whether the residuals e follow a signal x, through (Σ x e)² / Σ x² e². Where the noise has
random signs, the tail of that is about that of χ²₁ or lighter, whatever the noise's sizes are.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from sps_core.toolkit import FloatArray, LinearData

_OWN_LAGS = 10
_FURTHER_LAGS = 50  # of an input, beyond the model's
_LEADS = 3
_MEMORY = 8  # further lags from which an input is predicted
_MOST_SAMPLES = 250_000  # that are held against the inputs
_NOTHING = 1e-9  # of a signal, once what is known is taken out


class InputLag(NamedTuple):
    p: float = 1.0  #: allowing for all the lags and inputs that were tried
    input: int = 0
    lag: int = 0


class Residuals:
    def __init__(self, data: LinearData) -> None:
        self._data, self._n = data, min(data.n, _MOST_SAMPLES)
        # Samples that the model does not use enter no test. Offsets go first, and cost no digits.
        self._inputs = _centred(data.u[data.used_inputs][data.warm_up :][: self._n + data.nb - 1])
        self._known = _span(np.c_[_centred(data.regressors[: self._n]), np.ones(self._n)])
        whole = data.residuals if data.singular else data.orthonormal[-1]
        self._whole = whole / np.abs(whole).max()
        self._errors = _without(self._whole[: self._n], self._known)  # with an intercept

    def constant_p(self) -> float:
        """Whether an intercept would explain some of them, which the regressors could not."""
        if self._data.intercept:
            return 1.0
        constant = _without(np.ones(self._n), _span(self._data.regressors[: self._n]))
        return float(chdtrc(1, _self_normalised(constant * self._whole[: self._n])))

    def strongest_lag(self) -> InputLag:
        """Among the past and present values of the inputs that the model leaves out."""
        data, n = self._data, self._n
        own = range(data.nk, data.nk + data.nb)
        further = min(_FURTHER_LAGS, n // 5)
        lags = [k for k in range(max(0, own.start - further), own.stop + further) if k not in own]
        return _strongest(
            {
                (i, lag): _self_normalised(_without(self._at(i, lag), self._known) * self._errors)
                for i in range(data.u.shape[1])
                for lag in lags
            }
        )

    def strongest_lead(self) -> InputLag:
        """Among the later values of the inputs, less what the inputs' own past predicts of them."""
        data, statistics = self._data, {}
        count = data.u.shape[1]
        memory = data.nk + data.nb + _LEADS + _MEMORY
        lags = sorted({*range(1, _MEMORY + 1), *range(data.nk + 1, memory - _MEMORY + 1)})
        if not count or self._n < 4 * count * len(lags) + memory:
            return InputLag()
        # Row t holds u at the time t - nk of the errors, which is the latest that the model uses.
        start = max(lags[-1], data.nk + _LEADS)
        past = [self._at(i, data.nk + lag)[start:] for i in range(count) for lag in lags]
        known = _span(np.column_stack([*past, np.ones(self._n - start)]))
        for i in range(count):
            news = _without(self._at(i, data.nk)[start:], known)
            for lead in range(1, _LEADS + 1):
                earlier = self._errors[start - data.nk - lead : self._n - data.nk - lead]
                statistics[i, -lead] = _self_normalised(news * earlier)
        return _strongest(statistics)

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
        places = np.arange(self._n) + (self._data.nk + self._data.nb - 1 - lag)
        known = (places >= 0) & (places < len(self._inputs))
        return np.where(known, self._inputs[:, index].take(places, mode="clip"), 0.0)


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
