"""Random streams that depend on their key and the replicate number, and on nothing else."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.compiler.philox import Generators
from sps_workflow.campaign.signal import Signal


class Stream:
    """One Philox key. The counter's top word is the replicate, so replicates never overlap."""

    def __init__(self, *key: Any) -> None:
        digest = hashlib.sha256(json.dumps(key, sort_keys=True).encode()).digest()
        self._key, self._counter = np.frombuffer(digest[:16], "<u8").tolist(), [0, 0, 0, 0]
        self._state: Any = {
            "bit_generator": "Philox",
            "state": {"counter": self._counter, "key": self._key},
            "buffer": [0, 0, 0, 0],
            "buffer_pos": 4,
            "has_uint32": 0,
            "uinteger": 0,
        }
        self._bits = np.random.Philox(0)
        self._generator = np.random.Generator(self._bits)

    def at(self, replicate: int) -> np.random.Generator:
        """The same generator every time, wound to this replicate's start: a new one costs more."""
        self._counter[3] = replicate
        self._bits.state = self._state
        return self._generator

    def over(self, replicates: Sequence[int]) -> Generators:
        return Generators(self._key, replicates)

    def draw(self, signal: Signal, replicates: Sequence[int], n: int) -> FloatArray:
        """A row for each replicate."""
        if signal.batched:
            return signal.draw(cast(np.random.Generator, self.over(replicates)), n)
        values = np.empty((len(replicates), n))
        for row, replicate in enumerate(replicates):
            values[row] = signal.draw(self.at(replicate), n)
        return values
