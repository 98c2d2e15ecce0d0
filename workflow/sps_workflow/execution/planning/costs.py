"""What runs cost, from timing a few of them."""

import contextlib
import sys
import time
from collections.abc import Callable
from functools import partial

from numba.core import event

from sps_core.compiler.threads import one_thread
from sps_workflow.campaign import Campaign, Scenario, design_of, designs_of
from sps_workflow.measures import MEASURES, Measure
from sps_workflow.simulation import Paths
from sps_workflow.simulation.streams import Stream
from sps_workflow.simulation.watching import caught_warnings

_LARGEST_TRIAL = 2_000_000  # n·m; beyond it, time is taken to grow in proportion
_LONGEST_TRIAL = 50_000
_WITHOUT_COST = "noise", "power"  # of a key: a declared variance, and where the offsets lie
_LONG_CALL = 2.0  # seconds
_TRIAL_RUNS = 16, 128  # the second only if the first takes under `_ENOUGH` seconds
_ENOUGH = 0.03


class Costs:
    """Seconds per run on one core. One trial serves a model's sizes within a factor of two."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign = campaign
        self._trials: dict[tuple[object, ...], float] = {}
        self._draws: dict[str, float] = {}

    def seconds(self, measure: str, scenario: Scenario, part: str | None = None) -> float:
        m = min(scenario.m, _LARGEST_TRIAL // 500)
        n = min(scenario.n, _LONGEST_TRIAL, _LARGEST_TRIAL // m)
        first = next(iter(self._campaign.noise))
        design, own = design_of(self._campaign, scenario.point), MEASURES[measure].of(part)
        tables = {k: v for k, v in own.key(design, first).items() if k not in _WITHOUT_COST}
        form = design.system.needs(n, m, methods=False, proofs=False).form
        key = measure, repr(tables), form, n.bit_length(), m.bit_length()
        if key not in self._trials:
            self._trials[key] = self._trial(own, Scenario(first, n, m, scenario.point)) / (n * m)
        seconds = self._trials[key] * scenario.n * scenario.m
        other_noise = (self._draw(scenario.noise) - self._draw(first)) * scenario.n
        return max(seconds + other_noise, seconds / 4)

    def _trial(self, measure: Measure, scenario: Scenario) -> float:
        paths = Paths.of(self._campaign, scenario)
        most = measure.batch_size(paths.design, scenario)
        for count in sorted({min(most, size) for size in _TRIAL_RUNS}):
            seconds = _time(partial(measure.compute, paths, range(count)))
            if seconds > _ENOUGH:
                break
        return seconds / count

    def _draw(self, label: str) -> float:
        """Seconds per sample."""
        if label not in self._draws:
            n, noise = min(max(self._campaign.n), 4096), self._campaign.noise[label]
            runs, stream = range(min(4096 // n, 16)), Stream("costs")
            self._draws[label] = _time(lambda: stream.draw(noise, runs, n)) / (n * len(runs))
        return self._draws[label]


def late_modules(campaign: Campaign) -> list[str]:
    """Those whose kernels the trials reach last, or may not reach although some run does."""
    if not campaign.region:
        return []
    systems = (design.system for design in designs_of(campaign))
    each = (
        own.needs(1, 2, methods=False, proofs=bool(campaign.proof)).late_kernels for own in systems
    )
    return list(dict.fromkeys(name for names in each for name in names))


def _time(call: Callable[[], object]) -> float:
    """The second of two calls, since the first may compile. That also warms the workers' cache.

    One is enough where it was long even without compiling, and imported nothing.
    """
    with one_thread(), caught_warnings():
        for _ in range(2):
            modules = len(sys.modules)
            start, compiling = time.perf_counter(), event.TimingListener()
            # The run itself will record what is wrong.
            with (
                event.install_listener("numba:compiler_lock", compiling),
                contextlib.suppress(Exception, SystemExit),
            ):
                call()
            seconds = time.perf_counter() - start
            own = seconds - (compiling.duration if compiling.done else 0.0)
            if own > _LONG_CALL and len(sys.modules) == modules:
                return own
    return seconds
