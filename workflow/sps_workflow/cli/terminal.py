"""Tables for people. They fit 80 columns, or a wider terminal."""

from __future__ import annotations

import codecs
import math
import os
import re
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from sps_workflow.analysis import Verdicts

_COLOURS = {"supported": 32, "contradicted": 31, "inconclusive": 33}
_WIDTH = 80
_PLAIN_SIGNS = {
    "─": "-",
    "−": "-",
    "–": "-",
    "±": "+-",
    "…": "...",
    "≤": "<=",
    "≥": ">=",
    "√": "sqrt",
}
_PLAIN_SIGNS |= {"·": "*", "×": "x", "→": "->", "\N{COMBINING CIRCUMFLEX ACCENT}": "-hat"}
_PLAIN_SIGNS |= {"⁻": "^-", "²": "^2", "\N{MICRO SIGN}": "u"}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """For a terminal whose code page lacks a character."""
    assert isinstance(error, UnicodeEncodeError)
    sign = error.object[error.start]
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(sign, ""))
    letter = greek and (greek[2].lower() if greek[1] == "SMALL" else greek[2].title())
    plain = unicodedata.normalize("NFKC", sign).encode("ascii", "backslashreplace").decode()
    return _PLAIN_SIGNS.get(sign) or letter or plain, error.start + 1


SPELT_OUT = "sps.spelt_out"
codecs.register_error(SPELT_OUT, _spell_out)


def say(message: str) -> None:
    """On a terminal it is wrapped, and overwrites any sign of progress. A log gets one line."""
    if sys.stderr.isatty():
        message = "\x1b[K" + "\n".join(wrapped(line) for line in message.splitlines())
    print(message, file=sys.stderr)


def wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text, width(), subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def width() -> int:
    return max(60, shutil.get_terminal_size().columns) if sys.stdout.isatty() else _WIDTH


def print_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], left: int = 1, keys: int = 1
) -> None:
    """The first `left` columns are aligned to the left. No figure is ever cut short.

    Columns that do not fit go into a further table, which repeats the first `keys`.
    """
    from rich.cells import cell_len

    titles = [name.split("\n") for name in header]
    depth = max(map(len, titles))
    lines = [*zip(*([""] * (depth - len(t)) + t for t in titles), strict=True)]
    lines += [tuple(cell or "-" for cell in row) for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    parts = [list(range(keys))]
    for i in range(keys, len(header)):
        if len(parts[-1]) > keys and sum(widths[j] + 2 for j in parts[-1]) + widths[i] > width():
            parts.append(list(range(keys)))
        parts[-1].append(i)

    def padded(line: Sequence[str], i: int) -> str:
        gap = " " * (widths[i] - cell_len(line[i]))
        return line[i] + gap if i < left else gap + line[i]

    for part in parts:
        text = ["  ".join(padded(line, i) for i in part).rstrip() for line in lines]
        text.insert(depth, "─" * (sum(widths[i] + 2 for i in part) - 2))
        print(*[""] * (part is not parts[0]), *filter(None, text), sep="\n")


def print_summary(table: pd.DataFrame, columns: list[str] | None = None) -> None:
    """By default the main columns, with their standard errors."""
    from sps_workflow.analysis.querying import keys_of
    from sps_workflow.report.tables import at_a_glance, cells

    names, rows = (columns, cells(table, columns)) if columns else at_a_glance(table)
    header = [re.sub("^f_", "F_", name).replace("_", "\n") for name in names]
    print_table(header, rows, names.index("noise") + 1, len(keys_of(table)))
    if not columns and "nominal" not in names and "nominal" in table:
        print(f"Exact coverage is {table['nominal'].iloc[0]:.6g}, and ± is one standard error.")


def print_methods(cube: xr.DataTree) -> None:
    """Their coverage, with a column for each."""
    from sps_workflow.analysis.points import sweeps_of
    from sps_workflow.analysis.querying import method_caveats

    keys = [*sweeps_of(cube), "noise", "n", "m"]
    labels, rows = cube.coords["method"].values.tolist(), []
    coverage, undefined = (
        variable.to_series().unstack("method")[labels]
        for variable in (cube["method_coverage"], cube["method_undefined_count"].sel(offset=0.0))
    )
    for (scenario, shares), counts in zip(coverage.iterrows(), undefined.values, strict=True):
        cells = [
            ("-" if math.isnan(share) else f"{share:.3f}") + f" ({count:,})" * bool(count)
            for share, count in zip(shares, counts, strict=True)
        ]
        rows.append([*map(str, cast(tuple[object, ...], scenario)), *cells])
    print("\nCoverage by method (`sps query --methods` has power and errors):")
    print_table([*keys, *labels], rows, keys.index("noise") + 1, len(keys))
    if undefined.values.any():
        print("Brackets count the runs in which the method is undefined, which are left out.")
    for caveat in method_caveats(cube):
        say(f"warning: {caveat}")


def print_scoreboard(board: pd.DataFrame) -> None:
    from sps_workflow.report import scoreboard

    def shortened(label: str) -> str:
        return label if len(label) <= 15 else f"{label[:8]}…{label[-6:]}"

    rows = scoreboard.rows(board)
    columns = {
        "verdict": [row.verdict for row in rows],
        "worst coverage": [row.coverage for row in rows],
        "adjusted power": [row.power for row in rows],
        "size": [row.size for row in rows],
    }
    shown = {name.replace(" ", "\n"): cells for name, cells in columns.items() if any(cells)}
    claims = [", ".join(dict.fromkeys(re.findall("exact|valid|none", row.claim))) for row in rows]
    labels = [shortened(row.label) + "*" * bool(row.caveat) for row in rows]
    shown["verdict"] = [re.sub(r" in (\S+) of ", r" \1/", text) for text in shown["verdict"]]
    print_table(
        ["method", "claim", *shown], [*zip(labels, claims, *shown.values(), strict=True)], 3
    )
    for caveat in dict.fromkeys(row.caveat for row in rows if row.caveat):
        print(wrapped(f"* {', '.join(r.label for r in rows if r.caveat == caveat)}: {caveat}."))
    print(
        wrapped(
            "A verdict is the gravest among the scenarios in which the claim applies, and counts "
            "those that get it. The worst coverage is over all scenarios. "
            + "Size is the volume over that of SPS. " * ("size" in shown)
            + "`sps report` gives each claim's conditions and the worst scenario."
        )
    )


def say_caveats(table: pd.DataFrame) -> None:
    from sps_workflow.analysis.querying import caveats

    for caveat in caveats(table):
        say(f"warning: {caveat}")


def print_verdicts(verdicts: Verdicts, *, everything: bool = False) -> None:
    text = verdicts.summary(width(), everything=everything)
    if sys.stdout.isatty() and "NO_COLOR" not in os.environ:
        outcome = rf"(?m)(?:^  |[\d,]+ )({'|'.join(_COLOURS)})\b"
        text = re.sub(outcome, lambda found: f"\x1b[{_COLOURS[found[1]]}m{found[0]}\x1b[0m", text)
    print(text)
