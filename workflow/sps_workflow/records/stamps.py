"""Dates and times of day as seconds."""

import itertools
import re
from collections.abc import Iterator
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

_DAY = 86_400
_DATES = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d", "%d %b %Y", "")
_CLOCKS = ("%H:%M:%S", "%H:%M:%S.%f", "%H:%M", "%I:%M:%S %p", "%I:%M:%S.%f %p", "%I:%M %p", "")


def readings(cells: list[str]) -> Iterator[NDArray[np.float64]]:
    """The cells as seconds in each format that fits all, since 01/02 may be either of two days."""
    import pandas as pd

    for form in _formats(cells[0].strip()):
        stamps = pd.to_datetime(
            pd.Series(cells).str.strip(), format=form, errors="coerce", utc=True
        )
        if not stamps.isna().any():
            seconds = (stamps - stamps.iloc[0]).dt.total_seconds().to_numpy(np.float64)
            dated = form == "ISO8601" or "%d" in form
            yield np.asarray(seconds if dated else np.unwrap(seconds, period=_DAY), np.float64)


def _formats(example: str) -> Iterator[str]:
    if re.match(r"\d{4}-\d\d-\d\d", example):
        yield "ISO8601"
        return
    if not example:
        return
    mark = re.match(r"\d+([-/.])", example)
    for date, clock in itertools.product(_DATES, _CLOCKS):
        form = f"{date.replace(' ', mark[1] if mark else '-')} {clock}".strip()
        try:
            datetime.strptime(example, form)
        except ValueError:
            continue
        yield form
