"""The scoreboard in words and figures, for the terminal and for the page."""

import math
from typing import Any, NamedTuple

import pandas as pd

from sps_workflow.analysis.tally import WORDS
from sps_workflow.analysis.verdict import plus_minus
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
    "worst coverage": (
        "The share of runs that hold θ*, in the scenario where it falls farthest short of 1 − q/m, "
        "whether or not the claim applies there."
    ),
    "adjusted power": (
        "The share of runs that reject a wrong point, once the method's threshold is set so that "
        "it covers 1 − q/m. It is the mean over the scenarios and offsets, and higher is better."
    ),
    "size": (
        "The region's volume over that of SPS on the same records, as a geometric mean over the "
        "scenarios. Smaller is better only where the coverage holds."
    ),
}


class Row(NamedTuple):
    label: str
    claim: str
    outcome: str
    verdict: str
    coverage: str
    scenario: str
    is_short: bool  #: the whole interval of its worst coverage lies below 1 - q/m
    power: str
    power_share: float  #: of a full bar
    size: str
    size_place: float  #: on a logarithmic scale, from -1 to 1
    caveat: str


def rows(board: pd.DataFrame) -> list[Row]:
    records: list[dict[Any, Any]] = board.reset_index().to_dict("records")
    logs = [abs(math.log(row["size"])) for row in records if row["size"] > 0]
    span = max([math.log(2), *logs])
    return [
        Row(
            row["method"],
            row["claim"],
            row["verdict"],
            _verdict(row),
            _coverage(row),
            row["worst_scenario"],
            bool(row["worst_coverage_high"] < row["nominal"]),
            _figure(row["adjusted_power"], row["adjusted_power_se"]),
            row["adjusted_power"],
            _figure(row["size"], row["size_se"]),
            math.log(row["size"]) / span if row["size"] > 0 else math.nan,
            row["caveat"],
        )
        for row in records
    ]


def meanings(own: list[Row]) -> dict[str, str]:
    """Of the columns that have something to show."""
    empty = {"adjusted power": not any(r.power for r in own), "size": not any(r.size for r in own)}
    return {name: words for name, words in MEANINGS.items() if not empty.get(name)}


def _verdict(row: dict[str, Any]) -> str:
    if row["verdict"] == "outside_assumptions":
        return "no claim" if row["claim"] == "none" else "claim never applies"
    applies = sum(row[outcome] for outcome in WORDS if outcome != "outside_assumptions")
    return f"{WORDS[row['verdict']]} in {row[row['verdict']]:,} of {applies:,}"


def _coverage(row: dict[str, Any]) -> str:
    if math.isnan(share := row["worst_coverage"]):
        return ""
    error = (row["worst_coverage_high"] - row["worst_coverage_low"]) / 4
    return f"{share:.{max(2, decimals(error))}f}"


def _figure(value: float, error: float) -> str:
    return "" if math.isnan(value) else plus_minus(value, error)
