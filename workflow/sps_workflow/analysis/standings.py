"""One row for each method on trial, over all the scenarios of a cube."""

import math
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sps_workflow.analysis.claims import judging
from sps_workflow.analysis.points import Where, held_cubes, points_of, select, sweeps_of
from sps_workflow.analysis.stored_runs import labels_of
from sps_workflow.analysis.verdict import Verdict
from sps_workflow.campaign import Design, Scenario, design_of
from sps_workflow.campaign.methods import Promise
from sps_workflow.campaign.scenario import PLAIN_AXES
from sps_workflow.cube.tree import AnyCube, campaign_of, opened
from sps_workflow.errors import InputError

#: The verdict of a row is the first of these that any scenario has.
_GRAVITY = ("contradicted", "inconclusive", "supported", "outside_assumptions")
_CONDITIONS = {
    "symmetric": "symmetric",
    "independent": "independent",
    "identical": "identically distributed",
}
_FEW = 0.05


def scoreboard(
    cube: AnyCube, alpha: float = 0.001, tolerance: float | None = None, *, where: Where = None
) -> pd.DataFrame:
    """Tabulate each method's claim and verdict, worst coverage, adjusted power and size.

    Parameters
    ----------
    cube : xarray.DataTree, str or path-like
        A cube from `open_cube`, or its path or URL.
    alpha, tolerance : float, optional
        The false-alarm rate and the tolerance of the verdicts, as for `verify`.
    where : mapping, optional
        One value or several by a sweep's name, such as `{"pole": [0.9, 0.99]}`.

    Returns
    -------
    pandas.DataFrame
        A row for each method, by label, over all the chosen scenarios. `verdict` is the gravest on
        its `claim`, and a column for each outcome counts the scenarios. `worst_coverage` is that in
        `worst_scenario`, where it falls farthest short of `nominal`. `adjusted_power` is the mean
        over the offsets other than 0, where it is defined, and `size` the geometric mean of its
        volume over that of SPS; each is NaN unless it was measured. `caveat` says why a row is not
        on equal terms.

    Raises
    ------
    InputError
        If the campaign has no methods on trial.

    Examples
    --------
    >>> from sps_workflow import scoreboard
    >>> scoreboard("results/feedback.zarr.zip")[["verdict", "worst_coverage"]].round(3)
                      verdict  worst_coverage
    method
    sps             supported           0.933
    closed_loop  inconclusive           0.947
    instruments     supported           0.951
    """
    tree = opened(cube)
    found = judging.verdicts(held_cubes(tree), alpha, tolerance, lambda claim: claim.theorem == 1)
    return from_verdicts(select(tree, where), found)


def from_verdicts(tree: xr.DataTree, verdicts: list[Verdict]) -> pd.DataFrame:
    if not (labels := labels_of(tree)):
        raise InputError("a scoreboard needs a campaign with a [method.LABEL] or a [power] table")
    campaign, points = campaign_of(tree), points_of(tree)
    shown = [dict(point) for point in points]
    verdicts = [v for v in verdicts if v.theorem == 1 and v.point in shown]
    summary, rows, plain = tree.to_dataset(), [], [design_of(campaign, point) for point in points]
    for label in labels:
        forms = [own.methods[label] for own in plain]
        own = [v for v in verdicts if v.method == label]
        counts = Counter[str](v.verdict for v in own or [v for v in verdicts if not v.method])
        figures = summary.sel({"method": label}) if "method" in summary.dims else summary
        claims = dict.fromkeys(_words(claim) for form in forms for claim in form.claims())
        cautions = _cautions(tree, label, plain)
        rows.append(
            {"method": label, "claim": "; ".join(claims) or "none"}
            | {"verdict": next(outcome for outcome in _GRAVITY if counts[outcome])}
            | {outcome: counts[outcome] for outcome in _GRAVITY}
            | _worst(figures, [*sweeps_of(tree), *PLAIN_AXES])
            | _power(figures)
            | _size(figures)
            | {"caveat": _caveat(figures, plain[0].method_replicates, cautions)}
        )
    return pd.DataFrame(rows).set_index("method")


def _words(claim: Promise) -> str:
    noise = [words for key, words in _CONDITIONS.items() if key in claim.conditions]
    parts = [f"for {' and '.join(noise)} noise"] * bool(noise)
    parts += ["in open loop"] * ("open_loop" in claim.conditions)
    return f"{claim.kind} {' '.join(parts) or 'always'}"


def _worst(summary: xr.Dataset, keys: list[str]) -> dict[str, Any]:
    """Where coverage falls farthest short of 1 - q/m."""
    names = ["method_coverage", "method_coverage_low", "method_coverage_high"]
    table = summary[names].expand_dims("row").to_dataframe().reset_index().dropna(subset=names)
    if table.empty:
        figures = ("worst_coverage", "worst_coverage_low", "worst_coverage_high", "nominal")
        return dict.fromkeys(figures, math.nan) | {"worst_scenario": ""}
    row = table.to_dict("records")[int(np.argmin(table["method_coverage"] - table["nominal"]))]
    return {name.replace("method", "worst"): row[name] for name in [*names, "nominal"]} | {
        "worst_scenario": str(Scenario.of({key: row[key] for key in keys}))
    }


def _power(summary: xr.Dataset) -> dict[str, float]:
    """Scenarios share their sample paths, so the mean of the errors bounds that of the mean."""
    names = ["adjusted_power", "adjusted_power_se"]
    if names[0] not in summary:  # a stored summary from an earlier release, read by plain xarray
        return dict.fromkeys(names, math.nan)
    wrong = summary[names].where(summary["offset"] != 0)
    return {name: _mean(wrong[name].values) for name in names}


def _size(summary: xr.Dataset) -> dict[str, float]:
    if "method_volume_ratio" not in summary:
        return {"size": math.nan, "size_se": math.nan}
    ratio, error = summary["method_volume_ratio"].values, summary["method_volume_ratio_se"].values
    size = math.exp(_mean(np.log(ratio)))
    return {"size": size, "size_se": size * _mean(error / ratio)}


def _mean(values: Any) -> float:
    defined = np.asarray(values)[~np.isnan(values)]
    return float(defined.mean()) if len(defined) else math.nan


def _cautions(tree: xr.DataTree, label: str, points: list[Design]) -> list[str]:
    forms, n = [own.methods[label] for own in points], int(tree["n"].min())
    cautions = (
        form.caution(n, own.d, m, own.q(m))
        for form, own in zip(forms, points, strict=True)
        for m in tree.coords["m"].values.tolist()
    )
    is_swept = any(form.definition() != forms[0].definition() for form in forms)
    notes = [f"it {text.partition(';')[0]}" for text in filter(None, cautions)][:1]
    return notes + ["its own keys are swept, and the row pools all their values"] * is_swept


def _caveat(summary: xr.Dataset, replicates: int, cautions: list[str]) -> str:
    """Why its figures are not on equal terms with the others'."""
    notes = {
        "some runs failed or are pending": summary["method_count"] < replicates,
        "it is undefined in some runs": summary["method_undefined_count"] > 0,
    }
    if "adjusted_power" in summary:
        notes[
            "its adjusted power leaves out scenarios where too many runs tie at its least p-value"
        ] = summary["adjusted_power"].isnull() & summary["power"].notnull()
    if "method_volume_ratio" in summary:
        left_out = summary["method_truncated_share"] + summary["method_empty_share"]
        notes["its size leaves out over 5 % of a scenario's regions, as truncated or empty"] = (
            left_out > _FEW
        )
    return "; ".join([*cautions, *(note for note, found in notes.items() if found.any())])
