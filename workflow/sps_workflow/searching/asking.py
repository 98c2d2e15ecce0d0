"""Run a search to its answer, or say what it will take."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from sps_workflow.analysis import Verdicts, query, verify
from sps_workflow.analysis.caveats import caveats, method_caveats
from sps_workflow.campaign import Campaign
from sps_workflow.campaign.scenario import describe
from sps_workflow.cube.tree import as_tree
from sps_workflow.errors import InputError
from sps_workflow.execution.planning import forecast
from sps_workflow.execution.running import Workers
from sps_workflow.progress import activity
from sps_workflow.searching import folder as folders
from sps_workflow.searching.figures import READING, interval, rows_at
from sps_workflow.searching.result import Found
from sps_workflow.searching.rounds import Question, Rounds, without_cautions
from sps_workflow.searching.space import Point, other_seed
from sps_workflow.searching.strategy import Answer
from sps_workflow.searching.trail import numbers, trail_chart

if TYPE_CHECKING:
    from distributed import Client

    from sps_workflow.execution.running import Place

_SECONDS_PER_SCENARIO = 0.02  # of a round, to check, create and read


def search(
    campaign: Campaign | Mapping[str, Any] | str | os.PathLike[str],
    out: str | os.PathLike[str],
    client: Client | None = None,
    *,
    workers: int | None = None,
    progress: bool = False,
) -> Found:
    """Search a campaign's ranges for the worst point, or for the least value that is enough.

    The rounds are ordinary campaigns, so calling it again resumes, and the answer does not depend
    on the workers.

    Parameters
    ----------
    campaign : Campaign, dict or path
        A campaign with a `[search]` table, its keys, or its file.
    out : path
        The folder for the rounds and the answer.
    client : distributed.Client, optional
        The Dask cluster to use.
    workers : int, optional
        The number of local processes; by default one for each available core.
    progress : bool, default False
        Whether to show the round, and the best point so far.

    Returns
    -------
    Found
        The answer, measured again with a fresh seed and the campaign's `replicates`.

    Raises
    ------
    InputError
        If the search cannot be made, or `out` holds something else. Nothing has then run.

    Examples
    --------
    >>> from sps_workflow import search
    >>> campaign = {
    ...     "m": 20,
    ...     "replicates": 2000,
    ...     "system": {"a": [-0.7], "b": [1.0]},
    ...     "input": {"kind": "white", "variance": 1.0},
    ...     "noise": {"x": {"kind": "gaussian", "variance": 1.0}},
    ...     "search": {
    ...         "least": "n",
    ...         "such_that": "ellipsoid_coverage >= 0.9",
    ...         "runs": 100_000,
    ...         "between": {"n": [4, 100]},
    ...     },
    ... }
    >>> found = search(campaign, "enough")
    >>> found.point, found.interval
    ({'n': 9}, (8.0, 11.0))
    """
    if isinstance(campaign, str | os.PathLike):
        campaign = Campaign.from_file(campaign)
    elif isinstance(campaign, Mapping):
        campaign = Campaign.from_dict(dict(campaign))
    if client is not None and workers is not None:
        raise InputError("give client or workers, not both")
    return execute(campaign, out, client or workers, progress)


def execute(campaign: Campaign, out: str | os.PathLike[str], where: Place, progress: bool) -> Found:
    if "://" in str(out):
        raise InputError(f"--out {out} is not valid; a search needs a folder")
    question, folder = Question(campaign), Path(out)
    shown = activity("preparing", logged=True) if progress else nullcontext(lambda text: None)
    with Workers(where) as workers, shown as status:
        folders.claim(folder, campaign)
        rounds = Rounds(question, folder, workers, status)
        answer = question.strategy.search(rounds)
        status("measuring the answer again")
        found = _measured_again(question, answer, rounds, folder, workers)
    found.trail.to_csv(folder / "trail.csv", index=False)
    chart = trail_chart(found, question.space.ranges, question.condition.level)
    chart.figure().savefig(folder / "trail.png")
    return found


def _measured_again(
    question: Question, answer: Answer, rounds: Rounds, folder: Path, workers: Workers
) -> Found:
    """The worst of many noisy figures is biased, so only fresh runs count.

    That goes for the worst scenario of a point too, which is therefore the one that the rounds saw.
    """
    space, figure, least = question.space, question.figure, question.settings.least
    point = None if answer.point is None else rounds.point(answer.point)
    remarks = list(answer.remarks)
    value, ends, scenario, verdicts = math.nan, (math.nan, math.nan), {}, Verdicts()
    if least:
        point, ends = _least(question, answer, point)
    if point:
        campaign = space.at(point, seed=other_seed(space.base.seed, "found"))
        folders.leave_campaign(folder, campaign)
        cube = as_tree(*workers.execute(campaign, folder / "found.zarr"))
        table, verdicts = figure.read(cube), verify(cube)
        table = table if least else rows_at(table, rounds.places[repr(point)])
        worst = table.iloc[
            [int(np.argmin((question.condition.sign * table["value"]).fillna(np.inf)))]
        ]
        (scenario,) = worst.drop(columns=READING).dropna(axis=1).to_dict("records")
        value = float(worst["value"].iloc[0])
        ends = ends if least else tuple(interval(worst)[:, 0].tolist())
        sign, level = question.condition.sign, question.condition.level
        if least and np.max(sign * interval(worst, 0.001)) < sign * level:
            remarks.append("the fresh runs clearly miss the level, so a greater value is needed")
        remarks += _caveats(cube)
    remarks += _remarks(question, rounds, folder, is_answered=bool(point))
    columns = ["round", *numbers(space.ranges, question.example), "replicates", "value"]
    return Found(
        figure.name,
        point,
        value,
        ends,
        {str(key): own for key, own in scenario.items()},
        rounds.runs + question.last_runs * bool(point),
        len(space.faults),
        remarks,
        verdicts,
        pd.DataFrame(rounds.trail, columns=columns),
        folder,
        least,
    )


def _remarks(question: Question, rounds: Rounds, folder: Path, is_answered: bool) -> Iterator[str]:
    """What the rounds could not do."""
    space = question.space
    if rounds.trail and not is_answered:
        nearest = max(rounds.trail, key=lambda row: question.condition.sign * row["value"])
        place = describe((key, nearest[key]) for key in numbers(space.ranges, question.example))
        yield f"the nearest that {question.figure.name} came is {nearest['value']:.4g}, at {place}"
    if whole := [own.name for own in space.ranges if own.is_whole and "arguments" in own.key]:
        yield f"only whole numbers were tried for {', '.join(whole)}, as they are written"
    if rounds.undefined:
        yield f"at {rounds.undefined:,} points the figure is undefined, so they were left out"
    if faults := list(space.faults.values()):
        why = faults[0].removeprefix(f"{space.base.source}: ")
        yield f"{len(faults):,} illegal points were left out; at one of them, {why}"
    if rounds.failed:
        yield (
            f"{rounds.failed:,} runs of the rounds failed, and were left out; the `status` of a "
            f"cube in {folder / 'rounds'} gives their errors"
        )


def _caveats(cube: xr.DataTree) -> list[str]:
    """What its means leave out."""
    tables = [
        query(cube),
        *([query(cube, statistics=True)] if "statistics" in cube.children else []),
    ]
    return [*(text for table in tables for text in caveats(table)), *method_caveats(cube)]


def _least(
    question: Question, answer: Answer, point: Point | None
) -> tuple[Point | None, tuple[float, float]]:
    """The point and the interval of its key. A whole number is rounded up, so that it is enough."""
    space, (own,) = question.space, question.space.ranges

    def number(share: float, is_whole: bool = own.is_whole) -> float:
        value = own._replace(is_whole=is_whole).at(np.array([share]))
        return float(np.array(value)[own.free[0]])

    below, above = answer.bracket
    low = -math.inf if below is None else number(below) + own.is_whole
    high = math.inf if above is None else number(above)
    if point and answer.point is not None and own.is_whole:
        value = np.array(point[own.name])
        value[own.free[0]] = min(max(math.ceil(number(answer.point[0], False)), low), high)
        point = {own.name: value.tolist()}
    return (point if point and space.is_legal(point) else None), (low, high)


def plan(campaign: Campaign, cores: int) -> dict[str, Any]:
    """From the time of runs at one point. Where n moves, that is its geometric mean."""
    question = Question(campaign)
    space, rounds = question.space, question.strategy.rounds
    middle = space.point(np.full(space.dimensions, 0.5))
    point = middle if space.is_legal(middle) else question.example
    replicates = min(10**9, sum(points * each for points, each in rounds))
    with without_cautions():
        ((one, _),) = space.rounds(question.keys(1, replicates), [point])
        searching = forecast.plan(one, cores)
    last, scenarios = (
        forecast.plan(space.at(point), cores),
        space.scenarios * sum(k for k, _ in rounds),
    )
    return {
        "rounds": len(rounds),
        "points": sum(points for points, _ in rounds),
        "runs": space.scenarios * replicates + question.last_runs,
        "core_hours": searching["core_hours"] + last["core_hours"],
        "cores": cores,
        "seconds": searching["seconds"] + last["seconds"] + _SECONDS_PER_SCENARIO * scenarios,
        "worker_memory_bytes": last["worker_memory_bytes"],
        "cube_bytes": searching["cube_bytes"] + last["cube_bytes"],
    }
