"""From the samples as they were read to the stretches in which none is missing."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sps_workflow.errors import InputError
from sps_workflow.measured.records.codes import Code, coded_rows
from sps_workflow.measured.records.columns import Columns, label
from sps_workflow.measured.records.doubts import warn
from sps_workflow.measured.records.rows import Sampling
from sps_workflow.measured.records.timing import Order, TimeColumn, check_sampling, order_of

#: What to do at a gap: "refuse" also says that the caller could split it.
Gaps = str | None


@dataclass(frozen=True)
class Samples:
    where: str
    names: Sequence[str]  #: of all the file's columns
    chosen: list[int]
    values: NDArray[np.float64]  #: NaN where a value is missing
    place: Callable[[int], str]  #: of a row in the file
    first: int  #: the number of the first among the file's samples, from 0
    times: TimeColumn | None
    sampling: Mapping[int, Sampling]  #: of the columns for which the file declares it
    fault: str = ""  #: what is wrong with the first missing value
    whole: bool = True  #: reading did not stop early, at too many faults
    breaks: Sequence[int] = ()  #: the rows before which the file declares a pause
    only_gaps: bool = True  #: every fault is a missing value, and none is damage
    units: Mapping[int, str] = field(default_factory=dict)
    strays: Sequence[int] = ()  #: the rows, such as messages, that need not stand for one sample


def as_columns(samples: Samples, gaps: Gaps) -> Columns:
    check_sampling(samples.where, samples.names, samples.sampling, samples.chosen)
    values, split = samples.values, gaps == "split"
    present = np.asarray(np.isfinite(values).all(axis=1))
    if samples.fault and not (split and present.any()):
        raise InputError(samples.fault + _remedy(samples, present, gaps))
    order = order_of(samples.times if len(values) > 1 else None, gaps)
    stretches = _stretches(present, [*order.pauses, *samples.breaks] if split else [])
    lengths = [own.stop - own.start for own in stretches]
    if len(lengths) > 1 or not present.all():
        missing, sizes = len(values) - sum(lengths), dict.fromkeys((min(lengths), max(lengths)))
        warn(
            f"{samples.where}: --gaps split gives {len(lengths):,} "
            f"stretch{'es' * (len(lengths) > 1)} of {' to '.join(f'{n:,}' for n in sizes)} samples"
            + f", and leaves out {missing:,} with a value missing"
            * bool(missing)
        )
    step = -1 if order.turned else 1
    kept = np.ascontiguousarray(values[present][::step] if samples.fault else values[::step])
    chosen = samples.chosen
    declared = [samples.sampling[index].step for index in chosen if index in samples.sampling]
    lost = _gaps(stretches, order, [*order.pauses, *samples.breaks, *samples.strays])
    is_plain = samples.times and samples.times.named and not samples.times.stamps
    times = np.sort(samples.times.readings[0]) if samples.times and is_plain else [math.nan]
    unit = samples.times.unit if samples.times else math.nan
    return Columns(
        names=tuple(samples.names[index] for index in chosen),
        numbers=tuple(index + 1 for index in chosen),
        values=kept,
        lengths=tuple(lengths[::step]),
        step=declared[0] if declared else order.step,
        units=tuple(samples.units.get(index, "") for index in chosen),
        gaps=tuple(lost[::step]),
        seconds=float(f"{declared[0] if declared else order.step * unit:.10g}"),
        is_split=len(lengths) > 1 or not present.all(),
        flaws=("the samples are not evenly spaced",) * (not order.is_even),
        ends=(times[0], times[-1]),
        codes=tuple(_codes(samples, present)),
    )


def _gaps(stretches: list[slice], order: Order, irregular: list[int]) -> list[float]:
    """The samples that are missing between the stretches. Each missing row is one, as a rule."""
    rows, gaps = np.unique(irregular), []
    timed = order.steps_between(stretches) if len(rows) else []
    for i, (before, after) in enumerate(pairwise(stretches)):
        is_plain = rows.searchsorted(before.stop) == rows.searchsorted(after.start, "right")
        gaps.append(float(after.start - before.stop) if is_plain else timed[i] - 1)
    return gaps


def _codes(samples: Samples, present: NDArray[np.bool_]) -> Iterator[Code]:
    for column, (index, values) in enumerate(zip(samples.chosen, samples.values.T, strict=True)):
        if len(rows := coded_rows(np.where(present, values, np.nan))):
            others = f" (the first of {len(rows):,} such values)" * (len(rows) > 1)
            warning = (
                f"{samples.place(rows[0])}: {label(samples.names[index], index)} holds "
                f"{values[rows[0]]:.10g}{others}, as instruments write for a sample that is "
                "missing or out of range; it would decide the whole fit, so leave it out with "
                "--rows, or empty its cell"
            )
            yield Code(column, np.unique(values[rows]).tolist(), warning)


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
        * (gaps == "refuse" and samples.only_gaps and len(stretches) > 1)
    )
