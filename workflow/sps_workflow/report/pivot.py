"""A query's table with one dimension spread over the columns."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from sps_workflow.analysis.rows import keys_of
from sps_workflow.campaign.scenario import as_keys, describe
from sps_workflow.errors import InputError, choices
from sps_workflow.report import tables
from sps_workflow.report.sheets import Column, Sheet, in_words

#: The first of these that a table has is spread, unless columns are chosen.
_MAIN = "method_coverage", "statistic_mean", "verdict", "coverage"
_MOST_COLUMNS = 256


def main_figure(table: pd.DataFrame) -> str:
    return next(name for name in _MAIN if name in table)


class Pivot:
    """Several figures stand below each other, so that the table stays as narrow as for one."""

    def __init__(self, table: pd.DataFrame, figures: Sequence[str], name: str) -> None:
        keys = keys_of(table)
        if name not in keys:
            raise InputError(f"--pivot {name} is no dimension of this table; {choices(name, keys)}")
        if not figures:
            raise InputError("--pivot needs a figure to spread; name one with --columns")
        self._table, self._figures, self._name = table, list(figures), name
        self._levels = set(table["nominal"]) if "nominal" in table else set()
        if len(self._levels) > 1 and "nominal" not in figures:
            self._figures.append("nominal")
        self._values = list(dict.fromkeys(table[name].tolist()))
        if len(self._values) > _MOST_COLUMNS:
            raise InputError(
                f"--pivot {name} gives {len(self._values)} columns, past the limit of "
                f"{_MOST_COLUMNS}; choose some with --where"
            )
        self._keys = [key for key in keys if key != name]
        if "offset" in self._keys and not any(map(_depends_on_offset, figures)):
            self._keys.remove("offset")

    def sheet(self) -> Sheet:
        """A key that has only one value goes into the note."""
        table, figures = self._table, self._figures
        fixed = [key for key in self._keys if len(set(table[key])) == 1]
        shown = [key for key in self._keys if key not in fixed]
        texts = tables.with_errors(table, figures)
        is_named = len(figures) > 1 or not shown
        rows = [
            [in_words(figure)] * is_named
            + [tables.label(keys[key]) for key in shown]
            + [cell or "" for cell in cells]
            for figure, keys, cells in self._lines(texts)
        ]
        is_text = any(tables.is_text(table, name) for name in figures)
        columns = [Column("figure", True)] * is_named
        columns += [Column(key, tables.is_text(table, key)) for key in shown]
        keys = len(columns)
        columns += [Column(self._title(value), is_text, True) for value in self._values]
        note = f"The cells give {', '.join(figures)} by {self._name}"
        note += f", at {describe((key, table[key].iloc[0]) for key in fixed)}" * bool(fixed)
        note += ", and ± is one standard error" * any("±" in text for row in texts for text in row)
        if len(self._levels) == 1:
            note += f". The nominal coverage is {min(self._levels):.6g}"
        return Sheet(columns, rows, keys, f"{note}.")

    def records(self) -> list[dict[str, Any]]:
        """With every key and every digit."""
        titles = [tables.label(value) for value in self._values]
        if set(titles) & {"figure", "infinite", *self._keys} or len(set(titles)) < len(titles):
            titles = [f"{self._name}={title}" for title in titles]
        values = self._table[self._figures].astype(object).to_numpy().tolist()
        return [
            {"figure": figure} | as_keys(keys) | dict(zip(titles, cells, strict=True))
            for figure, keys, cells in self._lines(values)
        ]

    def _lines(self, cells: list[list[Any]]) -> list[tuple[str, dict[str, Any], list[Any]]]:
        """Each row's figure, keys and cells, from those of the table's rows for each figure."""
        rows: list[dict[Any, Any]] = self._table[keys_of(self._table)].to_dict("records")
        lines: dict[tuple[Any, ...], dict[Any, Any]] = {}
        for i, figure in enumerate(self._figures):
            for row, own in zip(rows, cells, strict=True):
                keys = {key: row[key] for key in self._keys}
                if "offset" in keys and not _depends_on_offset(figure):
                    keys["offset"] = None
                lines.setdefault((figure, *keys.values()), {})[row[self._name]] = own[i]
        return [
            (figure, dict(zip(self._keys, keys, strict=True)), list(map(line.get, self._values)))
            for (figure, *keys), line in lines.items()
        ]

    def _title(self, value: Any) -> str:
        if value is None:
            return f"no {self._name}"
        return value if isinstance(value, str) else describe([(self._name, value)])


def _depends_on_offset(figure: str) -> bool:
    return "power" in figure or figure == "method_undefined_count"
