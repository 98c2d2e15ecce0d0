"""Whether a record's rows are oldest first and evenly spaced, as far as its times tell."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sps_workflow.errors import InputError
from sps_workflow.measured.records.columns import label
from sps_workflow.measured.records.doubts import warn
from sps_workflow.measured.records.rows import Sampling
from sps_workflow.measured.records.time_axis import mostly_even

Times = NDArray[np.float64]

_MOST = 0.8  # the share of the steps, or of the times, that makes a rule
_DRIFT = 0.002  # of the record's length, by which a clock may run ahead or behind
_SURE = 0.25  # of a step: what a gap's length may be in doubt by
_FEW_REPEATS = 3  # a clock that is coarser than the sampling is mostly far coarser


@dataclass(frozen=True)
class TimeColumn:
    name: str
    readings: list[Times]  #: one for each way in which it can be read, as 01/02 can in two
    place: Callable[[int], str]  #: of a row in the file
    text: Callable[[int], str]  #: of a row's cell
    stamps: bool = False  #: it holds dates or times of day
    dates: bool = False  #: it holds dates alone
    named: bool = False  #: its name says that it is the time
    labelled: bool = False  #: rows with the same time have different labels in another column
    seams: Sequence[int] = ()  #: the rows at which times may begin anew
    unit: float = np.nan  #: of the readings, in seconds


class Order(NamedTuple):
    turned: bool = False  #: the newest row comes first
    pauses: Sequence[int] = ()  #: the rows that do not follow the one before by the usual step
    step: float = np.nan
    is_even: bool = True  #: within each stretch that the record will be split into
    times: Times | None = None  #: rising

    def steps_between(self, stretches: Sequence[slice]) -> list[float]:
        """From the end of each to the start of the next; NaN unless the times leave no doubt."""
        if self.times is None or len(stretches) < 2:
            return [np.nan] * (len(stretches) - 1)
        times, longest = self.times, max(stretches, key=lambda own: own.stop - own.start)
        ends, starts = [own.stop - 1 for own in stretches], [own.start for own in stretches]
        with np.errstate(all="ignore"):
            count = np.float64(longest.stop - longest.start - 1)
            step = (times[longest.stop - 1] - times[longest.start]) / count
            jitter = np.abs(np.diff(times[longest]) / step - 1).max(initial=0.0)
            steps = (times[starts[1:]] - times[ends[:-1]]) / step
            doubt = np.abs(steps - np.round(steps)) + jitter * steps / count
        known = (doubt < _SURE) & (steps > 1 - _SURE) & (steps < 1e15)
        return np.where(known, np.round(steps), np.nan).tolist()  # type: ignore[no-any-return]


def order_of(column: TimeColumn | None, gaps: str | None) -> Order:
    """Whatever is amiss gets a warning, except pauses at which the record will be split."""
    if column is None:
        return Order()
    if not column.readings:
        warn(
            f"{column.place(0)}: the times in {column.name!r}, such as {column.text(0)}, are not "
            "understood, so make sure that the rows are evenly spaced and the oldest comes first"
        )
        return Order()
    options = []
    for times in map(_filled, column.readings):
        falls = _falls(times) and (column.stamps or mostly_even(-times))
        odd = np.setdiff1d(_odd_steps(-times if falls else times, column.dates), column.seams)
        options.append((len(odd), falls, odd.astype(np.int64).tolist(), times))
    _, falls, odd_rows, times = min(options, key=lambda option: option[:2])
    start, span = f"{column.place(0)}: {column.name!r}", f"{column.text(0)} to {column.text(-1)}"
    turned = falls and (column.stamps or column.named)
    if turned:
        warn(f"{start} runs backwards in time, from {span}, so the rows were turned round")
    elif falls:
        warn(
            f"{start} counts down from {span}; if it is the time, the record runs backwards, so "
            "name the column time, or put the oldest row first"
        )
    is_even, is_steady = False, True
    # Runs that stand one after another part where the times begin anew.
    if (repeats := _repeats(times, column)) and not (gaps == "split" and np.diff(times).all()):
        often = "twice" if repeats == 2 else f"{repeats} times"
        warn(
            f"{start} repeats itself: every {'date' if column.dates else 'time'} occurs {often}, "
            "as when several rigs or runs share a file; the rows are taken as one record, so keep "
            "those of one, unless the clock is only coarser than the sampling"
        )
    elif odd_rows and gaps != "split":
        row, count = odd_rows[0], len(odd_rows)
        others = f" (the first of {count} such places)" if count > 1 else ""
        warn(
            f"{column.place(row)}: {column.name!r} goes from {column.text(row - 1)} to "
            f"{column.text(row)}, which is not its usual step{others}; "
            f"{_regular_loss(np.abs(np.diff(times)), odd_rows)}the rows are taken as evenly "
            "spaced, so cut the record there or resample it"
            + ", or pool its stretches with --gaps split"
            * (gaps == "refuse")
        )
    elif row := _change_of_rate(times, [*odd_rows, *column.seams]):
        warn(
            f"{column.place(row)}: the steps of {column.name!r} change in length, most of all "
            f"around {column.text(row)}; the rows are taken as evenly spaced, so cut the record "
            "there or resample it"
        )
        is_steady = False
    else:
        is_even = True
    steps = np.abs(np.diff(times))
    usual = np.median(steps) or np.ptp(times) / len(steps)  # a coarse clock mostly stands still
    is_even = is_even or (is_steady and not (odd_rows or column.labelled))
    return Order(
        turned,
        odd_rows,
        float(usual),
        is_even,
        -times if falls else times,
    )


def check_sampling(
    where: str, names: Sequence[str], sampling: Mapping[int, Sampling], chosen: list[int]
) -> None:
    """Values side by side in a row need not have been measured at the same time."""
    known = [index for index in chosen if index in sampling]
    for index in known[1:]:
        one, other = sampling[known[0]], sampling[index]
        both = " and ".join(label(names[i], i) for i in (known[0], index))
        if abs(other.step - one.step) > 1e-3 * one.step:
            raise InputError(
                f"{where}: {both} are sampled every {one.step:g} and {other.step:g} s; "
                "choose channels with one rate, or resample them"
            )
        if (apart := abs(other.start - one.start)) > one.step / 2 > 0:
            warn(
                f"{where}: {both} start {apart:.3g} s apart, which is {apart / one.step:,.0f} "
                "samples, but the values in a row are taken as simultaneous; allow for that in the "
                "delay"
            )


def _falls(times: Times) -> bool:
    steps = np.diff(times)
    return bool(np.sum(steps < 0) > _MOST * np.count_nonzero(steps))


def _odd_steps(times: Times, dates: bool) -> NDArray[np.intp]:
    """The rows that do not follow the one before by the usual step."""
    steps = np.diff(times)
    if not (steps > 0).any():
        return np.empty(0, np.intp)
    usual = np.quantile(steps[steps > 0], 0.4, method="lower")  # of two kinds alike, the shorter
    odd = (steps > 1.5 * usual) | (steps < 0.55 * usual)
    if np.median(steps) == 0:  # a coarse clock stands still between its ticks
        odd &= steps != 0
    rows = np.flatnonzero(odd) + 1
    # Times with too few digits step unevenly all along, yet never stray from a straight line.
    # So do those from which every k-th sample is lost, but their long steps keep one distance.
    straight = np.abs(times - np.linspace(times[0], times[-1], len(times))).max() <= usual
    many = len(rows) > max(2, 0.05 * len(steps))
    short = (steps[odd] < usual).all() and steps.min() > 0
    rounded = many and straight and steps.max() < 2.5 * usual and (short or np.ptp(np.diff(rows)))
    return rows[:0] if rounded and not dates else rows


def _change_of_rate(times: Times, pauses: list[int]) -> int:
    """The row at which the times stray farthest from a steady clock; 0 if rounding explains it."""
    rows = np.setdiff1d(np.arange(1, len(times)), pauses)
    steps = np.abs(np.diff(times))[rows - 1]
    if not len(steps) or not np.median(steps):
        return 0
    lead = np.abs(np.cumsum(steps / steps.mean() - 1))
    return int(rows[lead.argmax()]) if lead.max() > 1.5 + _DRIFT * len(steps) else 0


def _regular_loss(steps: Times, rows: list[int]) -> str:
    if len(rows) < 4 or np.ptp(np.diff(rows)) or not steps[rows[0] - 1] > 1.5 * steps.min() > 0:
        return ""
    lost = round(steps[rows[0] - 1] / steps.min()) - 1
    share = f"{lost} in every {rows[1] - rows[0] + lost} samples"
    return f"{share} {'is' if lost == 1 else 'are'} missing, unless the times are rounded; "


def _repeats(times: Times, column: TimeColumn) -> int:
    """How often each time occurs, if that suggests several records in one; or else 0."""
    counts = np.unique(times, return_counts=True)[1]
    usual = int(np.quantile(counts, 0.5, method="lower"))
    if usual == 1 or len(counts) < 3 or len(column.seams) or np.mean(counts == usual) < _MOST:
        return 0
    stacked = np.mean(np.diff(times) == 0) < 0.25
    return usual if usual <= _FEW_REPEATS or column.dates or column.labelled or stacked else 0


def _filled(times: Times) -> Times:
    """An unreadable time says nothing against the row beside it."""
    known = np.flatnonzero(np.isfinite(times))
    if len(known) == len(times):
        return times
    if not len(known):
        return np.zeros(len(times))
    inside = np.interp(np.arange(len(times)), known, times[known])
    step = np.median(np.diff(inside))
    beyond = np.arange(len(times)) - np.clip(np.arange(len(times)), known[0], known[-1])
    return np.asarray(inside + step * beyond)
