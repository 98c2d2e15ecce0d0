"""A few numbers from every stream, which show whether another installation draws the same."""

import numpy as np

from sps_core.arrays import FloatArray
from sps_workflow.campaign import Campaign
from sps_workflow.campaign.signal import Signal
from sps_workflow.simulation.streams import Stream

Fingerprint = dict[str, list[float | None]]

_LENGTH = 256


def fingerprint(campaign: Campaign) -> Fingerprint:
    stream = Stream("fingerprint")
    bits = stream.over([0]).random_raw(_LENGTH)[0]
    result: Fingerprint = {
        "signs": [_condense(bits.astype(np.float64))],
        "permutation": [_condense(stream.at(0).permutation(_LENGTH).astype(np.float64))],
    }
    for key, signal in campaign.signals().items():
        result[key] = [_sample(signal, stream, replicate) for replicate in range(3)]
    return result


def differing(stored: Fingerprint, current: Fingerprint) -> str | None:
    """The first stream that both have and that differs by more than processors' last digits."""
    for key in sorted(stored.keys() & current.keys()):
        for old, new in zip(stored[key], current[key], strict=True):
            if old is not None and new is not None and abs(old - new) > 1e-9 * abs(old):
                return key
    return None


def _sample(signal: Signal, stream: Stream, replicate: int) -> float | None:
    try:
        value = _condense(stream.draw(signal, [replicate], _LENGTH)[0])
    except Exception:  # a user's function may refuse this length; runs record their own errors
        return None
    return value if np.isfinite(value) else None


def _condense(values: FloatArray) -> float:
    """Changes with any value's size, sign or position, and has no cancellation."""
    return float(np.sum(np.arange(1, len(values) + 1) * (2 * np.abs(values) + values)))
