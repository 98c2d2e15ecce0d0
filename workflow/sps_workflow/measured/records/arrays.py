"""Named arrays, as NumPy files hold them, as columns."""

import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sps_workflow.errors import InputError
from sps_workflow.measured.records import size_limits
from sps_workflow.measured.records.columns import Menu, unnamed
from sps_workflow.measured.records.damage import reporting_damage
from sps_workflow.measured.records.options import ReadOptions, chosen_rows, row_slice
from sps_workflow.measured.records.rows import Sampling
from sps_workflow.measured.records.stretches import Samples
from sps_workflow.measured.records.time_axis import (
    likeliest_time,
    looks_like_time,
    named_as_time,
    seconds_in,
)
from sps_workflow.measured.records.timing import TimeColumn, check_sampling


def npy_variables(raw: bytes, name: str) -> dict[str, object]:
    with reporting_damage(name, "npy"):
        return {"": _unless_pickled(io.BytesIO(raw))}


def npz_variables(raw: bytes, name: str) -> dict[str, object]:
    with reporting_damage(name, "npz"), np.load(io.BytesIO(raw), allow_pickle=False) as archive:
        return {
            member.removesuffix(".npy"): _unless_pickled(archive.zip.open(member))
            for member in archive.zip.namelist()
            if member.endswith(".npy")
        }


def _unless_pickled(stream: Any) -> object:
    try:
        return np.lib.format.read_array(stream, allow_pickle=False)
    except ValueError as error:
        # Notes saved as a dict should not make the arrays beside them unreadable.
        if "allow_pickle" in str(error):
            return None
        raise


def array_samples(
    variables: Mapping[str, object],
    name: str,
    columns: Sequence[str | int],
    options: ReadOptions,
    sampling: Mapping[str, Sampling],
) -> Samples:
    arrays = list(numeric_arrays(variables))
    if not arrays:
        raise InputError(
            f"{name}: holds no vector or matrix of numbers (pickled objects, cells and tables "
            "are not read); save the signals as plain numeric arrays"
        )
    names: list[str] = []
    vectors: list[NDArray[Any]] = []
    for label, array in arrays:
        for index, vector in enumerate(array.T):
            if array.shape[1] == 1 and label:
                names.append(label)
            else:
                names.append(unnamed(index) if len(arrays) == 1 else f"{label}:{index + 1}")
            vectors.append(vector)
    hint = " (only vectors and matrices of numbers are read)"

    def is_time(index: int) -> bool:
        return looks_like_time(names[index], vectors[index].real.astype(np.float64))

    chosen = Menu(name, names, range(len(names)), is_time, hint).choose(columns)
    declared = {i: sampling[label] for i, label in enumerate(names) if label in sampling}
    stop, length = row_slice(options, name).stop, min(len(vectors[index]) for index in chosen)
    if any(len(vectors[i]) > length for i in chosen) and not (stop and 0 < stop <= length):
        check_sampling(name, names, declared, chosen)  # which may be why
        lengths = ", ".join(f"{names[index]} has {len(vectors[index])}" for index in chosen)
        raise InputError(
            f"{name}: the lengths differ ({lengths}); choose signals of one record, "
            f"or their common start with --rows :{length}"
        )
    size_limits.check_rows(length, name)
    rows = chosen_rows(options, name, length)
    own = slice(rows.start, rows.stop)
    values = np.column_stack([_real(vectors[index][own], name, names[index]) for index in chosen])

    def place(row: int) -> str:
        return f"{name}, row {rows[row] + 1}"

    fault = ""
    for row, j in np.argwhere(~np.isfinite(values))[:1]:
        fault = (
            f"{place(row)}, {names[chosen[j]]}: {values[row, j]} is not a finite number; "
            "fill it in or cut the record there, since dropping a row would shift time"
        )
    dates = {
        k: v[own]
        for k, v in variables.items()
        if isinstance(v, np.ndarray) and v.shape == (length,)
    }
    others = {i: v[own] for i, v in enumerate(vectors) if i not in chosen and len(v) == length}
    times = _dates(dates, place) or _time_column(names, others, place)
    return Samples(name, names, chosen, values, place, rows.start, times, declared, fault)


def _dates(vectors: Mapping[str, NDArray[Any]], place: Callable[[int], str]) -> TimeColumn | None:
    for label, value in vectors.items():
        if value.dtype.kind in "mM":
            steps, texts = value - value[0], value.astype(str)
            times = np.where(np.isnat(steps), np.nan, steps.astype(np.float64))
            tick = np.ones((), steps.dtype).astype("m8[ns]")
            unit = tick / np.timedelta64(1, "s")
            return TimeColumn(label, [times], place, texts.item, stamps=True, unit=float(unit))
    return None


def _time_column(
    names: list[str], vectors: Mapping[int, NDArray[Any]], place: Callable[[int], str]
) -> TimeColumn | None:
    others = {
        index: vector.real.astype(np.float64)
        for index, vector in vectors.items()
        if (index == 0 or named_as_time(names[index])) and np.isfinite(vector).all()
    }
    if (index := likeliest_time(names, others, 0)) is None:
        return None
    times, name = others[index], names[index]
    return TimeColumn(
        name,
        [times],
        place,
        lambda row: f"{times[row]:.12g}",
        named=named_as_time(name),
        unit=seconds_in(name, times[0]),
    )


def numeric_arrays(
    variables: Mapping[str, object], prefix: str = ""
) -> Iterator[tuple[str, NDArray[Any]]]:
    """Each numeric vector and matrix, also inside structures, with time down its rows."""
    for key, value in variables.items():
        label = f"{prefix}.{key}" if prefix else key
        if isinstance(value, dict):
            yield from numeric_arrays(value, label)
        elif not isinstance(value, np.ndarray):
            continue
        elif value.dtype.names:
            yield from numeric_arrays({field: value[field] for field in value.dtype.names}, label)
        elif value.dtype.kind in "biufc" and value.size > 1 and value.squeeze().ndim <= 2:
            matrix = np.atleast_2d(value.squeeze())
            yield label, matrix.T if matrix.shape[1] > matrix.shape[0] else matrix


def _real(vector: NDArray[Any], name: str, label: str) -> NDArray[np.float64]:
    if vector.dtype.kind == "c":
        raise InputError(f"{name}: {label} is complex; save its real part or its magnitude")
    with np.errstate(over="ignore", invalid="ignore"):
        return vector.astype(np.float64)
