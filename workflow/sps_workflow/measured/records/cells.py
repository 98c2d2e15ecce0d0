"""What the text of one cell is: a number, a time, a missing value, a unit or a word."""

import math
import re
from enum import Enum, auto

SPREADSHEET_ERROR = r"#(?:N/A|NV|[A-Z][A-Z/0]+[!?])"
DATE = r"\d{1,4}[-/.](?:\d{1,2}|[A-Za-z]{3})[-/.]\d{1,4}"
CLOCK = r"\d{1,4}:\d\d(?::\d\d)?(?:[.,:]\d+)?(?: ?[AaPp][Mm])?(?:Z|[-+]\d\d:?\d\d)?"
GROUP_SPACES = " \u00a0\u202f\u2009'’"

NUMBER = (
    r"[-+−]?(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[eEdD][-+−]?\d+)?"
    rf"|[-+−]?\d{{1,3}}(?:[.,{GROUP_SPACES}]\d{{3}})+(?:[.,]\d+)?"
)
_NUMBER = re.compile(NUMBER)
_TIME = re.compile(rf"{DATE}(?:[ T]+{CLOCK})?|{CLOCK}")
_MISSING = re.compile(
    rf"|[-–—?.*#]+|NA|na|{SPREADSHEET_ERROR}"
    r"|(?i:[-+]?(?:nan|inf|infinity)|n/a|n\.a\.|null|none|missing|err|error|ovf)"
)
_SYMBOL = (
    r"(?:[pnuµμmcdhkMG]?(?:s|m|g|l|L|V|A|W|Wh|Ah|J|N|Nm|Pa|Hz|K|T|H|F|S|B|Ω|bar|mol|rad|[oO]hm)"
    r"|[°º]\s?[CFK]?|deg\s?[CFK]?|[%‰Ch]|min|hr|ft|in|lbf?|psi|rpm|pp[mb]|a\.?u\.?|p\.?u\.?"
    r"|(?i:(?:milli|micro|kilo)?(?:sec|second|minute|hour|day|volt|amp|ampere|watt|met(?:er|re)"
    r"|degree|celsius|kelvin|percent|count|sample|unit)s?))"
    r"(?:\^?-?[1-4]|[²³])?"
)
# A number in brackets is a negative sample as accountants write it, except the unit 1.
_BRACKETED = r"[\[(](?:1|(?![-+]?[.,]?\d[-+\d.,eE]*[\])]).*)[\])]"
_UNIT = re.compile(rf"{_BRACKETED}|(?:1/|%\s?)?{_SYMBOL}(?:[/*· ]{_SYMBOL}){{0,4}}")


class Kind(Enum):
    NUMBER = auto()
    TIME = auto()
    MISSING = auto()
    WORD = auto()


def kind_of(cell: str) -> Kind:
    """The kind of a cell, before it is known which decimal mark the file uses."""
    text = cell.strip()
    if _NUMBER.fullmatch(text):
        return Kind.NUMBER
    if _TIME.fullmatch(text):
        return Kind.TIME
    return Kind.MISSING if _MISSING.fullmatch(text) else Kind.WORD


def is_value(cell: str) -> bool:
    return kind_of(cell) in (Kind.NUMBER, Kind.TIME)


def loose_number(cell: str) -> float:
    """The value of a time or a setting with either decimal mark, or NaN if it has none."""
    try:
        value = float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def mostly_units(cells: list[str]) -> bool:
    """Whether at least half of a row's words are units. Other words may be a damaged sample."""
    words = [cell.strip() for cell in cells if kind_of(cell) is Kind.WORD]
    if not words:  # a dash says that a signal has no unit
        return {cell.strip() for cell in cells} - {""} in ({"-"}, {"–"}, {"—"})
    return 2 * sum(bool(_UNIT.fullmatch(word)) for word in words) >= len(words)


def quoted(cell: str) -> str:
    """A cell as a message shows it."""
    text = cell.strip()
    return repr(text if len(text) <= 40 else text[:37] + "...")
