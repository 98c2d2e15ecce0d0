"""Run a campaign to its end. `distributed` is imported only once it is needed."""

from __future__ import annotations

import logging
import math
import operator
import os
from collections.abc import Callable
from contextlib import ExitStack, nullcontext, suppress
from typing import TYPE_CHECKING, TypeAlias

from sps_core.compiler.threads import one_thread
from sps_workflow.campaign import Campaign
from sps_workflow.cube.storage import Location
from sps_workflow.cube.store import Cube
from sps_workflow.cube.survey import Survey
from sps_workflow.errors import ExecutionError, InputError
from sps_workflow.execution.batch.profile import Profile
from sps_workflow.execution.planning.preparation import Work, finish
from sps_workflow.execution.starting import start_checked
from sps_workflow.execution.waiting import Reminder
from sps_workflow.execution.work.block import compute_block
from sps_workflow.progress import Progress, progress_bar

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from sps_workflow.execution.workers.dispatch import Supervisor

    Place: TypeAlias = int | str | Client | Profile | None

log = logging.getLogger(__name__)

_MOST_WORKERS = 1024
_WORKER_START_SECONDS = 2.0


def run(
    campaign: Campaign | str | os.PathLike[str],
    out: Location,
    client: Client | None = None,
    *,
    workers: int | None = None,
    block_size: int | None = None,
    progress: Callable[[int, float], None] | bool | None = None,
    source: Location | None = None,
) -> xr.DataTree:
    """Compute the runs of a campaign that a cube lacks, and return the cube.

    Calling it again resumes an interrupted campaign, or extends the cube to a larger one. Runs that
    raise are recorded and counted in `failure_count`; they raise nothing here. The warnings of
    your functions are logged at the end, each once with its number of runs.

    Parameters
    ----------
    campaign : Campaign or path-like
        The campaign, or the path of its file.
    out : str or path-like
        The cube's folder, or its URL in a bucket. It is created if it does not exist.
    client : distributed.Client, optional
        The Dask client that computes the runs, in place of local processes.
    workers : int, optional
        The number of local processes. By default there is one for each core, or none for less than
        two seconds of work that calls no function of yours.
    block_size : int, optional
        The number of runs that are computed and stored together. It applies when the cube is
        created, and by default it is chosen from the time that a run takes.
    progress : bool or callable, optional
        True shows a bar. A function is called as `progress(runs, share)`, with the number of runs
        that were just stored and their share of the work.
    source : str or path-like, optional
        A stored cube, which is only read. Its runs are copied, and only what `campaign` adds is
        computed.

    Returns
    -------
    xarray.DataTree
        The cube, as `open_cube` would give it.

    Raises
    ------
    InputError
        If the campaign is wrong, would alter or drop stored results, or if both `client` and
        `workers` are given.
    ExecutionError
        If a worker or the disk fails.

    Examples
    --------
    >>> from sps_workflow import Campaign, run
    >>> campaign = Campaign.from_dict(
    ...     {
    ...         "n": [25, 100],
    ...         "m": 20,
    ...         "replicates": 200,
    ...         "system": {"a": [-0.7], "b": [1.0]},
    ...         "input": {"kind": "white", "variance": 1.0},
    ...         "noise": {"laplace": {"kind": "laplace", "variance": 0.1}},
    ...     }
    ... )
    >>> cube = run(campaign, "first.zarr")
    >>> cube["coverage"].sel(noise="laplace", m=20).values.round(3).tolist()
    [0.93, 0.975]
    """
    from sps_workflow.cube.tree import as_tree

    if isinstance(campaign, str | os.PathLike):
        campaign = Campaign.from_file(campaign)
    if not isinstance(campaign, Campaign):
        raise TypeError("campaign must be a file's path or a Campaign; see Campaign.from_dict")
    if client is not None and workers is not None:
        raise InputError("give client or workers, not both")
    if progress and progress is not True and not callable(progress):
        raise TypeError("progress must be True, False or a function")
    workers, block_size = (None if k is None else operator.index(k) for k in (workers, block_size))

    def tell(runs: int, share: float, threads: int) -> None:
        if callable(progress):
            progress(runs, share)

    with progress_bar() if progress is True else nullcontext(tell) as told:
        cube, found = execute(campaign, out, client or workers, block_size, told, source)
    for line in found.warned():
        log.warning("%s", line)
    return as_tree(cube, found)


def execute(
    campaign: Campaign,
    out: Location,
    where: Place = None,
    block_size: int | None = None,
    progress: Progress | None = None,
    source: Location | None = None,
) -> tuple[Cube, Survey]:
    with Workers(where, once=True) as workers:
        return workers.execute(campaign, out, block_size, progress, source)


class Workers(ExitStack):
    """A number of local ones, a scheduler's address, a client or a profile.

    They start when they are first needed, and unless they are for `once`, they then stay.
    """

    def __init__(self, where: Place, *, once: bool = False) -> None:
        super().__init__()
        if isinstance(where, int) and not 1 <= where <= _MOST_WORKERS:
            raise InputError(f"--workers {where} is not valid; use 1 to {_MOST_WORKERS}")
        if isinstance(where, str | Profile):
            from sps_workflow.execution.clusters import reach

            where = self.enter_context(reach(where))
        self._where, self._once, self._started = where, once, self.enter_context(ExitStack())
        self._cluster: tuple[Client, Supervisor] | None = None

    def execute(
        self,
        campaign: Campaign,
        out: Location,
        block_size: int | None = None,
        progress: Progress | None = None,
        source: Location | None = None,
    ) -> tuple[Cube, Survey]:
        profile = self._where if isinstance(self._where, Profile) else None
        work = start_checked(campaign, out, block_size, profile, source=source)
        try:
            self._compute(work, progress or (lambda runs, share, threads: None))
        except (KeyboardInterrupt, ExecutionError):
            self._started.close()
            with suppress(ExecutionError):  # the first error is the one to report
                finish(work.cube)
            raise
        if self._once:
            self.close()
        return work.cube, finish(work.cube)

    def _compute(self, work: Work, progress: Progress) -> None:
        total, may_crash = sum(work.seconds.values()), work.cube.layout.campaign.functions()
        if self._where is None and total < _WORKER_START_SECONDS and not may_crash:
            progress(0, 0.0, 1)
            with one_thread(), Reminder("a block to be computed and stored") as reminder:
                for block, seconds in work.seconds.items():
                    compute_block(work.cube, block)
                    reminder.restart()
                    progress(work.found.todo[block], seconds / total, 1)
        elif work.seconds:
            from sps_workflow.execution.clusters import cluster_for
            from sps_workflow.execution.workers.dispatch import dispatch

            if not self._cluster:
                most = len(work.seconds) if self._once else math.inf
                self._cluster = self._started.enter_context(cluster_for(work, self._where, most))
            dispatch(work, *self._cluster, progress)
