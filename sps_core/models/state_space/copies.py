"""The compiled copies of a measured state. What their kernel leaves open, plain NumPy decides."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sps_core.arrays import ByteArray, FloatArray, IntArray
from sps_core.compiler.lanes import WIDTH
from sps_core.geometry.structure import OPEN_LOOP, Law
from sps_core.models import signs
from sps_core.models.copies import Copies
from sps_core.models.indicator import Indicator
from sps_core.models.picks import SIGNED, indices
from sps_core.models.record import Draws
from sps_core.models.state_space.data import StateSpaceData, columns, gain_of, through
from sps_core.models.state_space.kernel import Spans, Statistics, statistics
from sps_core.models.state_space.signals import prediction_errors
from sps_core.regions import Hints

_MOST_AT_ONCE = 2**17  # errors and statistics
_PLAIN_PRICE = 60.0  # in points of the kernel
_SHORT = 15  # samples for each regressor, up to which a region may have stray pieces


class Compiled:
    """The copies of a record, which may run through a gain."""

    def __init__(self, data: StateSpaceData, law: Law = OPEN_LOOP) -> None:
        """Under u = r - K x, a copy's x̄ and ū span what its x̄ and the record's r span."""
        self._data, self._gain, states = data, gain_of(data, law), data.states
        x, fixed = columns(data)[:, :states], columns(data)[:, states:-states].copy()
        if self._gain.any():
            x_and_u = np.ascontiguousarray(columns(data)[:, : states + data.inputs])
            fixed[:, : data.inputs] = prediction_errors(x_and_u, -self._gain[None])  # u + K x
        self._spans = Spans.of(x, fixed)

    def at(self, theta: FloatArray, draws: ByteArray, m: int, signed: bool) -> Iterator[Statistics]:
        """For one share of the points after another."""
        data, states = self._data, self._data.states
        size = max(1, _MOST_AT_ONCE // (data.n * states + m))
        for first in range(0, len(theta), size):
            rows = theta[first : first + size].reshape(-1, states, data.d // states)
            a, b = rows[:, :, :states], rows[:, :, states : states + data.inputs]
            with np.errstate(all="ignore"):
                transitions = a - b @ self._gain
            errors = prediction_errors(columns(data), rows)
            yield statistics(self._spans, transitions, errors, draws[None], m, signed)

    def ranks(
        self, theta: FloatArray, draws: ByteArray, m: int, signed: bool, q: int = 0
    ) -> IntArray:
        """As `Statistics.ranks`."""
        each = (own.ranks(q) for own in self.at(theta, draws, m, signed))
        return np.concatenate([np.empty(0, np.int64), *each])


class StateSpaceIndicator(Indicator):
    model: StateSpaceData

    @cached_property
    def _compiled(self) -> Compiled:
        return Compiled(self.model)

    def at_points(self, theta: FloatArray, q: int = 0) -> IntArray:
        ranks = self._compiled.ranks(theta, self.signs, self.m, True, q)
        if (is_open := ranks == 0).any():
            ranks[is_open] = super().at_points(theta[is_open])
            self.extra_work += _PLAIN_PRICE * int(is_open.sum())
        return ranks

    def hints(self) -> Hints:
        is_short = self.model.n * self.model.states <= _SHORT * self.model.d
        return super().hints()._replace(far_pieces=is_short)

    def _sums(self, theta: FloatArray) -> FloatArray:
        """Times the size of the errors, which makes them nearly quadratic in θ."""
        with np.errstate(all="ignore"):
            each = self._compiled.at(theta, self.signs, self.m, True)
            return np.concatenate([own.values * own.sizes[:, None] for own in each])


class StateSpaceCopies(Copies):
    model: StateSpaceData
    indicator = StateSpaceIndicator

    def ranks(self, theta: FloatArray, draws: Draws, how: int, law: Law = OPEN_LOOP) -> IntArray:
        data, m = self.model, len(draws.order)
        picks = indices(draws.copies, data.n, how)
        if how == SIGNED:
            drawn = signs.pack(np.where(picks[1:] < data.n, 1.0, -1.0))
        else:
            padded = np.pad(picks.T, ((0, 0), (0, -m % WIDTH)))
            drawn = np.ascontiguousarray(padded, np.uint32).view(np.uint8)
        ranks = Compiled(data, law).ranks(theta, np.ascontiguousarray(drawn), m, how == SIGNED)
        if (is_open := ranks == 0).any():
            ranks[is_open] = Copies(through(data, law)).ranks(theta[is_open], draws, how)
        return ranks

    def instruments(self, reference: FloatArray) -> FloatArray:
        data = self.model
        result = np.ones((data.n, count := data.d // data.states))
        for j in range(count - data.intercept):
            lag, i = divmod(j, data.inputs)
            result[:lag, j] = reference[0, i] * data.intercept
            result[lag:, j] = reference[: max(0, data.n - lag), i]
        return result
