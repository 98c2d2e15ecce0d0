"""From the samples as they were read to the stretches in which none is missing."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sps_workflow.errors import InputError
from sps_workflow.records.columns import Columns
from sps_workflow.records.doubts import warn
from sps_workflow.records.timing import TimeColumn, order_of

#: What to do at a gap: "refuse" also says that the caller could split it.
Gaps = str | None


@dataclass(frozen=True)
class Samples:
    where: str
    names: Sequence[str]  #: of all the file's columns
    chosen: list[int]
    values: NDArray[np.float64]  #: NaN where a value is missing
    first: int  #: the number of the first among the file's samples, from 0
    times: TimeColumn | None
    fault: str = ""  #: what is wrong with the first missing value
    whole: bool = True  #: reading did not stop early, at too many faults
    breaks: Sequence[int] = ()  #: the rows before which the file declares a pause


def as_columns(samples: Samples, gaps: Gaps) -> Columns:
    values, split = samples.values, gaps == "split"
    present = np.asarray(np.isfinite(values).all(axis=1))
    if samples.fault and not (split and present.any()):
        raise InputError(samples.fault + _remedy(samples, present, gaps))
    order = order_of(samples.times if len(values) > 1 else None, gaps)
    stretches = _stretches(present, [*order.pauses, *samples.breaks] if split else [])
    lengths = [own.stop - own.start for own in stretches]
    if len(lengths) > 1 or not present.all():
        missing = len(values) - sum(lengths)
        warn(
            f"{samples.where}: --gaps split leaves {len(lengths):,} "
            f"stretch{'es' * (len(lengths) > 1)} of {min(lengths):,} to {max(lengths):,} samples"
            + f", without the {missing:,} that lack a value"
            * bool(missing)
        )
    step = -1 if order.turned else 1
    kept = np.ascontiguousarray(values[present][::step] if samples.fault else values[::step])
    return Columns.of(samples.names, samples.chosen, kept, lengths[::step], order.step)


def _stretches(present: NDArray[np.bool_], pauses: Sequence[int]) -> list[slice]:
    changes = np.flatnonzero(present[1:] != present[:-1]) + 1
    edges = np.unique([0, *changes, *pauses, len(present)]).astype(int).tolist()
    return [slice(a, b) for a, b in pairwise(edges) if present[a]]


def _remedy(samples: Samples, present: NDArray[np.bool_], gaps: Gaps) -> str:
    stretches = _stretches(present, [])
    if not (stretches and samples.whole):
        return "" if samples.whole else "; --rows START:STOP chooses a part of the record"
    best = max(stretches, key=lambda own: own.stop - own.start)
    start, stop = samples.first + best.start, samples.first + best.stop
    to_the_end = best.stop == len(present) and not samples.first
    return (
        f"; --rows {start or ''}:{'' if to_the_end else stop} takes the longest whole stretch, "
        f"of {best.stop - best.start:,} samples"
        + ", and --gaps split pools them all"
        * (gaps == "refuse" and len(stretches) > 1)
    )
