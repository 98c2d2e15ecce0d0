"""Text and tables for people. They fit 80 columns, or a wider terminal."""

import codecs
import re
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Sequence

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
