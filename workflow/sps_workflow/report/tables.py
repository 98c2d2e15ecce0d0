"""A query's table for reading: its main columns, and each figure rounded to its error."""

import math
from collections.abc import Container
from typing import Any

import pandas as pd

from sps_workflow.analysis.rows import keys_of
from sps_workflow.analysis.verdict import (
    SMALLEST_FIXED,
    outwards,
    plus_minus,
    with_exponent,
)
from sps_workflow.measures import SHARES
from sps_workflow.measures.measure import Trials
from sps_workflow.significance import decimals

#: What a table for reading shows unless columns are chosen.
BRIEF = [
    "nominal",
    "run_count",
    "coverage",
    "coverage_low",
    "coverage_high",
    "f_ellipsoid_coverage",
    "f_volume_ratio",
    "volume_ratio",
    "inflated_ratio",
    "inflation_mean",
    "truncated_share",
    "proved_share",
    "proved_inflation_median",
    "contained",
    "margin_ratio",
    "method_count",
    "method_coverage",
    "method_volume_ratio",
    "power",
    "adjusted_power",
    "power_difference",
    "power_difference_se",
    "power_limit",
    "statistic_count",
    "statistic_mean",
    "statistic_se",
    "statistic_median",
    "verdict",
    "claim_count",
    "claim_share",
    "claim_factor",
    "claim_exponent",
    "claim_distance",
]

_DETAILS = {"run_count", "coverage_low", "coverage_high", "inflated_ratio", "method_count"}
_DETAILS |= {"power_difference_se", "statistic_se"}
_WITH_ERRORS = {"coverage", "f_volume_ratio", "volume_ratio", "inflation_mean", "margin_ratio"}
_WITH_ERRORS |= {"method_coverage", "method_volume_ratio", "power", "power_difference"}
_WITH_ERRORS |= {
    "adjusted_power",
    "statistic_mean",
    "claim_share",
    "claim_factor",
    "claim_exponent",
}

#: All that have a standard error, for a table with room for them.
_ESTIMATES = _WITH_ERRORS | {"ellipsoid_coverage", "f_ellipsoid_coverage", "inflated_ratio"}
_ESTIMATES |= {"contained", "size", "worst_coverage", "worst_claimed_coverage"}
_ESTIMATES |= {"worst_unclaimed_coverage"}

#: Shown wherever they are not zero throughout.
_GAPS = [
    "failure_count",
    "ellipsoid_undefined_count",
    "region_undefined_count",
    "unconverged_count",
    "clipped_share",
    "far_share_mean",
    "uncut_count",
    "wild_count",
    "missed_share",
    "method_undefined_count",
    "method_failure_count",
    "method_truncated_share",
    "method_empty_share",
    "statistic_undefined_count",
    "statistic_infinite_count",
    "statistic_missing_count",
]

#: Figures that are rounded as shares, beside those of the summary.
_SHARES = SHARES | dict.fromkeys(["contained", "far_share_mean"], Trials("region_count"))
_SHARES |= {"claim_share": Trials("claim_count")}


def brief_columns(table: pd.DataFrame) -> list[str]:
    """Leaves out what is undefined throughout, and shows failures and gaps if there are any."""
    shown = [name for name in BRIEF if name in table and table[name].notna().any()]
    shown += [
        str(name)
        for name in table
        if str(name).startswith(("method_width_", "statistic_quantile_"))
    ]
    gaps = [name for name in _GAPS if name in table and table[name].any()]
    medians = [f"{name}_median" for name in shown if name.endswith("volume_ratio")]
    return [*keys_of(table), *shown, *gaps, *medians * ("wild_count" in gaps)]


def cells(table: pd.DataFrame, columns: list[str]) -> list[list[str]]:
    """Each figure rounded to the first digit of its Monte Carlo error; NaN is an empty cell."""
    rows: list[dict[Any, Any]] = table.to_dict("records")
    keys = keys_of(table)
    return [
        [label(row[name]) if name in keys else _cell(row, name) for name in columns] for row in rows
    ]


def label(value: object) -> str:
    """A key's value. One of several cubes may lack a sweep."""
    return "" if value is None else str(value)


def with_errors(table: pd.DataFrame, columns: list[str]) -> list[list[str]]:
    """As `cells`, and each estimate with its standard error unless a column gives that."""
    estimates = [name for name in columns if name in _ESTIMATES and f"{name}_se" not in columns]
    return _with_errors(table, columns, estimates)


def at_a_glance(table: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    """The fewest columns that tell the story, the main ones with their standard errors."""
    columns = [name for name in brief_columns(table) if name not in _DETAILS]
    if "f_volume_ratio" in columns and table.f_volume_ratio.count() == table.volume_ratio.count():
        # The size that belongs beside the F ellipsoid's coverage is the one against it.
        columns = [name for name in columns if not name.startswith("volume_ratio")]
    for name in ("truncated_share", "nominal"):
        if (
            name in columns
            and table[name].nunique() == 1
            and (name == "nominal" or not table[name].any())
        ):
            columns.remove(name)
    return columns, _with_errors(table, columns, _WITH_ERRORS)


def _with_errors(table: pd.DataFrame, columns: list[str], which: Container[str]) -> list[list[str]]:
    rows: list[dict[Any, Any]] = table.to_dict("records")
    texts = cells(table, columns)
    for row, own in zip(rows, texts, strict=True):
        for i, name in enumerate(columns):
            if name in which and own[i]:
                own[i] = plus_minus(row[name], _error(row, name))
    return texts


def is_text(table: pd.DataFrame, name: str) -> bool:
    return not pd.api.types.is_numeric_dtype(table[name])


def _cell(row: dict[str, Any], name: str) -> str:
    value = row[name]
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return ""
    if name == "proved_inflation_median":
        return outwards(value)
    if name.endswith("_count"):  # of one of several cubes
        return f"{value:.0f}"
    error = _error(row, name)
    if not 0 < error < math.inf:
        return f"{value:.6g}" if name == "nominal" else f"{value:.3g}"
    if error < SMALLEST_FIXED:
        return with_exponent(value, error)
    if error > 1e6:
        return f"{value:.1g}"
    return f"{value:.{decimals(error)}f}"


def _error(row: dict[str, Any], name: str) -> float:
    own = name.removesuffix("_low").removesuffix("_high")
    if (trials := _SHARES.get(own)) and (count := row.get(trials.total, 0)) > 0:
        share, count = row[own], max(1, count - row.get(trials.left_out or "", 0))
        return math.sqrt(max(share * (1 - share), 1 / count) / count)
    if f"{own}_high" in row:  # of a 95 % interval
        return float(row[f"{own}_high"] - row[f"{own}_low"]) / 4
    name = "statistic_se" if name in ("statistic_mean", "statistic_median") else name
    return float(row.get(name if name.endswith("_se") else f"{name}_se", math.nan))
