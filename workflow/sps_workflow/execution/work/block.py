"""Compute and store one block, knowing nothing of Dask or Slurm. Doing it twice is harmless."""

from collections import Counter
from collections.abc import Collection
from contextlib import ExitStack

import numpy as np

from sps_core.arrays import IntArray
from sps_workflow.cube.layout import Block
from sps_workflow.cube.store import Contents, Cube
from sps_workflow.measures import DONE, FAILED, MEASURES, Measure, Values
from sps_workflow.simulation import Paths
from sps_workflow.simulation.watching import GlobalState, caught_warnings, unrepeatable

_MOST_MESSAGES = 10  # distinct errors kept for a block, and distinct warnings
_WORTH_A_REPEAT = 16  # runs in a block, beside which one more costs little


def compute_block(cube: Cube, block: Block) -> None:
    """Compute the runs of the block that are not done. Failed ones are tried again, unchanged."""
    contents, first = cube.read(block), cube.layout.replicates(block).start
    measure, campaign = MEASURES[block.measure].of(block.part), cube.layout.campaign
    outdated = contents.outdated(measure)
    rows = np.flatnonzero((contents.status != DONE) | outdated)
    if not len(rows):
        return
    earlier = {row: _run(contents, row) for row in np.flatnonzero(outdated).tolist()}
    paths = Paths.of(campaign, block.scenario)
    _Filler(contents, measure, paths, first).fill(rows, is_first=block.number == 0)
    # A run of an earlier format only gains variables, unless its own have since been corrected.
    for row, stored in earlier.items():
        if not measure.differences(_run(contents, row), stored):
            for variable in measure.stored_variables(stored):
                contents.values[variable.name][row] = stored[variable.name]
    cube.write(block, contents)


def _run(contents: Contents, row: int) -> Values:
    return {name: values[row].copy() for name, values in contents.values.items()}


def record_failure(cube: Cube, block: Block, error: str) -> None:
    """Mark as failed whatever is not done in a block that no worker survives."""
    contents = cube.read(block)
    if (unfinished := contents.status != DONE).any():
        contents.status[unfinished] = FAILED
        contents.errors = {error: int(unfinished.sum())}
        cube.write(block, contents)


class _Filler:
    """Computes runs into a block's contents, and watches the user's functions while it does."""

    def __init__(self, contents: Contents, measure: Measure, paths: Paths, first: int) -> None:
        self._contents, self._measure, self._paths, self._first = contents, measure, paths, first
        self._functions = [t.function for t in measure.functions(paths.design, paths.scenario)]
        self._errors: Counter[str] = Counter()
        self._must_repeat = self._is_suspect = False

    def fill(self, rows: IntArray, *, is_first: bool) -> None:
        """An unseeded generator leaves no trace but its results, so one run is computed twice."""
        self._must_repeat = is_first or len(rows) >= _WORTH_A_REPEAT
        for own in self._contents.warnings.values():
            own[:] = np.compress(~np.isin(own, rows), own).tolist()
        size = self._measure.batch_size(self._paths.design, self._paths.scenario)
        for start in range(0, len(rows), size):
            self._fill(rows[start : start + size])
        self._contents.errors = dict(self._errors)

    def _fill(self, rows: IntArray) -> None:
        contents, values, error = self._contents, None, ""
        with ExitStack() as stack:
            warnings = stack.enter_context(caught_warnings()) if self._functions else []
            try:
                values = self._watched(rows) if self._functions else self._compute(rows)
            except (Exception, SystemExit) as raised:
                error = f"{type(raised).__name__}: {raised}"[:500]
        if (error or warnings) and len(rows) > 1:  # find the runs at fault, and keep the others
            for row in rows[:, None]:
                self._fill(row)
            return
        for message in {_kept(text, contents.warnings, "other warnings") for text in warnings}:
            contents.warnings.setdefault(message, []).extend(rows.tolist())
        if values is None:
            self._errors[_kept(error, self._errors, "other errors")] += 1
            contents.status[rows] = FAILED
            return
        for name, column in values.items():
            if "offset" in self._measure.status.along:  # a run that lacked one keeps the others
                column = np.where(np.isnan(kept := contents.values[name][rows]), column, kept)
            contents.values[name][rows] = column
        contents.status[rows] = DONE

    def _compute(self, rows: IntArray) -> Values:
        first, last = (self._first + rows[[0, -1]]).tolist()
        is_unbroken = last - first == len(rows) - 1  # as a rule, and then far quicker
        replicates = range(first, last + 1) if is_unbroken else (self._first + rows).tolist()
        return self._measure.compute(self._paths, replicates)

    def _watched(self, rows: IntArray) -> Values:
        """Another thread may have moved the global state, so a second call decides."""
        before, values, after = GlobalState.now(), self._compute(rows), GlobalState.now()
        if before != after or self._must_repeat or self._is_suspect:
            again, last = self._compute(rows), GlobalState.now()
            is_same = all(np.allclose(values[k], again[k], 1e-9, 0, equal_nan=True) for k in values)
            if not is_same or before.numpy != after.numpy != last.numpy:
                self._is_suspect = True
                raise RuntimeError(unrepeatable(" or ".join(self._functions)))
            self._must_repeat = False
        return values


def _kept(message: str, known: Collection[str], otherwise: str) -> str:
    return message if message in known or len(known) < _MOST_MESSAGES else otherwise
