"""The scoreboard in words and figures, for the terminal and for the page."""

import itertools
import math
import string
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from sps_workflow.analysis.tally import WORDS
from sps_workflow.significance import decimals

#: What each column and each word of a verdict means.
MEANINGS = {
    "claim": (
        "What the method promises. Exact means a coverage of just 1 − q/m, and valid means at "
        "least that."
    ),
    "verdict": (
        "The gravest that its claim gets in any scenario where the claim applies, with the number "
        "of scenarios that get it. Contradicted means that a test rejects the claim, supported "
        "that the coverage is known closely enough to bear it out, and inconclusive that it is "
        "not."
    ),
    "worst coverage within the claim": (
        "The share of runs that hold θ*, in the scenario where it falls farthest short of 1 − q/m, "
        "among those in which the claim applies. The verdict is about these."
    ),
    "worst coverage outside it": "The same among the scenarios of which the method claims nothing.",
    "adjusted power": (
        "The share of runs that reject a wrong point, once the method's threshold is set so that "
        "it covers 1 − q/m. It is the mean over the scenarios and offsets, and higher is better."
    ),
    "size": (
        "The region's volume over that of SPS on the same records, as a geometric mean over the "
        "scenarios. Smaller is better only where the coverage holds."
    ),
}


class Worst(NamedTuple):
    coverage: str
    scenario: str
    is_short: bool  #: the whole interval lies below 1 - q/m


class Row(NamedTuple):
    cube: str  #: if there are several
    label: str
    claim: str
    outcome: str
    verdict: str
    claimed: Worst
    unclaimed: Worst
    power: str
    power_share: float  #: of a full bar
    size: str
    size_place: float  #: on a logarithmic scale, from -1 to 1
    marks: str  #: of its notes


class Board(NamedTuple):
    rows: list[Row]
    notes: dict[str, str]  #: by their marks: why some rows are not on equal terms with the others

    def meanings(self) -> dict[str, str]:
        """Of the columns that have something to show."""
        empty = {
            "adjusted power": not any(row.power for row in self.rows),
            "size": not any(row.size for row in self.rows),
        }
        return {name: words for name, words in MEANINGS.items() if not empty.get(name)}


def board_of(table: pd.DataFrame) -> Board:
    """All figures of a kind have the decimals that their typical error deserves."""
    records: list[dict[Any, Any]] = table.to_dict("records")
    span = max([math.log(2), *(abs(math.log(size)) for size in table["size"] if size > 0)])
    widths = table["worst_coverage_high"] - table["worst_coverage_low"]
    coverage, power, size = map(_places, (widths / 4, table["adjusted_power_se"], table["size_se"]))
    caveats = [list(filter(None, text.split("; "))) for text in table["caveat"]]
    marks = dict(zip(dict.fromkeys(itertools.chain(*caveats)), _marks(), strict=False))
    rows = [
        Row(
            row.get("cube", ""),
            row["method"],
            row["claim"],
            row["verdict"],
            _verdict(row),
            _worst(row, "worst_claimed", coverage),
            _worst(row, "worst_unclaimed", coverage),
            _figure(row["adjusted_power"], row["adjusted_power_se"], power),
            row["adjusted_power"],
            _figure(row["size"], row["size_se"], size),
            math.log(row["size"]) / span if row["size"] > 0 else math.nan,
            ",".join(sorted(marks[text] for text in own)),
        )
        for row, own in zip(records, caveats, strict=True)
    ]
    return Board(rows, {mark: text for text, mark in marks.items()})


def _marks() -> Iterator[str]:
    return (letter * times for times in itertools.count(1) for letter in string.ascii_lowercase)


def _places(errors: "pd.Series[float]") -> int:
    known = errors[errors > 0]
    return max(2, decimals(float(known.median()))) if len(known) else 2


def _verdict(row: dict[str, Any]) -> str:
    if row["verdict"] == "outside_assumptions":
        return "no claim" if row["claim"] == "none" else "claim never applies"
    applies = sum(row[outcome] for outcome in WORDS if outcome != "outside_assumptions")
    return f"{WORDS[row['verdict']]} in {row[row['verdict']]:,} of {applies:,}"


def _worst(row: dict[str, Any], name: str, places: int) -> Worst:
    is_short = bool(row[f"{name}_coverage_high"] < row[f"{name}_nominal"])
    coverage = _figure(row[f"{name}_coverage"], math.nan, places)
    return Worst(coverage, row[f"{name}_scenario"], is_short)


def _figure(value: float, error: float, places: int) -> str:
    """What those decimals would show as zero, or at great length, gets an exponent."""
    if math.isnan(value):
        return ""
    form = f".{places}f" if value == 0 or 10**-places <= value < 1e5 else ".1e"
    return f"{value:{form}}" + f" ± {error:{form}}" * (error > 0)
