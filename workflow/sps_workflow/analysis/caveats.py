"""What a reader must know before quoting a cube's figures."""

import pandas as pd
import xarray as xr

from sps_workflow.campaign import designs_of
from sps_workflow.cube.tree import campaign_of


def caveats(table: pd.DataFrame) -> list[str]:
    """What a reader must know before quoting the means in these rows of a query."""
    if "claim_count" in table:  # a verdict allows for all of these
        return []
    if "method_failure_count" in table:
        failed = table["method"][table["method_failure_count"] > 0].unique()
        undefined = table.groupby("method", sort=False)["method_undefined_count"].max()
        return [
            f"runs of the method {label} failed, so its shares are of the other runs and may be "
            "biased; see method_failure_count"
            for label in failed
        ] + [*_undefined(undefined), *_left_out(table)]
    if "statistic_missing_count" in table:
        lacks = {"missing": "have failed or are pending", "undefined": "are undefined"}
        return [
            f"runs of the statistic {label} {words}, so its mean is of the other runs and may be "
            f"biased; see statistic_{name}_count"
            for name, words in lacks.items()
            for label in table["statistic"][table[f"statistic_{name}_count"] > 0].unique()
        ]
    if "region_count" not in table:
        return _unconverged(table)
    lacks_f_ratio = table.reindex(columns=["f_volume_ratio"])["f_volume_ratio"].isna()
    notes = {
        "{} hold regions from before the cut volumes, so their ratios compare regions that are cut "
        "at max_pole with ellipsoids that are not; run the campaign again to add them": (
            table["uncut_count"] > 0
        ),
        "{} hold regions from before the F ellipsoid's volume, so they have no f_volume_ratio; "
        "run the campaign again to add it": table["volume_ratio"].notna() & lacks_f_ratio,
        "{} hold outsized regions, over ten times the usual size, which distort the means; see "
        "wild_count, f_volume_ratio_median and volume_ratio_median": table["wild_count"] > 0,
        "{} have over 5 % of their regions truncated, which the means leave out, so those are too "
        "low; see truncated_share": table["truncated_share"] > 0.05,
    }
    return [
        note.format(f"{rows.sum()} of {len(table)} scenarios")
        for note, rows in notes.items()
        if rows.any()
    ] + _unconverged(table)


def _unconverged(table: pd.DataFrame) -> list[str]:
    if "unconverged_count" not in table or not (count := table["unconverged_count"].sum()):
        return []
    return [
        f"in {count:,} runs the estimate did not converge, as when C or F stops at the edge of "
        "stability; they are counted with the ellipsoid where it stopped, and the rank of SPS does "
        "not depend on it; see unconverged_count"
    ]


def ellipsoid_caveats(cube: xr.DataTree) -> list[str]:
    """The same for the figures of the F ellipsoid."""
    if all(design.system.outputs == 1 for design in designs_of(campaign_of(cube))):
        return []
    return ["several states have no exact F test, so their F ellipsoid is the χ² ellipsoid"]


def method_caveats(cube: xr.DataTree) -> list[str]:
    """The same for the methods' coverage in the cube's summary."""
    if "methods" not in cube.children:
        return []
    counts = cube["method_undefined_count"].to_series()
    notes = _undefined(counts.groupby("method", sort=False).max())
    if "method_regions" in cube.children:
        shares = cube.to_dataset()[["method_truncated_share", "method_empty_share"]]
        notes += _left_out(shares.to_dataframe().reset_index())
    return notes


def _left_out(table: pd.DataFrame) -> list[str]:
    if "method_truncated_share" not in table:
        return []
    shares = table["method_truncated_share"] + table["method_empty_share"]
    return [
        f"up to {share:.0%} of a scenario's regions of the method {label} are truncated or empty, "
        "which method_volume_ratio leaves out"
        for label, share in shares.groupby(table["method"], sort=False).max().items()
        if share > 0.05
    ]


def _undefined(most: "pd.Series[int]") -> list[str]:
    return [
        f"the method {label} is undefined in up to {count:,} runs of a scenario, so its shares are "
        "of the other runs and may be biased; see method_undefined_count"
        for label, count in most.items()
        if count
    ]
