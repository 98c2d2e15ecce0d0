"""A Parquet file as a table of text, so that its dates and gaps are checked as any table's are."""

import csv
import io
from collections.abc import Iterator
from typing import Any

from sps_workflow.measured.records import size_limits
from sps_workflow.measured.records.binary import adapted
from sps_workflow.measured.records.rows import Row, Table

_BATCH = 4096  # rows


def parquet_table(raw: bytes, name: str) -> Table:
    names, text = adapted(as_csv, raw, name, "Parquet", "pyarrow")

    def rows() -> Iterator[Row]:
        lines = io.TextIOWrapper(io.BytesIO(text), "utf-8", "replace", newline="")
        return (Row(number, cells) for number, cells in enumerate(csv.reader(lines), 1))

    return Table(name, rows, delimiter=None, headings=[names], mark=".")


def as_csv(raw: bytes, name: str) -> tuple[list[str], bytes]:
    import pyarrow
    from pyarrow import csv, parquet

    file, text = parquet.ParquetFile(pyarrow.BufferReader(raw)), io.BytesIO()
    size_limits.check_rows(file.metadata.num_rows, name)
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    size = sum(group.total_byte_size for group in groups)
    numbers = 8 * file.metadata.num_rows * len(file.schema_arrow)
    size_limits.check_bytes(max(size, numbers), name, unpacked=True)
    for batch in file.iter_batches(_BATCH):
        plain = pyarrow.record_batch(list(map(_plain, batch.columns)), names=batch.schema.names)
        csv.write_csv(plain, text, csv.WriteOptions(include_header=False))
        size_limits.check_bytes(text.tell(), name, unpacked=True)
    return file.schema_arrow.names, text.getvalue()


def _plain(column: Any) -> Any:
    """As CSV can hold it. Lists and bytes are left empty."""
    import pyarrow
    from pyarrow import compute, types

    if types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if types.is_string_view(column.type):  # which the oldest pyarrow that we take cannot cast
        column = pyarrow.array(column.to_pylist(), pyarrow.large_string())
    kind = column.type
    if types.is_duration(kind):  # in seconds
        ticks = column.cast(pyarrow.int64()).cast(pyarrow.float64(), safe=False)
        column = compute.divide(ticks, 1000.0 ** ("s", "ms", "us", "ns").index(kind.unit))
    elif types.is_timestamp(kind):
        column = column.cast(pyarrow.timestamp(kind.unit))  # in UTC, which has no summer time
    elif types.is_floating(kind) or types.is_boolean(kind):
        column = column.cast(pyarrow.float64())
    elif types.is_string(kind) or types.is_large_string(kind):
        column = compute.utf8_slice_codeunits(column, 0, 100)
    elif not (types.is_integer(kind) or types.is_decimal(kind) or types.is_temporal(kind)):
        column = pyarrow.nulls(len(column))
    return column
