"""The random draws of one scenario, and the records that its system makes of them."""

import itertools
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from sps_core import SPS, Model
from sps_core.arrays import ByteArray, FloatArray, IntArray
from sps_core.models import signs
from sps_core.models.batch import Batch
from sps_core.models.record import BatchDraws
from sps_workflow.campaign import Campaign, Design, Scenario, design_of
from sps_workflow.campaign.methods import BUILT_IN
from sps_workflow.campaign.signal import Signal
from sps_workflow.campaign.statistics import Statistic
from sps_workflow.simulation.memory import keep_freed_memory
from sps_workflow.simulation.run import Run
from sps_workflow.simulation.streams import Stream
from sps_workflow.systems.system import Simulated, as_given


class Paths:
    """No key holds n, a label or a sweep, and only those of the methods' own draws hold m."""

    def __init__(self, design: Design, scenario: Scenario) -> None:
        keep_freed_memory()
        self.design, self.scenario, seed = design, scenario, design.seed
        self._noise, self._input = design.noise[scenario.noise], design.input
        self._is_fixed, noise = bool(self._input and self._input.fixed), self._noise.definition()
        self._noise_streams = _streams(design.system.noises, seed, "noise", noise)
        of_input = None if self._is_fixed else noise
        self._input_streams = _streams(design.system.inputs, seed, "input", of_input)
        self._sign_stream, self._permutation_stream = map(self._stream, ("signs", "permutation"))

    @classmethod
    def of(cls, campaign: Campaign, scenario: Scenario) -> Self:
        return cls(design_of(campaign, scenario.point), scenario)

    def _stream(self, name: str, *table: Any) -> Stream:
        return Stream(self.design.seed, name, self._noise.definition(), self.scenario.m, *table)

    @cached_property
    def theta(self) -> FloatArray:
        """The vector whose coverage is measured."""
        return self.design.target(self.scenario.noise, self.scenario.n)

    def simulate(self, replicates: Sequence[int]) -> Simulated:
        return self.design.system.simulate(*self._signals(replicates))

    def _signals(self, replicates: Sequence[int]) -> tuple[FloatArray, FloatArray]:
        """The input and the noise, as `System.simulate` takes them."""
        n, rows = self.scenario.n + self.design.system.extra, [0] if self._is_fixed else replicates
        noise = _drawn(self._noise_streams, self._noise, replicates, n)
        return _drawn(self._input_streams, self._input, rows, n), noise

    def data(self, replicate: int) -> Model:
        data: Model = self.simulate([replicate]).batch.record(0).data
        return data

    def draws(
        self, replicates: Sequence[int], method: str = BUILT_IN, lengths: Sequence[int] = ()
    ) -> BatchDraws:
        """Those of the method with this label. The built-in SPS has the signs of the runs.

        `lengths` are those of `Simulated`.
        """
        n, m = self.scenario.n, self.scenario.m
        each = zip(replicates, lengths or itertools.repeat(n), strict=False)
        signs.checked_count(m, max(lengths, default=n))
        if method == BUILT_IN:
            own = [self.signs([r], k)[0] for r, k in each] if lengths else self.signs(replicates, n)
            return BatchDraws(m, own, lambda r: self.permutation(replicates[r]))
        table = self.design.methods[method]
        stream = self._stream("method", table.definition())
        return BatchDraws.listed([table.draws(partial(stream.at, r), k, m) for r, k in each])

    def trial(self, replicates: Sequence[int], method: str) -> tuple[Batch, BatchDraws]:
        """The records, with the draws of the method with this label."""
        simulated = self.simulate(replicates)
        return simulated.batch, self.draws(replicates, method, simulated.lengths)

    def signs(self, replicates: Sequence[int], n: int) -> ByteArray:
        """Packed, and drawn one time step after another so that a longer record continues them."""
        words = signs.words(self.scenario.m)
        random = self._sign_stream.over(replicates).random_raw(n * words)
        return signs.from_words(random.reshape(-1, n, words))

    def permutation(self, replicate: int) -> IntArray:
        return self._permutation_stream.at(replicate).permutation(self.scenario.m)

    def sps(self, replicate: int, data: Model | None = None) -> SPS[Any]:
        """One run, whole. Its `data` are simulated unless they are at hand."""
        data, q = data or self.data(replicate), self.design.q(self.scenario.m)
        return SPS.from_packed(data, q, *self.draws([replicate], lengths=[data.n]).of(0))

    def run(self, replicate: int, statistic: Statistic) -> Run:
        u, noise = self._signals([replicate])
        data = self.design.system.simulate(u, noise).batch.record(0).data
        rng = self._stream("statistic", statistic.definition()).at(replicate)
        draws = as_given(u[0]) if u.size else None, as_given(noise[0])
        return Run(
            data, self.theta.copy(), rng, self.scenario.n, *draws, lambda: self.sps(replicate, data)
        )


def _streams(count: int, *key: Any) -> list[Stream]:
    """The first is that of a system with one such signal."""
    return [Stream(*key, *[number] * bool(number)) for number in range(count)]


def _drawn(
    streams: list[Stream], signal: Signal | None, replicates: Sequence[int], n: int
) -> FloatArray:
    """(replicates, n, streams)."""
    each = [stream.draw(signal, replicates, n) for stream in streams] if signal else []
    if len(each) == 1:
        return each[0][:, :, None]  # a copy would cost short runs some per cent
    return np.stack(each, axis=2) if each else np.empty((1, n, 0))
