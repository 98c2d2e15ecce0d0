"""What every way of running checks before it writes to the cube."""

import logging
import math

from sps_core.compiler.ahead import compiled_ahead
from sps_core.compiler.jit import compile_module
from sps_workflow.campaign import Campaign
from sps_workflow.cube.storage import Location
from sps_workflow.execution.batch.profile import Profile
from sps_workflow.execution.batch.systems import system_for
from sps_workflow.execution.planning.costs import late_modules
from sps_workflow.execution.planning.forecast import worker_memory
from sps_workflow.execution.planning.preparation import RaceError, Work, prepare, start

log = logging.getLogger(__name__)


def start_checked(
    campaign: Campaign,
    out: Location,
    block_size: int | None,
    profile: Profile | None,
    *,
    dry_run: bool = False,
    source: Location | None = None,
) -> Work:
    """`start`, unless the profile's jobs are too small for the work. A dry run writes nothing."""
    time_limit = profile.working_seconds if profile else math.inf
    with compiled_ahead(modules := late_modules(campaign)):
        work = prepare(campaign, out, block_size, time_limit, source)
        for module in modules if work.seconds and not dry_run else ():
            compile_module(module)  # or else every worker would, and with no sign of it
    if profile and work.seconds:
        system_for(profile).check_memory(worker_memory(work.cube.layout))
    if block_size and work.previous and block_size not in work.cube.layout.block_sizes.values():
        log.warning(
            "--block-size %d has no effect, since %s keeps the blocks that it was created with",
            block_size,
            work.cube.storage.name,
        )
    if not dry_run:
        try:
            work.begin()
        except RaceError:
            return start(campaign, out, block_size, time_limit, source)
    return work
