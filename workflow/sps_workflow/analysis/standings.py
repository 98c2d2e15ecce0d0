"""One row for each method on trial, over all the scenarios of a cube."""

import math
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sps_workflow.analysis.claims import judging
from sps_workflow.analysis.points import Where, held_cubes, points_of, select, sweeps_of
from sps_workflow.analysis.rows import wanted_of
from sps_workflow.analysis.several import naming, stacked
from sps_workflow.analysis.stored_runs import labels_of
from sps_workflow.analysis.verdict import Verdict
from sps_workflow.campaign import Design, Scenario, design_of
from sps_workflow.campaign.methods import MethodSettings, Promise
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
_COVERAGE = ["method_coverage", "method_coverage_low", "method_coverage_high"]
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
        One value or several by the name of a sweep, or of `method` or `offset`, such as
        `{"pole": [0.9, 0.99]}`.

    Returns
    -------
    pandas.DataFrame
        A row for each method, by label, over all the chosen scenarios. `verdict` is the gravest on
        its `claim`, and a column for each outcome counts the scenarios. `worst_claimed_coverage` is
        that in `worst_claimed_scenario`, where it falls farthest short of `nominal` although a
        claim applies. `worst_unclaimed_coverage` is the same where none does, and `worst_coverage`
        over both. `adjusted_power` is the mean over the offsets other than 0, where it is defined,
        and `size` the geometric mean of its volume over that of SPS; each is NaN unless it was
        measured. `caveat` says why a row is not on equal terms.

    Raises
    ------
    InputError
        If the campaign has no methods on trial.

    Examples
    --------
    >>> from sps_workflow import scoreboard
    >>> board = scoreboard("results/feedback.zarr.zip")
    >>> board[["verdict", "worst_claimed_coverage", "worst_unclaimed_coverage"]].round(3)
                      verdict  worst_claimed_coverage  worst_unclaimed_coverage
    method
    sps             supported                   0.948                     0.933
    closed_loop  inconclusive                   0.947                       NaN
    instruments     supported                   0.951                       NaN
    """
    tree = opened(cube)
    wanted = wanted_of({"": tree}, where)[""] or {}
    sweeps = {name: wanted.pop(name) for name in sweeps_of(tree) if name in wanted}
    for name in wanted.keys() & {"statistic", "claim"}:
        raise InputError(f"--where {name} has no bearing on a scoreboard; drop it")
    tree = tree.sel({name: wanted[name] for name in PLAIN_AXES if name in wanted})
    found = judging.verdicts(held_cubes(tree), alpha, tolerance, lambda claim: claim.theorem == 1)
    offsets = {"offset": sorted({0.0, *wanted["offset"]})} if "offset" in wanted else {}
    board = from_verdicts(select(tree, sweeps).sel(offsets), found)
    return board.loc[wanted.get("method", board.index)]


def scoreboards(cubes: dict[str, xr.DataTree], where: Where, **axes: Any) -> pd.DataFrame:
    """One table, with the method as a column, after that of the cube if there are several."""
    boards = {}
    for name, wanted in wanted_of(cubes, where, **axes).items():
        with naming(name, cubes):
            if wanted is not None:
                boards[name] = scoreboard(cubes[name], where=wanted).reset_index()
    return boards[""] if "" in cubes else stacked(boards, cubes)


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
        own = own or [v for v in verdicts if not v.method]
        counts = Counter[str](v.verdict for v in own)
        figures = summary.sel({"method": label}) if "method" in summary.dims else summary
        cautions = _cautions(tree, label, plain)
        rows.append(
            {"method": label, "claim": claims_in_words(forms)}
            | {"verdict": next(outcome for outcome in _GRAVITY if counts[outcome])}
            | {outcome: counts[outcome] for outcome in _GRAVITY}
            | _coverages(figures, [*sweeps_of(tree), *PLAIN_AXES], own)
            | _power(figures)
            | _size(figures)
            | {"caveat": _caveat(figures, plain[0].method_replicates, cautions)}
        )
    return pd.DataFrame(rows).set_index("method")


def claims_in_words(forms: list[MethodSettings]) -> str:
    """Of one method, in the forms that the sweeps give it."""
    claims = dict.fromkeys(_words(claim) for form in forms for claim in form.claims())
    return "; ".join(claims) or "none"


def _words(claim: Promise) -> str:
    noise = [words for key, words in _CONDITIONS.items() if key in claim.conditions]
    parts = [f"for {' and '.join(noise)} noise"] * bool(noise)
    parts += ["in open loop"] * ("open_loop" in claim.conditions)
    return f"{claim.kind} {' '.join(parts) or 'always'}"


def _coverages(summary: xr.Dataset, keys: list[str], verdicts: list[Verdict]) -> dict[str, Any]:
    """The worst of all, and those within and outside the method's claims."""
    table = summary[_COVERAGE].expand_dims("row").to_dataframe().reset_index()
    rows = [
        row | {"scenario": Scenario.of({key: row[key] for key in keys})}
        for row in table.dropna(subset=_COVERAGE).to_dict("records")
    ]
    claimed = {
        (*v.point.values(), v.noise, v.n, v.m)
        for v in verdicts
        if v.verdict != "outside_assumptions"
    }
    return (
        _worst("worst", rows)
        | {"nominal": min(rows, key=_surplus)["nominal"] if rows else math.nan}
        | _worst("worst_claimed", [row for row in rows if row["scenario"] in claimed])
        | _worst("worst_unclaimed", [row for row in rows if row["scenario"] not in claimed])
    )


def _surplus(row: dict[Any, Any]) -> float:
    return float(row["method_coverage"] - row["nominal"])


def _worst(name: str, rows: list[dict[Any, Any]]) -> dict[str, Any]:
    """Where coverage falls farthest short of 1 - q/m."""
    row = min(rows, key=_surplus, default={})
    figures = {key.replace("method", name): row.get(key, math.nan) for key in _COVERAGE}
    nominal = {f"{name}_nominal": row.get("nominal", math.nan)} if name != "worst" else {}
    return figures | nominal | {f"{name}_scenario": str(row.get("scenario", ""))}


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
