"""Dates and times of day as seconds."""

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
_DATES = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d", "%d %b %Y", "")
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
    if texts.str.fullmatch(r"\d+(?::\d\d){1,2}(?:\.\d+)?").all():  # a stopwatch, past 24 or 60
        parts = texts.str.split(":")
        return [np.array([sum(float(x) * 60**i for i, x in enumerate(p[::-1])) for p in parts])]
    return []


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
