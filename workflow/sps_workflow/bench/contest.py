"""One task, done by NumPy and by the product."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

from sps_workflow.campaign import Campaign
from sps_workflow.execution.planning.preparation import start
from sps_workflow.execution.work.block import compute_block

TURNS = 3
_WARMING = 4  # calls, after which the baseline is as quick as it gets
_LONGEST_LOOP = 0.1  # seconds


class Contest(NamedTuple):
    task: str
    numpy: Callable[[], object]
    product: Callable[[], object]
    calls: int  #: of `numpy`, for the same work as one of `product`
    flops: float | None = None  #: that one call of `product` must do

    def timed(self) -> "Timing":
        """The best of a few turns each; the first also compiles. Equal work is warmed equally."""
        turns = []
        for _ in range(TURNS):
            product = _in_a_loop(self.product, 0.0) if self.calls == 1 else _once(self.product)
            turns.append((_in_a_loop(self.numpy, min(product, _LONGEST_LOOP)), product))
        numpy, product = map(min, zip(*turns, strict=True))
        return Timing(self, numpy * self.calls, product)


def stored(
    task: str, numpy: Callable[[], object], campaign: Campaign, cube: Path, calls: int = 1
) -> Contest:
    """One block in each turn, of regions if it has any, against so many `calls` for each run."""
    runs, measure = campaign.replicates // TURNS, "regions" if campaign.region else "runs"
    work = start(campaign, cube, block_size=runs)
    blocks = (block for block in work.seconds if block.measure == measure)
    return Contest(task, numpy, lambda: compute_block(work.cube, next(blocks)), runs * calls)


class Timing(NamedTuple):
    """Each side's seconds for the same work."""

    contest: Contest
    numpy: float
    product: float


def figures(timings: Sequence[Timing], peak_flops: float) -> dict[str, float | None]:
    """Of one task on several records."""
    flops, seconds = timings[0].contest.flops, median(t.product for t in timings)
    return {
        "baseline_seconds": median(t.numpy for t in timings),
        "seconds": seconds,
        "ratio": median(t.numpy / t.product for t in timings),
        "peak_share": flops and flops / seconds / peak_flops,
        "calls": median(t.contest.calls * t.product / t.numpy for t in timings),
    }


def _in_a_loop(call: Callable[[], object], seconds: float) -> float:
    """What a warm call takes over about so long, so that it meets as much noise as the product."""
    count = max(1, round(seconds / min(map(_once, [call] * _WARMING))))
    return sum(map(_once, [call] * count)) / count


def _once(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began
