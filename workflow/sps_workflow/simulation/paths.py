"""The random draws of one scenario, and the records that its system makes of them."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, Self

from sps_core import SPS, Model
from sps_core.arrays import ByteArray, FloatArray, IntArray
from sps_core.models import signs
from sps_core.models.record import BatchDraws
from sps_workflow.campaign import Campaign, Design, Scenario, design_of
from sps_workflow.campaign.methods import BUILT_IN
from sps_workflow.campaign.statistics import Statistic
from sps_workflow.simulation.run import Run
from sps_workflow.simulation.streams import Stream
from sps_workflow.systems.system import Simulated


class Paths:
    """No key holds n, a label or a sweep, and only those of the methods' own draws hold m."""

    def __init__(self, design: Design, scenario: Scenario) -> None:
        self.design, self.scenario, seed = design, scenario, design.seed
        self._noise, self._input = design.noise[scenario.noise], design.input
        self._is_fixed, noise = bool(self._input and self._input.fixed), self._noise.definition()
        self._noise_stream = Stream(seed, "noise", noise)
        self._input_stream = Stream(seed, "input", None if self._is_fixed else noise)
        self._sign_stream, self._permutation_stream = map(self._stream, ("signs", "permutation"))

    @classmethod
    def of(cls, campaign: Campaign, scenario: Scenario) -> Self:
        return cls(design_of(campaign, scenario.point), scenario)

    def _stream(self, name: str, *table: Any) -> Stream:
        return Stream(self.design.seed, name, self._noise.definition(), self.scenario.m, *table)

    @cached_property
    def theta(self) -> FloatArray:
        """The vector whose coverage is measured."""
        return self.design.target(self.scenario.noise)

    def simulate(self, replicates: Sequence[int]) -> Simulated:
        n, input = self.scenario.n, None
        noise = self._noise_stream.draw(self._noise, replicates, n)
        if self._input:
            input = self._input_stream.draw(self._input, [0] if self._is_fixed else replicates, n)
        return self.design.system.simulate(input, noise)

    def data(self, replicate: int) -> Model:
        data: Model = self.simulate([replicate]).batch.record(0).data
        return data

    def draws(self, replicates: Sequence[int], method: str = BUILT_IN) -> BatchDraws:
        """Those of the method with this label. The built-in SPS has the signs of the runs."""
        n, m = self.scenario.n, self.scenario.m
        if method == BUILT_IN:
            return BatchDraws(m, self.signs(replicates), lambda r: self.permutation(replicates[r]))
        table = self.design.methods[method]
        stream = self._stream("method", table.definition())
        return BatchDraws.listed([table.draws(partial(stream.at, r), n, m) for r in replicates])

    def signs(self, replicates: Sequence[int]) -> ByteArray:
        """Packed, and drawn one time step after another so that a longer record continues them."""
        n, words = self.scenario.n, signs.words(self.scenario.m)
        random = self._sign_stream.over(replicates).random_raw(n * words)
        return signs.from_words(random.reshape(-1, n, words))

    def permutation(self, replicate: int) -> IntArray:
        return self._permutation_stream.at(replicate).permutation(self.scenario.m)

    def sps(self, replicate: int, data: Model | None = None) -> SPS[Any]:
        """One run, whole. Its `data` are simulated unless they are at hand."""
        data, q = data or self.data(replicate), self.design.q(self.scenario.m)
        return SPS.from_packed(data, q, self.signs([replicate])[0], self.permutation(replicate))

    def run(self, replicate: int, statistic: Statistic) -> Run:
        data, stream = self.data(replicate), self._stream("statistic", statistic.definition())
        return Run(data, self.theta.copy(), stream.at(replicate), lambda: self.sps(replicate, data))
