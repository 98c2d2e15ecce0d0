"""Numbers that loggers and instruments write in place of a measurement."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_OVERRANGE = 9e37  # SCPI writes 9.9E+37 for infinity, and 9.91E+37 for a missing value
_NINES = [float(f"{'9' * whole}.{'9' * part}") for whole in range(2, 10) for part in range(5)]
_CODES = [*_NINES, 127, 888, 8888, 6999, 7999, 2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31]
_FAR = 3.0  # times the range of the other values


class Code(NamedTuple):
    """Whoever uses the values gives the warning, since a model may pass over that sample."""

    column: int  #: among the chosen ones
    values: list[float]
    warning: str


def coded_rows(values: NDArray[np.float64]) -> NDArray[np.intp]:
    """Those with a usual code, such as -9999, that lies far from all the other values."""
    sizes = np.abs(values)
    is_code = (sizes >= _OVERRANGE) | np.isin(sizes, _CODES)
    others = values[~is_code & np.isfinite(values)]
    if not (is_code.any() and len(others)) or (low := others.min()) == (high := others.max()):
        return np.empty(0, np.intp)  # a signal that only switches may well have such a level
    margin = _FAR * (high - low)
    return np.flatnonzero(is_code & ((values < low - margin) | (values > high + margin)))
