"""Dates and times of day as seconds."""

import contextlib
import itertools
import re
import warnings
from collections.abc import Iterator
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

_DAY = 86_400
_MOST_UNREAD = 0.05
_FRACTION = r"(:\d\d:\d\d)[,:](?=\d+$)"  # of a second
_DATES = (
    "%Y %m %d",
    "%d %m %Y",
    "%m %d %Y",
    "%d %m %y",
    "%m %d %y",
    "%y %m %d",
    "%d %b %Y",
    "%d %b %y",
    "",
)
_CLOCKS = ("%H:%M:%S", "%H:%M:%S.%f", "%H:%M", "%I:%M:%S %p", "%I:%M:%S.%f %p", "%I:%M %p", "")


def readings(cells: list[str]) -> list[NDArray[np.float64]]:
    """The cells as seconds in each format that fits them, since 01/02 may be either of two days."""
    import pandas as pd

    texts, found = pd.Series(cells).str.strip().str.replace(_FRACTION, r"\1.", regex=True), []
    for form in dict.fromkeys(_formats(texts[0])):
        stamps = pd.to_datetime(texts, format=form, errors="coerce", utc=True)
        seconds = (stamps - stamps.iloc[0]).dt.total_seconds().to_numpy(np.float64, copy=True)
        if not (form == "ISO8601" or "%y" in form.lower()):
            known = np.isfinite(seconds)
            seconds[known] = np.unwrap(seconds[known], period=_DAY)
        found.append(seconds)
    # A few unreadable cells say nothing, but a format that reads more of them is the right one.
    fewest = min((np.isnan(seconds).sum() for seconds in found), default=len(cells))
    if fewest <= _MOST_UNREAD * len(cells):
        return [
            np.asarray(seconds, np.float64)
            for seconds in found
            if np.isnan(seconds).sum() == fewest
        ]
    for read in (_as_stopwatch, _as_duration, _as_digits, _as_prose):
        with contextlib.suppress(ValueError, OverflowError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return [read(texts.tolist())]
    return []


def _as_stopwatch(texts: list[str]) -> NDArray[np.float64]:
    """Which runs past 24 hours or 60 minutes."""
    parts = (text.split(":")[::-1] for text in texts)
    return np.array([sum(float(x) * 60**i for i, x in enumerate(part)) for part in parts])


def _as_duration(texts: list[str]) -> NDArray[np.float64]:
    """Such as "0 days 00:03:19" or "1990 ms"."""
    import pandas as pd

    if re.match(r"\d+[-/.]\d+[-/.]|\d{4}[-W]", texts[0]):
        raise ValueError("it is a date")
    return np.asarray(pd.to_timedelta(texts).total_seconds(), np.float64)


def _as_digits(texts: list[str]) -> NDArray[np.float64]:
    """From the year down to the day or further, whatever stands between; or a year and a week."""
    times = []
    for text in texts:
        numbers = [int(number) for number in re.findall(r"\d+", text)]
        if re.fullmatch(r"\d{4}-?W\d\d", text):
            times.append(datetime.fromisocalendar(numbers[0], numbers[1], 1))
        elif re.match(r"\d{4}\D", text) and 3 <= len(numbers) <= 6:
            times.append(datetime(*numbers))  # type: ignore[arg-type]
        else:
            raise ValueError("it does not start with a year")
    return np.array([(time - times[0]).total_seconds() for time in times])


def _as_prose(texts: list[str]) -> NDArray[np.float64]:
    """Such as "Mar 02 01:19:00" or "1970Q1", one by one."""
    import pandas as pd

    dated = [text if re.search(r"\d{4}", text) else f"2000 {text}" for text in texts]
    stamps = pd.to_datetime(dated, format="mixed", utc=True)
    return np.asarray((stamps - stamps[0]).total_seconds(), np.float64)


def numeric_readings(numbers: NDArray[np.float64]) -> list[NDArray[np.float64]]:
    """The numbers themselves, and as dates too if they may be such as 20240131."""
    if ((numbers > 1.8e7) & (numbers < 2.2e7) & (numbers == np.round(numbers))).all():
        days = (str(int(number)) for number in numbers)
        return [numbers, *readings([f"{day[:4]}-{day[4:6]}-{day[6:]}" for day in days])]
    return [numbers]


def is_worded_date(cell: str) -> bool:
    """Such as "Jan 5, 2024", "2024-01" or a time with the name of its zone."""
    return bool(re.search(r"\b(?:1[89]|20)\d\d\b", cell)) and any(_guesses(cell))


def _formats(example: str) -> Iterator[str]:
    if re.fullmatch(r"\d{4}-\d\d-\d\d[^A-Y]*(?:T[^A-Y]*)?", example.upper()):
        yield "ISO8601"
        return
    mark = re.match(r"\d+([-/.])", example)
    for date, clock in itertools.product(_DATES, _CLOCKS) if example else ():
        form = f"{date.replace(' ', mark[1] if mark else '-')} {clock}".strip()
        try:
            datetime.strptime(example, form)
        except ValueError:
            continue
        yield form
    yield from _guesses(example)


def _guesses(example: str) -> list[str]:
    from pandas.tseries.api import guess_datetime_format

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that the day is not first after all
        forms = [guess_datetime_format(example, dayfirst=first) for first in (False, True)]
    # "May" does not tell whether the other months are written out.
    return [
        each
        for form in forms
        if form and "%Y" in form
        for each in (form, form.replace("%B", "%b"), form.replace("%b", "%B"))
    ]
