"""Honour the labels of pandas and xarray objects, or refuse them. Neither package is imported."""

import contextlib
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sps_core.arguments.checks import finite_array
from sps_core.arrays import FloatArray


def index_of(value: Any, axis: int) -> Any:
    """The `pandas.Index` along an axis, or None if there is none."""
    if hasattr(value, "iloc"):
        return value.axes[axis]
    if hasattr(value, "indexes") and getattr(value, "dims", None):
        dimension = value.dims[axis]
        dated = (
            c for c in value.coords.values() if c.dims == (dimension,) and c.dtype.kind in "mM"
        )
        return next((c.variable.to_index() for c in dated), value.indexes.get(dimension))
    return None


def parameter_array(theta: ArrayLike, names: Sequence[str], name: str = "theta") -> FloatArray:
    """Parameter vectors along the last axis, in the order of `names` even if they are labelled."""
    if isinstance(theta, Mapping):
        raise TypeError(f"{name} must be an array in the order {', '.join(names)}, not a dict")
    array = finite_array(name, theta)
    if array.shape[-1:] != (len(names),):
        raise ValueError(f"{name} must have shape (..., {len(names)}), not {array.shape}")
    index = index_of(theta, -1)
    if index is None or (labels := list(index)) == list(range(len(names))):
        return array
    if set(labels) != set(names):
        raise ValueError(
            f"{name} is labelled {', '.join(map(str, labels))}, but the parameters are "
            f"{', '.join(names)}; use those labels, or give a plain array in that order"
        )
    return np.ascontiguousarray(array[..., [labels.index(each) for each in names]])


def one_vector(theta: ArrayLike, names: Sequence[str]) -> FloatArray:
    if (point := parameter_array(theta, names)).ndim != 1:
        raise ValueError(f"theta must be one parameter vector, not of shape {point.shape}")
    return point


def times_of(name: str, signal: Any) -> Any:
    """A signal's index, or None. It must rise in even steps, since rows are taken as samples."""
    if (index := index_of(signal, 0)) is None:
        return None
    if fault := _fault(index):
        raise ValueError(
            f"the index of {name} {fault}; the samples must be evenly spaced and oldest first, so "
            f"sort, cut or resample the record, or give {name}.to_numpy() if the rows are right"
        )
    return index


def check_same_times(name: str, times: Any, other_name: str, other_times: Any) -> None:
    if times is None or other_times is None or times.equals(other_times):
        return
    for one, other in zip(times, other_times, strict=False):
        if one == other:
            continue
        raise ValueError(
            f"{name} and {other_name} have different indexes: {one} stands beside "
            f"{other}; give both on one time axis and set any delay with nk, or give "
            "plain arrays to pair them by position"
        )


def _fault(index: Any) -> str:
    if index.has_duplicates:
        return f"holds {index[index.duplicated()][0]} more than once"
    if index.nlevels > 1:  # as of years and months, or of rigs and dates
        levels = (index.get_level_values(level) for level in range(index.nlevels))
        telling = [level for level in levels if level.nunique() > 1]
        if len(telling) == 1 or (telling := [t for t in telling if t.dtype.kind not in "iu"]):
            return next(filter(None, map(_fault, telling)), "")
        return "" if index.is_monotonic_increasing else "is not in rising order"
    if (times := _as_numbers(index)) is None or len(times) < 2:
        return ""
    steps = np.diff(times)
    if (steps < 0).all():
        return f"runs backwards, from {index[0]} to {index[-1]}"
    usual, odd = np.quantile(steps, 0.5, method="lower"), ~(steps > 0)
    if getattr(index, "freq", None) is None or index.dtype.kind != "M":  # unlike working days
        odd |= np.abs(steps - usual) > usual / 3
    row = int(odd.argmax())
    return f"goes from {index[row]} to {index[row + 1]}, an unusual step" if odd.any() else ""


def _as_numbers(index: Any) -> FloatArray | None:
    """None for labels that tell no time."""
    if getattr(index, "asi8", None) is not None:  # dates, durations and periods
        return np.asarray(index.asi8 - index.asi8[:1], np.float64)
    with contextlib.suppress(TypeError, ValueError):
        return np.asarray(index, np.float64)
    with contextlib.suppress(TypeError, ValueError):  # as when a file's dates were left as text
        dates = [datetime.fromisoformat(str(label)) for label in index]
        return np.array([(date - dates[0]).total_seconds() for date in dates])
    return None
