"""A table whose cells are text, and its Markdown and LaTeX."""

import re
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from sps_workflow.analysis.rows import keys_of
from sps_workflow.output import markup
from sps_workflow.report import tables


class Column(NamedTuple):
    title: str
    is_text: bool  #: and not a figure
    is_label: bool = False  #: its title is the user's text, and no variable's name


class Sheet(NamedTuple):
    columns: list[Column]
    rows: list[list[str]]
    keys: int  #: so many of the first columns name a row
    note: str = ""  #: what holds for all cells


def sheet_of(table: pd.DataFrame, columns: list[str], *, errors: bool) -> Sheet:
    rows = (tables.with_errors if errors else tables.cells)(table, columns)
    heads = [Column(name, tables.is_text(table, name)) for name in columns]
    return Sheet(heads, rows, len(keys_of(table)))


def in_words(name: str) -> str:
    return re.sub("^f_", "F_", name).replace("_", " ")


def to_markdown(sheet: Sheet) -> str:
    titles = [markup.markdown(own.title) if own.is_label else own.title for own in sheet.columns]
    rule = ["---" if own.is_text else "---:" for own in sheet.columns]
    lines = [
        f"| {' | '.join(line)} |" for line in (titles, rule, *_rows(sheet, markup.markdown, str))
    ]
    return "\n".join(lines + ["", markup.markdown_prose(sheet.note)] * bool(sheet.note))


def to_latex(sheet: Sheet) -> str:
    """It needs the booktabs package."""

    def title(column: Column) -> str:
        if column.is_label:
            return markup.latex(column.title)
        return f"${column.title}$" if len(column.title) == 1 else in_words(column.title)

    def figure(text: str) -> str:
        return re.sub(r"^-(?=[\di])", "$-$", text).replace("±", r"$\pm$")

    alignment = "".join("l" if own.is_text else "r" for own in sheet.columns)
    lines = [
        *[f"% {sheet.note}"] * bool(sheet.note),
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        " & ".join(map(title, sheet.columns)) + r" \\",
        r"\midrule",
        *(" & ".join(row) + r" \\" for row in _rows(sheet, markup.latex, figure)),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines)


def _rows(
    sheet: Sheet, text: Callable[[str], str], figure: Callable[[str], str]
) -> list[list[str]]:
    return [
        [
            (text if column.is_text else figure)(cell) or "--"
            for column, cell in zip(sheet.columns, row, strict=True)
        ]
        for row in sheet.rows
    ]
