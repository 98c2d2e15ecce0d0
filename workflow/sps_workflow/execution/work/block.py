"""Compute and store one block, knowing nothing of Dask or Slurm. Doing it twice is harmless."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from sps_workflow.cube.layout import Block
from sps_workflow.cube.store import Contents, Cube
from sps_workflow.measures import DONE, FAILED, MEASURES, Measure, Values
from sps_workflow.simulation import Paths

_MOST_ERRORS = 10  # distinct messages kept for a block


def compute_block(cube: Cube, block: Block) -> None:
    """Compute the runs of the block that are not done. Failed ones are tried again, unchanged."""
    contents, first = cube.read(block), cube.layout.replicates(block).start
    measure, campaign = MEASURES[block.measure].of(block.part), cube.layout.campaign
    outdated = contents.outdated(measure)
    rows = np.flatnonzero((contents.status != DONE) | outdated).tolist()
    if not rows:
        return
    earlier = {row: _run(contents, row) for row in np.flatnonzero(outdated).tolist()}
    paths = Paths(campaign, block.scenario)
    size = measure.batch_size(paths.campaign, block.scenario)
    errors: Counter[str] = Counter()
    for start in range(0, len(rows), size):
        _fill(contents, measure, paths, first, rows[start : start + size], errors)
    # A run of an earlier format only gains variables, unless its own have since been corrected.
    for row, stored in earlier.items():
        if not measure.differences(_run(contents, row), stored):
            for variable in measure.stored_variables(stored):
                contents.values[variable.name][row] = stored[variable.name]
    contents.errors = dict(errors)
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


def _fill(
    contents: Contents,
    measure: Measure,
    paths: Paths,
    first: int,
    rows: Sequence[int],
    errors: Counter[str],
) -> None:
    try:
        values = measure.compute(paths, [first + row for row in rows])
    except (Exception, SystemExit) as error:
        if len(rows) > 1:  # find the runs at fault, and keep the others
            for row in rows:
                _fill(contents, measure, paths, first, [row], errors)
            return
        message = f"{type(error).__name__}: {error}"[:500]
        errors[message if message in errors or len(errors) < _MOST_ERRORS else "other errors"] += 1
        contents.status[rows] = FAILED
        return
    index = np.array(rows)
    for name, column in values.items():
        if "offset" in measure.status.along:  # a run that only lacked one keeps its other values
            column = np.where(np.isnan(kept := contents.values[name][index]), column, kept)
        contents.values[name][index] = column
    contents.status[index] = DONE
