"""The sample paths of one scenario."""

from collections.abc import Sequence

import numpy as np

from sps_core import SPS, ArxData
from sps_core.toolkit import ByteArray, FloatArray, IntArray, Record, history, recursions, signs
from sps_workflow.campaign import Campaign, Scenario
from sps_workflow.campaign.methods import MethodSettings
from sps_workflow.simulation.streams import Stream


class Paths:
    """No key holds n, a label or a sweep, and only those of the methods' own draws hold m."""

    def __init__(self, campaign: Campaign, scenario: Scenario) -> None:
        campaign = campaign.at(scenario.point)
        self.campaign, self.scenario = campaign, scenario  #: the campaign is a plain one
        self.orders, seed = campaign.orders, campaign.seed
        self._noise, self._input = campaign.noise[scenario.noise], campaign.input
        noise = self._noise.definition()
        self._noise_stream = Stream(seed, "noise", noise)
        self._input_stream = Stream(seed, "input", None if self._is_fixed else noise)
        self._sign_stream = Stream(seed, "signs", noise, scenario.m)
        self._permutation_stream = Stream(seed, "permutation", noise, scenario.m)

    @property
    def _is_fixed(self) -> bool:
        return self._input is not None and self._input.fixed

    def records(self, replicates: Sequence[int]) -> tuple[FloatArray, FloatArray]:
        """Outputs and inputs (replicates, T), the initial conditions first."""
        return self._simulate(replicates)[:2]

    def whole_records(self, replicates: Sequence[int]) -> list[Record]:
        """As the methods take them."""
        law = self._law()
        return [
            Record(data := ArxData(y, u, *self.orders), r[:, None][:, : data.u.shape[1]], *law)
            for y, u, r in zip(*self._simulate(replicates), strict=True)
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

    def _simulate(self, replicates: Sequence[int]) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Outputs, inputs and references."""
        system, n, start = self.campaign.system, self.scenario.n, history(*self.orders[:3])
        noise = self._noise_stream.draw(self._noise, replicates, n)
        u = np.zeros((len(replicates), start + n))
        if self._input:
            own = [0] if self._is_fixed else replicates
            u[:, start:] = self._input_stream.draw(self._input, own, n)
        a, b, initial = (np.array(x, float) for x in (system.a, system.b, system.initial_output))
        reference = u
        if law := self._law():
            y, u = recursions.simulate_loop(a, b, system.nk, initial, reference, noise, *law)
        else:
            y = recursions.simulate(a, b, system.nk, initial, u, noise)
        if not -1e300 < y.min() <= y.max() < 1e300:
            raise OverflowError("the simulated output overflows; is the system unstable?")
        return y, u, reference

    def signs(self, replicates: Sequence[int]) -> ByteArray:
        """Packed, and drawn one time step after another so that a longer record continues them."""
        n, words = self.scenario.n, signs.words(self.scenario.m)
        random = self._sign_stream.over(replicates).random_raw(n * words)
        return signs.from_words(random.reshape(-1, n, words))

    def permutation(self, replicate: int) -> IntArray:
        return self._permutation_stream.at(replicate).permutation(self.scenario.m)

    def sps(self, replicate: int) -> SPS:
        """One run, whole."""
        y, u = self.records([replicate])
        data, q = ArxData(y[0], u[0], *self.orders), self.campaign.q(self.scenario.m)
        return SPS.from_packed(data, q, self.signs([replicate])[0], self.permutation(replicate))
