"""One task, done by NumPy and by the product."""

import time
from collections.abc import Callable
from typing import NamedTuple

TURNS = 3


class Contest(NamedTuple):
    task: str
    numpy: Callable[[], object]
    product: Callable[[], object]
    calls: int  #: of `numpy`, for the same work as one of `product`
    flops: float | None = None  #: that one call of `product` must do

    def times(self) -> tuple[float, float]:
        """The best of a few turns each; the first turn also compiles."""
        repeats = 2 if self.calls == 1 else 1  # equal work gets equal chances of a warm cache
        turns = [
            (min(map(_once, [self.numpy] * 2)), min(map(_once, [self.product] * repeats)))
            for _ in range(TURNS)
        ]
        numpy, product = map(min, zip(*turns, strict=True))
        return numpy * self.calls, product


def _once(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began
