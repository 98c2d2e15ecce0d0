"""A query's table with every digit, for other programs. Labels stay text."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

import pandas as pd

from sps_workflow.analysis.querying import choose_columns
from sps_workflow.analysis.rows import keys_of
from sps_workflow.campaign.scenario import as_keys
from sps_workflow.output.strict_json import plain
from sps_workflow.report.tables import is_text


def records(table: pd.DataFrame, columns: list[str]) -> list[dict[str, Any]]:
    keys = keys_of(table)
    rows: list[dict[Any, Any]] = table[columns].to_dict("records")
    labels: list[dict[Any, Any]] = table[keys].to_dict("records")
    return [row | as_keys(own) for row, own in zip(rows, labels, strict=True)]


def to_csv(rows: list[dict[str, Any]]) -> str:
    """Of `records`. The heading of a pivoted column is a label too."""
    text = io.StringIO()
    lines = [list(rows[0]), *(list(row.values()) for row in plain(rows))]
    inert = ([_inert(v) if isinstance(v, str) else v for v in line] for line in lines)
    csv.writer(text, lineterminator="\n").writerows(inert)
    return text.getvalue().rstrip("\n")


def stream_csv(tables: Iterable[pd.DataFrame], columns: Sequence[str] | None, out: TextIO) -> None:
    """One header, and then each table as it comes."""
    for index, table in enumerate(tables):
        if columns:
            keys = len(keys_of(table)) + 1
            table = table[
                list(dict.fromkeys([*table.columns[:keys], *choose_columns(table, columns)]))
            ]
        texts = {
            name: _inert(table[name].iloc[0]) for name in table.columns if is_text(table, name)
        }
        table.assign(**texts).to_csv(out, header=not index, index=False, lineterminator="\n")


def _inert(text: str) -> str:
    """A spreadsheet would run text that starts like a formula."""
    return re.sub(r"^(?=\s*[=+@-])", "'", text)
