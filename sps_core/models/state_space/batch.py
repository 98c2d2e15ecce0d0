"""Many records of a measured state at once."""

from functools import cached_property

import numpy as np

from sps_core.arrays import BoolArray, FloatArray, IntArray
from sps_core.geometry.spans import inverses, orthonormalise
from sps_core.geometry.structure import OPEN_LOOP, Law
from sps_core.models.batch import Batch
from sps_core.models.indicator import Indicator
from sps_core.models.record import BatchDraws, Record
from sps_core.models.state_space.data import StateSpaceData
from sps_core.models.state_space.kernel import Spans, statistics
from sps_core.models.state_space.signals import columns_of, prediction_errors


class StateSpaceBatch(Batch):
    """x is (records, n + 1, states), and u and its reference are (records, n + 1, inputs)."""

    def __init__(
        self,
        x: FloatArray,
        u: FloatArray,
        intercept: bool,
        reference: FloatArray,
        law: Law = OPEN_LOOP,
    ) -> None:
        self._x, self._u, self._intercept, self._states = x, u, intercept, x.shape[2]
        self._reference, self._law = reference, law

    def __len__(self) -> int:
        return len(self._x)

    @cached_property
    def _columns(self) -> FloatArray:
        return columns_of(self._x, self._u, self._intercept)

    @cached_property
    def _spans(self) -> Spans:
        states = self._states
        return Spans.of(self._columns[:, :states], self._columns[:, states:-states])

    def record(self, r: int) -> Record:
        data = StateSpaceData(self._x[r], self._u[r], self._intercept)
        return Record(data, self._reference[r], *self._law)

    def ranks(self, theta: FloatArray, draws: BatchDraws) -> IntArray:
        rows, signs = theta.reshape(1, self._states, -1), np.asarray(draws.copies)
        given = rows[:, :, : self._states], prediction_errors(self._columns, rows)
        result = statistics(self._spans, *given, signs, draws.m, True).ranks()
        for r in np.flatnonzero(result == 0).tolist():
            (result[r],) = Indicator(self.record(r).data, *draws.of(r)).at_points(theta[None])
        return result

    def ellipsoid_statistics(self, theta: FloatArray) -> FloatArray:
        basis, (k, n) = self._spans.basis, self._spans.basis.shape[1:]
        errors = prediction_errors(self._columns, theta.reshape(1, self._states, -1))
        triangles, sines = orthonormalise(np.concatenate([basis, errors], axis=1))
        explained = inverses(triangles[:, k:, k:]) @ triangles[:, k:, :k]
        return np.where(sines.all(axis=1), (n - k) * np.square(explained).sum(axis=(1, 2)), np.nan)

    def converged(self) -> BoolArray:
        return np.ones(len(self), np.bool_)
