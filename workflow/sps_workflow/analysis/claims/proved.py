"""What a cube's proofs add to the verdicts on Theorems 2 and 3, which rest on inner estimates."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sps_workflow.analysis.stored_runs import region_table
from sps_workflow.analysis.verdict import outwards
from sps_workflow.campaign import Design
from sps_workflow.measures import MEASURES
from sps_workflow.measures.proofs import missed
from sps_workflow.measures.regions import mean_and_error, nominal_level

_MOST_MISSED = 0.05


class Proved(NamedTuple):
    remark: str = ""  #: to follow a verdict's reason
    doubts: tuple[str, ...] = ()
    details: dict[str, Any] = {}  # noqa: RUF012 (never changed)
    failed: int = 0


def proved(cube: xr.DataTree, design: Design, label: str, m: int, theorem: int) -> Proved:
    """Along n, at one m. A region without a proved bound counts as infinite."""
    if "proofs" not in cube.children:
        return Proved()
    names = [variable.name for variable in MEASURES["proofs"].variables]
    table, level = region_table(cube, label, m, names, "proofs"), nominal_level(design, label)
    rows = []
    for n, row in ((n, row) for row, n in enumerate(table.n.tolist()) if table.done[row].any()):
        values = {name: array[row][table.done[row]] for name, array in table.values.items()}
        extents, found = values["proved_extent"], np.nan_to_num(values["found_extent"])
        rows.append(
            {
                "n": n,
                "proofs": len(extents),
                "unproved": int(np.isinf(extents).sum()),
                "missed": int(missed(values).sum()),
                "radius_median": float(
                    np.median(np.nan_to_num(values["proved_radius"], posinf=np.inf))
                ),
                "inflation_median": float(np.median(extents)) / level,
                "inflation_mean": float(np.mean(extents)) / level,
                "inflation_mean_se": mean_and_error(extents / level)[1],
                "found_inflation_mean": float(np.mean(found)) / level,
            }
        )
    if not rows:
        return Proved("; no proof is finished", failed=table.failed)
    first, last = rows[0], rows[-1]
    at = f"at n = {last['n']}" + f", m = {m}" * (theorem == 3)
    bounded = last["proofs"] - last["unproved"]
    remark = f"; {bounded:,} of {last['proofs']:,} regions {at} are proved bounded"
    if theorem == 2 and math.isfinite(last["radius_median"]):
        since = f", from {first['radius_median']:.3g} at n = {first['n']}" * (len(rows) > 1)
        remark += (
            f", and the median of the proved radius is about {last['radius_median']:.3g}{since}"
        )
    elif theorem == 3 and math.isfinite(last["inflation_mean"]):
        low, high = outwards(last["found_inflation_mean"], lower=True), last["inflation_mean"]
        remark += f", and their mean inflation is proved to lie between {low} and {outwards(high)}"
        if last["inflation_mean_se"] > 0:
            remark += f", which has a standard error of {last['inflation_mean_se']:.1g}"
    elif theorem == 3 and math.isfinite(median := last["inflation_median"]):
        remark += f", and the median inflation is proved to be {outwards(median)} at most"
    doubts = [f"but the search missed a piece of {last['missed']:,} of those regions"]
    details = {"proved": {"m": m} | {key: [row[key] for row in rows] for key in first}}
    wrong = last["missed"] > _MOST_MISSED * last["proofs"]
    return Proved(remark, tuple(doubts * wrong), details, table.failed)
