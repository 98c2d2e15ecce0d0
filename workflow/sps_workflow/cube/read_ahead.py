"""Read a bucket's blocks many at a time, and each only once. A disk needs neither."""

import itertools
import threading
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from sps_workflow.cube.layout import Block
from sps_workflow.cube.store import Contents, Cube
from sps_workflow.measures import Variable

_MOST_BYTES = 2**28
_MOST_AHEAD = 1024  # blocks


class Reader:
    """What it has read of a bucket stays as it was then, even while a run goes on."""

    def __init__(self, cube: Cube, copy: Callable[[], bytes] | None = None) -> None:
        """`copy` gives what `as_bytes` once gave, or nothing."""
        self.cube, self._copy = cube, copy
        self._kept: dict[Block, Contents] = {}
        self._bytes, self._lock = 0, threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Reader, (self.cube,)

    def read(self, block: Block, variables: Iterable[Variable] | None = None) -> Contents:
        """As `Cube.read`; the result must not be changed."""
        if self.cube.storage.path:
            return self.cube.read(block, variables)
        with self._lock:
            if self._copy:
                self._restore(self._copy())
                self._copy = None
            if block not in self._kept:
                self._fetch(block)
            return self._kept[block]

    def as_bytes(self, most: int) -> bytes:
        """Every block's values, or nothing if they take more than `most` bytes."""
        if self._bytes > most or not all(b in self._kept for b in self.cube.layout.all_blocks()):
            return b""
        return b"".join(
            values.astype(values.dtype.newbyteorder("<")).tobytes()
            for block in self.cube.layout.all_blocks()
            for values in self._kept[block].values.values()
        )

    def _restore(self, content: bytes) -> None:
        for block in self.cube.layout.all_blocks() if content else ():
            self._kept[block] = contents = self.cube.blank(block)
            for values in contents.values.values():
                little = values.dtype.newbyteorder("<")
                values.flat[:] = np.frombuffer(content, little, values.size, self._bytes)
                self._bytes += values.nbytes

    def _fetch(self, first: Block) -> None:
        count = max(1, min(_MOST_AHEAD, _MOST_BYTES // 4 // _size(self.cube.blank(first))))
        following = itertools.islice(self.cube.layout.blocks_from(first), count)
        blocks = [block for block in following if block not in self._kept]
        for block, contents in zip(
            blocks, self.cube.storage.map(self.cube.read, blocks), strict=True
        ):
            self._kept[block] = contents
            self._bytes += _size(contents)
        while self._bytes > _MOST_BYTES and (oldest := next(iter(self._kept))) != first:
            self._bytes -= _size(self._kept.pop(oldest))


def _size(contents: Contents) -> int:
    return sum(values.nbytes for values in contents.values.values())
