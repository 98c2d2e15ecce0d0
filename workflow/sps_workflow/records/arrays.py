"""Named arrays, as NumPy files hold them, as columns."""

import io
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sps_workflow.errors import InputError
from sps_workflow.records import size_limits
from sps_workflow.records.columns import Columns, Menu, unnamed
from sps_workflow.records.damage import reporting_damage
from sps_workflow.records.time_axis import likeliest_time, looks_like_time, named_as_time
from sps_workflow.records.timing import TimeColumn, oldest_first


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


def array_columns(
    variables: Mapping[str, object], name: str, columns: Sequence[str | int]
) -> Columns:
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
    if len({len(vectors[index]) for index in chosen}) > 1:
        lengths = ", ".join(f"{names[index]} has {len(vectors[index])}" for index in chosen)
        raise InputError(f"{name}: the lengths differ ({lengths}); choose signals of one record")
    values = [_finite(vectors[index], name, names[index]) for index in chosen]
    times = _dates(name, variables, len(values[0])) or _time_column(name, names, vectors, chosen)
    return Columns.of(names, chosen, oldest_first(np.column_stack(values), times))


def _place(name: str, row: int) -> str:
    return f"{name}, row {row + 1}"


def _dates(name: str, variables: Mapping[str, object], length: int) -> TimeColumn | None:
    for label, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.kind in "mM" and value.shape == (length,):
            steps, texts = value - value[0], value.astype(str)
            times = np.where(np.isnat(steps), np.nan, steps.astype(np.float64))
            return TimeColumn(label, [times], partial(_place, name), texts.item, stamps=True)
    return None


def _time_column(
    name: str, names: list[str], vectors: list[NDArray[Any]], chosen: list[int]
) -> TimeColumn | None:
    others = {
        index: vector.real.astype(np.float64)
        for index, vector in enumerate(vectors)
        if index not in chosen and len(vector) == len(vectors[chosen[0]])
        if (index == 0 or named_as_time(names[index])) and np.isfinite(vector).all()
    }
    if (index := likeliest_time(names, others, 0)) is None:
        return None
    times = others[index]
    return TimeColumn(
        names[index],
        [times],
        partial(_place, name),
        lambda row: f"{times[row]:.12g}",
        named=named_as_time(names[index]),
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


def _finite(vector: NDArray[Any], name: str, label: str) -> NDArray[np.float64]:
    size_limits.check_rows(len(vector), name)
    if vector.dtype.kind == "c":
        raise InputError(f"{name}: {label} is complex; save its real part or its magnitude")
    with np.errstate(over="ignore", invalid="ignore"):
        values = vector.astype(np.float64)
    bad = np.flatnonzero(~np.isfinite(values))
    if bad.size:
        raise InputError(
            f"{name}, row {bad[0] + 1}, {label}: {values[bad[0]]} is not a finite number; "
            "fill it in or cut the record there, since dropping a row would shift time"
        )
    return values
