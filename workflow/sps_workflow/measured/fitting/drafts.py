"""Quick fits of many structures to the same samples, so that they can be compared.

Nothing here is compiled, since a kernel for each candidate would cost far more than it saves. The
fits only serve to choose: no estimate that a user sees comes from them.
"""

import contextlib
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import hankel
from scipy.optimize import least_squares
from scipy.signal import lfilter

from sps_core.arrays import FloatArray
from sps_core.geometry.stability import all_within
from sps_core.geometry.structure import Structure
from sps_core.models.linear.experiments import starts_of, stretches
from sps_workflow.measured.fitting.residual_tests import Residuals, used_inputs
from sps_workflow.measured.fitting.signals import Measured

_WALL = 0.999  # the largest modulus of a root of C or F
_MOST_STEPS = 40
_DEPENDENT = 1e-11  # what is left of a regressor that the others explain
_EXACT = 1e-24  # a variance, beside the output's, that is only rounding


class Draft(NamedTuple):
    theta: FloatArray
    variance: float  #: of the errors, in the unit of the output's


class Drafts:
    """Every structure is judged on the samples after the first `reach` of each experiment."""

    def __init__(self, signals: Measured, reach: int, most_poles: int) -> None:
        self.reach, self._signals = reach, signals
        self._spans = [span for span in signals.spans if span.stop - span.start > reach]
        self._stretches = stretches(starts_of(self._spans, reach))
        times = np.concatenate([np.arange(span.start + reach, span.stop) for span in self._spans])
        self.n, self.most_poles = len(times), min(most_poles, reach)
        # Row j of each has the signal at the lag j.
        self._y = _scaled(signals.y[times - np.arange(self.most_poles + 1)[:, None]])
        self._u = [_scaled(u[times - np.arange(reach + 1)[:, None]]) for u in signals.u.T]

    @cached_property
    def _factor(self) -> FloatArray:
        """R of all the lagged signals and a constant, which holds every least-squares fit."""
        return np.asarray(np.linalg.qr(np.vstack([self._y, *self._u, np.ones(self.n)]).T, "r"))

    def arx_variances(self, structures: Sequence[Structure]) -> FloatArray:
        """Of ARX structures that differ only in their delays; infinite if one is not identified."""
        places = [[*self._regressors(structure), 0] for structure in structures]
        columns = self._factor[:, places].transpose(1, 0, 2)
        pivots = np.abs(np.asarray(np.linalg.qr(columns, "r")).diagonal(axis1=1, axis2=2))
        regular = (pivots > _DEPENDENT * np.linalg.norm(columns, axis=1))[:, :-1].all(axis=1)
        return np.where(regular, np.maximum(pivots[:, -1] ** 2 / self.n, _EXACT), np.inf)

    @property
    def has_idle_input(self) -> bool:
        """Then nothing shows how it acts."""
        return any(not np.ptp(u) for u in self._u)

    def _regressors(self, structure: Structure) -> list[int]:
        """Their columns in `_factor`."""
        firsts = (
            len(self._y) + i * (self.reach + 1) + structure.delay(i) for i in range(len(self._u))
        )
        inputs = [first + j for first in firsts for j in range(structure.nb)]
        return [*range(1, structure.na + 1), *inputs, *[-1] * structure.intercept]

    def fit(self, structure: Structure, near: tuple[Structure, Draft] | None = None) -> Draft:
        """By Levenberg and Marquardt, from least squares or a similar fit, whichever is better."""
        starts = [self._linear_start(structure)]
        if near and not structure.is_arx:
            starts.append(_carried_over(near[0], near[1].theta, structure))
        errors = _Errors(structure, *self._lagged(structure), self._stretches)
        theta = min(starts, key=lambda start: float(np.sum(errors(start) ** 2)))
        if not structure.is_arx:
            ftol = 0.02 / self.n  # which is so much of a score
            theta = least_squares(
                errors, theta, errors.slopes, method="lm", ftol=ftol, max_nfev=_MOST_STEPS
            ).x
        if structure.nc and not (structure.nd or structure.nf):
            return Draft(theta, max(self._armax_variance(structure, theta), _EXACT))
        freedom = self.n - self.free_states(structure)
        variance = np.sum(errors(theta) ** 2) / freedom if freedom > structure.d else np.inf
        return Draft(theta, max(float(variance), _EXACT))

    def free_states(self, structure: Structure) -> int:
        """The filters' initial values that a fit with a D or an F chooses, in all experiments."""
        states = structure.nf * structure.inputs + max(structure.nc, structure.nd)
        return states * len(self._stretches)

    def _armax_variance(self, structure: Structure, theta: FloatArray) -> float:
        """The one that has the exact likelihood, in which C's state is earlier noise.

        A free state would take up the first errors, and so make a needless C look useful.
        """
        if not all_within(theta[None], structure.places("c"), _WALL)[0]:
            return math.inf
        (y, u), (a, _, c, _, _) = self._lagged(structure), structure.polynomials(theta)
        v, squares, volume = a @ y - theta[-1] * structure.intercept, 0.0, 0.0
        for lags, place in zip(u, structure.places("b"), strict=True):
            v = v - theta[place] @ lags
        for own in self._stretches:
            errors, impulse = _filtered([1.0], c, np.vstack([v[own], np.eye(1, len(v[own]))]))
            effects = hankel(c[1:]) @ _lags(impulse, 0, structure.nc)  # of the earlier noise
            information = np.eye(structure.nc) + effects @ effects.T
            earlier = np.linalg.solve(information, effects @ errors)
            squares += float(np.sum((errors - earlier @ effects) ** 2) + earlier @ earlier)
            volume += float(np.linalg.slogdet(information).logabsdet)
        return squares / self.n * math.exp(volume / self.n)

    def residuals(self, structure: Structure, draft: Draft) -> Residuals | None:
        """None if they are only rounding, and so say nothing."""
        errors = _Errors(structure, *self._lagged(structure), self._stretches)
        spans = [slice(s.start + self.reach - structure.history, s.stop) for s in self._spans]
        inputs = used_inputs(structure, self._signals.u, spans)
        given = structure, inputs, -errors.slopes(draft.theta), errors(draft.theta)
        return Residuals(*given) if draft.variance > _EXACT else None

    def _lagged(self, structure: Structure) -> tuple[FloatArray, list[FloatArray]]:
        """The model's own lags. With an intercept they lose their offsets, which changes no fit."""
        y = self._y[: structure.na + 1]
        u = [own[structure.delay(i) :][: structure.nb] for i, own in enumerate(self._u)]
        return (y - y.mean(), [x - x.mean() for x in u]) if structure.intercept else (y, u)

    def _linear_start(self, structure: Structure) -> FloatArray:
        """The ARX fit with as many poles, which go to F if it has no A."""
        poles = min(structure.na or structure.nf, len(self._y) - 1)
        arx = structure._replace(na=poles, nc=0, nd=0, nf=0)
        y, u = self._lagged(arx)
        regressors = np.vstack([-y[1:], *u, *[np.ones(self.n)] * structure.intercept])
        fitted = np.linalg.lstsq(regressors.T, y[0])[0]
        theta = _carried_over(arx, fitted, structure)
        if not structure.na:
            radius = np.abs(np.roots([1.0, *fitted[:poles]])).max(initial=0.99)
            for place in structure.places("f"):
                theta[place][:poles] = fitted[:poles] * (0.99 / radius) ** np.arange(1, poles + 1)
        return theta


class _Errors:
    """e(θ) of one structure. Its filters start from the state that fits best."""

    def __init__(
        self, structure: Structure, y: FloatArray, u: list[FloatArray], stretches: list[slice]
    ) -> None:
        self._structure, self._y, self._u, self._stretches = structure, y, u, stretches
        self._last: tuple[bytes, FloatArray] = b"", np.empty(0)

    def __call__(self, theta: FloatArray) -> FloatArray:
        return np.asarray(self._signals(theta)[-1])

    def slopes(self, theta: FloatArray) -> FloatArray:
        return -self._signals(theta)[:-1].T

    def _signals(self, theta: FloatArray) -> FloatArray:
        """ψ and then e, (d + 1, n). Beyond the wall the errors are huge."""
        if theta.tobytes() != self._last[0]:
            signals = np.full((len(theta) + 1, self._y.shape[1]), 1e6)
            if all_within(theta[None], self._structure.places("cf"), _WALL)[0]:
                with contextlib.suppress(np.linalg.LinAlgError):
                    signals = np.hstack([self._of_one(theta, own) for own in self._stretches])
            self._last = theta.tobytes(), signals
        return self._last[1]

    def _of_one(self, theta: FloatArray, own: slice) -> FloatArray:
        structure, y = self._structure, self._y[:, own]
        a, _, c, d, f = structure.polynomials(theta)
        v, for_b, for_f, free = a @ y - theta[-1] * structure.intercept, [], [], []
        for u, place, poles in zip(self._u, structure.places("b"), f, strict=True):
            for_b.append(_filtered([1.0], poles, u[:, own]))
            v = v - (w := theta[place] @ for_b[-1])
            if structure.nf:
                over_f, impulse = _filtered([1.0], poles, np.vstack([w, np.eye(1, len(w))]))
                for_f.append(-_lags(over_f, 1, structure.nf))
                free.append(_lags(impulse, 0, structure.nf))
        constant = [np.ones(len(v))] * structure.intercept
        rows = _filtered(d, c, np.vstack([-y[1:], *for_b, *for_f, *constant, v, *free]))
        count = structure.d - structure.nc - structure.nd
        if not (structure.nc or structure.nd or structure.nf):
            return rows
        impulse = _filtered([1.0], c, np.eye(1, len(v))[0])
        starts = np.vstack([rows[count + 1 :], _lags(impulse, 0, max(structure.nc, structure.nd))])
        inverse = np.linalg.pinv(starts)  # the filters' free responses take what they can
        state = rows[count] @ inverse
        v = v - state[: len(rows) - count - 1] @ np.vstack([np.empty((0, len(v))), *free])
        for_c, for_d = _filtered([1.0], c, np.vstack([rows[count] - state @ starts, -v]))
        first = structure.na + structure.nb * structure.inputs
        noise = _lags(for_c, 1, structure.nc), _lags(for_d, 1, structure.nd)
        rows = np.vstack([rows[:first], *noise, rows[first : count + 1]])
        return np.asarray(rows - rows @ inverse @ starts)


def _filtered(top: Sequence[float] | FloatArray, bottom: FloatArray, x: FloatArray) -> FloatArray:
    return x if len(top) == len(bottom) == 1 else np.asarray(lfilter(top, bottom, x))


def _lags(x: FloatArray, first: int, count: int) -> FloatArray:
    """(count, n), from rest."""
    result = np.zeros((count, len(x)))
    for lag, row in enumerate(result, first):
        row[lag:] = x[: max(0, len(x) - lag)]
    return result


def _scaled(x: FloatArray) -> FloatArray:
    """By its spread, so that offsets make no variance look like rounding."""
    return np.asarray(x / (np.ptp(x) or np.abs(x).max() or 1.0))


def _carried_over(source: Structure, theta: FloatArray, target: Structure) -> FloatArray:
    """The coefficients that both structures have, and zeros for the others."""
    result = np.zeros(target.d)
    for letter in "abcdf":
        for i, (old, new) in enumerate(
            zip(source.places(letter), target.places(letter), strict=True)
        ):
            shift = target.delay(i) - source.delay(i) if letter == "b" else 0
            values, own = theta[old][max(shift, 0) :], result[new][max(-shift, 0) :]
            own[: len(values)] = values[: len(own)]
    if source.intercept and target.intercept:
        result[-1] = theta[-1]
    return result
