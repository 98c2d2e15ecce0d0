"""The channels of a LabVIEW TDMS file."""

import io
import math
from collections import Counter
from typing import Literal

import numpy as np

from sps_workflow.errors import InputError
from sps_workflow.measured.records import size_limits
from sps_workflow.measured.records.rows import Sampling

_LEAD_IN, _BIG_ENDIAN = 28, 1 << 6


def channels(raw: bytes, name: str) -> tuple[dict[str, object], dict[str, Sampling], bool]:
    """Their scaled values, their sampling, and whether the writer left the file open.

    A name that groups share becomes `group.name`.
    """
    from nptdms import TdmsFile

    with TdmsFile.open(io.BytesIO(raw)) as file:
        is_open = file.file_status.incomplete_final_segment
        if is_open and not _has_open_segment(raw):
            raise InputError(
                f"{name}: ends in the middle of a segment; copy it again, or "
                "repair it with LabVIEW's TDMS Defragment"
            )
        found = [channel for group in file.groups() for channel in group.channels()]
        size_limits.check_bytes(8 * sum(map(len, found)), name, unpacked=True)
        uses = Counter(channel.name for channel in found)
        named = {f"{c.group_name}." * (uses[c.name] > 1) + c.name: c for c in found}
        values: dict[str, object] = {label: channel[:] for label, channel in named.items()}
    timed = {label: c.properties for label, c in named.items() if "wf_increment" in c.properties}
    starts = [own["wf_start_time"] for own in timed.values() if "wf_start_time" in own]
    sampling = {}
    for label, own in timed.items():
        start = math.nan if starts else 0.0
        if "wf_start_time" in own:
            start = (own["wf_start_time"] - starts[0]) / np.timedelta64(1, "s")
        sampling[label] = Sampling(start + own.get("wf_start_offset", 0.0), own["wf_increment"])
    return values, sampling, is_open


def _has_open_segment(raw: bytes) -> bool:
    """Its length is all ones until the writer closes it, unlike that of one that was cut."""
    offset = 0
    while offset + _LEAD_IN <= len(raw):
        order: Literal["big", "little"] = "big" if raw[offset + 4] & _BIG_ENDIAN else "little"
        if (length := int.from_bytes(raw[offset + 12 : offset + 20], order)) == 2**64 - 1:
            return True
        offset += _LEAD_IN + length
    return False
