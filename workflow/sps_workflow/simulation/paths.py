"""The sample paths of one scenario."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sps_core import SPS
from sps_core.toolkit import (
    Batch,
    BoolArray,
    ByteArray,
    FloatArray,
    IntArray,
    LinearData,
    Record,
    batch_of,
    data_of,
    recursions,
    signs,
)
from sps_workflow.campaign import Campaign, Scenario
from sps_workflow.campaign.methods import MethodSettings
from sps_workflow.campaign.statistics import Statistic
from sps_workflow.simulation.run import Run
from sps_workflow.simulation.streams import Stream

#: Of the output's norm. Beside a fainter noise, rounding shifts the estimate noticeably.
_LOST = 1e-13


class Simulated(NamedTuple):
    """Signals (replicates, T), the initial conditions first."""

    y: FloatArray
    u: FloatArray
    reference: FloatArray
    noise: FloatArray  #: (replicates, n)

    def is_lost(self) -> BoolArray:
        """Whether each record's noise is lost in the rounding of its output."""
        with np.errstate(over="ignore"):
            noise, output = (np.einsum("rt,rt->r", x, x) for x in (self.noise, self.y))
        return np.asarray(noise < _LOST**2 * self.noise.shape[1] * output)


class Paths:
    """No key holds n, a label or a sweep, and only those of the methods' own draws hold m."""

    def __init__(self, campaign: Campaign, scenario: Scenario) -> None:
        campaign = campaign.at(scenario.point)
        self.campaign, self.scenario = campaign, scenario  #: the campaign is a plain one
        self.structure, seed = campaign.structure, campaign.seed
        self._noise, self._input = campaign.noise[scenario.noise], campaign.input
        noise = self._noise.definition()
        self._noise_stream = Stream(seed, "noise", noise)
        self._input_stream = Stream(seed, "input", None if self._is_fixed else noise)
        self._sign_stream = Stream(seed, "signs", noise, scenario.m)
        self._permutation_stream = Stream(seed, "permutation", noise, scenario.m)

    @property
    def _is_fixed(self) -> bool:
        return self._input is not None and self._input.fixed

    @cached_property
    def theta(self) -> FloatArray:
        """The vector whose coverage is measured."""
        return self.campaign.target(self.scenario.noise)

    def records(self, replicates: Sequence[int]) -> tuple[FloatArray, FloatArray]:
        """Outputs and inputs (replicates, T), the initial conditions first."""
        return self.simulate(replicates)[:2]

    def batch(self, replicates: Sequence[int], simulated: Simulated | None = None) -> Batch:
        """The records are simulated unless they are at hand."""
        y, u, *_ = simulated or self.simulate(replicates)
        return batch_of(self.structure, y, u[:, :, None])

    def data(self, replicate: int) -> LinearData:
        y, u = self.records([replicate])
        return data_of(self.structure, y[0], u[0])

    def whole_records(self, replicates: Sequence[int]) -> list[Record]:
        """As the methods take them."""
        inputs = self.structure.inputs
        law = self._law() if inputs else ()
        return [
            Record(data_of(self.structure, y, u), r[:, None][:, :inputs], *law)
            for y, u, r in zip(*self.simulate(replicates)[:3], strict=True)
        ]

    def method_stream(self, method: MethodSettings) -> Stream:
        key = self._noise.definition(), self.scenario.m, method.definition()
        return Stream(self.campaign.seed, "method", *key)

    def _law(self) -> tuple[FloatArray, ...]:
        controller = self.campaign.controller
        return (
            tuple(map(np.array, (controller.numerator, controller.denominator)))
            if controller
            else ()
        )

    def simulate(self, replicates: Sequence[int]) -> Simulated:
        system, n = self.campaign.system, self.scenario.n
        start = max(self.structure.history, system.structure.history)
        noise = white = self._noise_stream.draw(self._noise, replicates, n)
        u = np.zeros((len(replicates), start + n))
        if self._input:
            own = [0] if self._is_fixed else replicates
            u[:, start:] = self._input_stream.draw(self._input, own, n)
        a, b, c, d, f = (np.array(part, float) for part in system.parts)
        initial, reference = np.array(system.initial_output, float), u
        if system.c or system.d:
            noise = recursions.filtered(np.append(1.0, c), np.append(1.0, d), noise)
        if law := self._law():
            y, u = recursions.simulate_loop(a, b, f, system.nk, initial, reference, noise, *law)
        else:
            driving = recursions.filtered(np.ones(1), np.append(1.0, f), u) if system.f else u
            y = recursions.simulate(a, b, system.nk, initial, driving, noise)
        if not -1e300 < y.min() <= y.max() < 1e300:
            raise OverflowError("the simulated output overflows; is the system unstable?")
        unused = start - self.structure.history  # by a model that is smaller than the system
        return Simulated(y[:, unused:], u[:, unused:], reference[:, unused:], white)

    def signs(self, replicates: Sequence[int]) -> ByteArray:
        """Packed, and drawn one time step after another so that a longer record continues them."""
        n, words = self.scenario.n, signs.words(self.scenario.m)
        random = self._sign_stream.over(replicates).random_raw(n * words)
        return signs.from_words(random.reshape(-1, n, words))

    def permutation(self, replicate: int) -> IntArray:
        return self._permutation_stream.at(replicate).permutation(self.scenario.m)

    def sps(self, replicate: int, data: LinearData | None = None) -> SPS[Any]:
        """One run, whole. Its `data` are simulated unless they are at hand."""
        data, q = data or self.data(replicate), self.campaign.q(self.scenario.m)
        return SPS.from_packed(data, q, self.signs([replicate])[0], self.permutation(replicate))

    def run(self, replicate: int, statistic: Statistic) -> Run:
        key = self._noise.definition(), self.scenario.m, statistic.definition()
        data, rng = (
            self.data(replicate),
            Stream(self.campaign.seed, "statistic", *key).at(replicate),
        )
        return Run(data, self.theta.copy(), rng, lambda: self.sps(replicate, data))
