"""The rounds of a search, as ordinary campaigns."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sps_core.arrays import FloatArray
from sps_workflow.campaign import Campaign
from sps_workflow.campaign.scenario import describe
from sps_workflow.campaign.sizes import MOST_SCENARIOS
from sps_workflow.cube.tree import as_tree
from sps_workflow.errors import InputError
from sps_workflow.execution.planning import preparation
from sps_workflow.execution.running import Workers
from sps_workflow.searching.figures import READING, Figure, interval
from sps_workflow.searching.least import Least
from sps_workflow.searching.space import TRIAL, Point, Space, other_seed, resized
from sps_workflow.searching.strategy import Scores, Strategy
from sps_workflow.searching.trail import numbers
from sps_workflow.searching.worst import Worst

_SIZES = 8  # of n in one round, beside other keys, since each takes a campaign
_TRIED = 64  # points, of which one must be legal


class Question:
    """A search, with all that can be checked before anything runs."""

    def __init__(self, campaign: Campaign) -> None:
        if not (settings := campaign.search):
            raise InputError(f"{campaign.source} has no [search] table; add one, or use `run`")
        self.settings, self.condition, source = settings, settings.condition(), campaign.source
        self.space = space = Space(campaign, settings)
        if space.moves_n and "n" in settings.where:
            raise InputError(f"{source}: search.where and search.between both set n; keep one")
        self.figure = Figure(space.base, self.condition.variable, settings.where)
        if settings.least and not self.figure.has_error:
            raise InputError(
                f"{source}: search.such_that is about {self.figure.name}, which has no standard "
                "error, so no interval could be given; use a share or a mean"
            )
        if settings.least and self.figure.is_share and not 0 < self.condition.level < 1:
            raise InputError(
                f"{source}: search.such_that is about a share; give a level between 0 and 1"
            )
        self.last_runs = space.scenarios * campaign.replicates  #: which measure the answer again
        budget = (settings.runs - self.last_runs) // space.scenarios
        if budget < (least := (Least if settings.least else Worst).least_budget):
            raise InputError(
                f"{source}: search.runs = {settings.runs} is too small for its rounds and the "
                f"{self.last_runs:,} runs that measure the answer again; use at least "
                f"{self.last_runs + least * space.scenarios}"
            )
        if (room := MOST_SCENARIOS // space.scenarios) <= Worst.least_room:
            raise InputError(
                f"{source}: each point of the search has {space.scenarios:,} scenarios, too many "
                f"for a round; keep to {MOST_SCENARIOS // (Worst.least_room + 1):,}"
            )
        self.strategy: Strategy = (
            Least(self.condition.sign * self.condition.level, budget)
            if settings.least
            else Worst(space.dimensions, budget, other_seed(campaign.seed, "points"), room)
        )
        tried = map(space.point, np.random.default_rng(0).random((_TRIED, space.dimensions)))
        if not (legal := next(filter(space.is_legal, tried), None)):
            why = next(iter(space.faults.values())).removeprefix(f"{source}: ")
            raise InputError(f"{source}: no point of search.between was found legal: {why}")
        self.example: Point = legal
        space.faults.clear()

    def keys(self, turn: int, replicates: int) -> dict[str, Any]:
        """Those of a round, which measures little but the figure."""
        base, figure = self.space.base, self.figure
        values = resized(base, replicates, figure.counts)
        values["seed"] = other_seed(base.seed, f"round {turn}")
        if label := figure.where.get("method"):
            values = self.space.without_other_methods(values, label)
        return values | {
            "claim": {k: v for k, v in values.get("claim", {}).items() if k == figure.name} or None
        }


class Rounds:
    """Called as a strategy's `Round`."""

    def __init__(
        self, question: Question, folder: Path, workers: Workers, tell: Callable[[str], None]
    ) -> None:
        """`tell` is told where the search stands."""
        self._question, self._folder, self._workers, self._tell = question, folder, workers, tell
        self.trail: list[dict[str, Any]] = []
        self.places: dict[str, dict[Any, Any]] = {}  #: each point's latest worst scenario
        self.runs = self.failed = self.undefined = self._turn = 0
        self._so_far = ""

    def point(self, shares: FloatArray) -> Point:
        """Beside other keys, n keeps to a ladder, which gets finer from round to round."""
        space, shares = self._question.space, shares.copy()
        if space.moves_n and space.dimensions > 1:
            place = sum(len(own.free) for own in space.ranges if own.key < ("n",))
            steps = (_SIZES - 1) * 2 ** (self._turn - 1)
            shares[place] = round(shares[place] * steps) / steps
        return space.point(shares)

    def __call__(self, shares: FloatArray, replicates: int, risk: float) -> Scores:
        self._turn += 1
        space, sign = self._question.space, self._question.condition.sign
        asked = [self.point(own) for own in shares]
        points = list(filter(space.is_legal, {repr(own): own for own in asked}.values()))
        replicates = replicates * len(asked) // max(1, len(points))  # the others' share too
        scores = dict.fromkeys(map(repr, asked), (np.nan,) * 3)
        table = (
            self._read(points, replicates) if points else pd.DataFrame(columns=[TRIAL, *READING])
        )
        ends = np.sort(sign * interval(table, risk / max(1, len(table))), axis=0)
        table = table.assign(score=sign * table["value"], low=ends[0], high=ends[1])
        for number, own in table.dropna(subset="score").groupby(TRIAL):
            point, worst = points[int(str(number))], own.iloc[int(own["score"].argmin())]
            scores[repr(point)] = worst["score"], own["low"].min(), own["high"].min()
            self.places[repr(point)] = worst.drop(
                [TRIAL, *READING, "score", "low", "high"]
            ).to_dict()
            row = {"round": self._turn, **numbers(space.ranges, point), "replicates": replicates}
            self.trail.append(row | {"value": worst["value"]})
        self.undefined += sum(math.isnan(scores[repr(own)][0]) for own in points)
        result = Scores(*np.array([scores[repr(own)] for own in asked], np.float64).T)
        if not np.isnan(result.value).all():
            distance = np.abs(result.value - sign * self._question.condition.level)
            best = int(np.nanargmin(distance if self._question.settings.least else result.value))
            self._so_far = f": {sign * result.value[best]:.4g} at {describe(asked[best].items())}"
        return result

    def _read(self, points: Sequence[Point], replicates: int) -> pd.DataFrame:
        """The figure's readings, with each one's number of its point."""
        question, tables = self._question, []
        stage, done = f"round {self._turn} of {len(question.strategy.rounds)}", 0.0

        def advance(runs: int, share: float, threads: int) -> None:
            nonlocal done
            done += share / len(campaigns)
            self._tell(f"{stage}, {math.floor(4 * done + 1e-9) / 4:.0%}{self._so_far}")

        campaigns = list(question.space.rounds(question.keys(self._turn, replicates), points))
        for campaign, own in campaigns:
            name = f"round-{self._turn}" + f"-n{campaign.n[0]}" * (len(campaigns) > 1)
            with without_cautions():
                cube, found = self._workers.execute(
                    campaign,
                    self._folder / "rounds" / f"{name}.zarr",
                    progress=advance,
                )
            self.runs += len(campaign.scenarios()) * replicates
            self.failed += int(found.summary["failure_count"].sum())
            table = question.figure.read(as_tree(cube, found))
            if TRIAL not in table:
                table = table.assign(**{TRIAL: table["n"].map({points[i]["n"]: i for i in own})})
            tables.append(table)
        return pd.concat(tables, ignore_index=True)


@contextmanager
def without_cautions() -> Iterator[None]:
    """Those of a round would be about points that the user never wrote."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    preparation.log.addFilter(drop)
    try:
        yield
    finally:
        preparation.log.removeFilter(drop)
