"""The blocks that no worker has yet, handed out in tasks whose size suits the pool.

A task costs the scheduler a few milliseconds, however long it lasts. So tasks grow with the pool,
and it sees about as many in a second whatever the pool's size. They shrink again towards the end,
so that all workers finish together. Each block is stored as it ends, so a long task risks no more.
"""

from collections import deque
from collections.abc import Mapping, Sequence

from sps_workflow.cube.layout import Block

_USUAL_SECONDS = 1.0  # of a task in a small pool
_SMALL_POOL = 100  # threads
_LONGEST_SECONDS = 120.0
_FEWEST_TASKS = 64  # of a short campaign
_LAST_ROUNDS = 2  # no task takes more than this share of what is left for each thread


class Backlog:
    def __init__(self, seconds: Mapping[Block, float]) -> None:
        """`seconds` are those that each block should take, in the order in which they are due."""
        self._seconds, self._blocks, self._left = seconds, deque(seconds), sum(seconds.values())
        self._shortest = min(_USUAL_SECONDS, self._left / _FEWEST_TASKS)
        self.longest_task = max(seconds.values())  #: in seconds, so far

    def __bool__(self) -> bool:
        return bool(self._blocks)

    def take(self, threads: int) -> list[Block]:
        share = self._left / (_LAST_ROUNDS * max(1, threads))
        grown = self._shortest * threads / _SMALL_POOL
        target = max(self._shortest, min(grown, _LONGEST_SECONDS, share))
        blocks, total = list[Block](), 0.0
        while self._blocks and (total < target or not blocks):
            blocks.append(self._blocks.popleft())
            total += self._seconds[blocks[-1]]
        self._left, self.longest_task = self._left - total, max(self.longest_task, total)
        return blocks

    def put_back(self, blocks: Sequence[Block]) -> None:
        self._blocks.extendleft(reversed(blocks))
        self._left += sum(self._seconds[block] for block in blocks)
