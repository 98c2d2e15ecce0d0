"""What a campaign will take, before it is run."""

import itertools
import math
import operator
from typing import Any

from sps_workflow.campaign import Campaign
from sps_workflow.cube.layout import Layout, run_dimensions
from sps_workflow.cube.source import Source
from sps_workflow.cube.storage import Location
from sps_workflow.cube.survey import summary_of
from sps_workflow.execution.planning.continuity import check_continuity
from sps_workflow.execution.planning.preparation import lay_out
from sps_workflow.measures import present
from sps_workflow.significance import clopper_pearson

_START_SECONDS = 3.0  # starting the workers and writing the summary
_SECONDS_PER_FILE = 0.001
_WORKER_BYTES = 450e6  # Python with its libraries and kernels, and the Dask process that minds it
_MEMORY_STEP = 50_000_000  # block sizes come from timings, and should not move the figure


def worker_memory(layout: Layout) -> int:
    """The bytes that one worker needs, apart from what a user's own functions take."""
    campaign = layout.campaign
    n, m, d = max(campaign.n), max(campaign.m), len(layout.orders["parameter"])
    arrays = 8 * n * (4 * d + 10) + n * max(m, 64) / 4 + 200 * max(layout.block_sizes.values())
    # Methods take eight copies of the record, and chunks with room for offsets.
    if layout.design.method_replicates:
        arrays += 64 * n * (d + 4) + 1500 * layout.block_size("methods")
    uses = {"methods": bool(campaign.method), "proofs": bool(campaign.proof)}
    arrays += max(design.system.needs(n, m, **uses).bytes for design in layout.designs)
    return _MEMORY_STEP * math.ceil((_WORKER_BYTES + arrays) / _MEMORY_STEP)


def plan(
    campaign: Campaign, cores: int, block_size: int | None = None, source: Location | None = None
) -> dict[str, Any]:
    """The runs and their time leave out those that `source` has."""
    donor = None if source is None else Source(source, campaign)
    earlier = donor.layout if donor else None
    layout, costs = lay_out(campaign, None, block_size, testing_seconds=1.0, source=earlier)
    if donor:
        check_continuity(layout, donor.cube)
    scenarios = layout.scenarios
    seconds, size, totals = 0.0, 0.0, {}
    files = 2 * len(summary_of(layout)) + 60
    folders = (len(layout.shape) + 1) * len(summary_of(layout)) + 60
    for name, measure in layout.measures.items():
        parts = layout.parts(name)
        counts = {part: measure.of(part).replicates(layout.design) for part in parts}
        runs, variables = sum(counts.values()), present(measure.variables, layout.designs)
        totals[name] = len(scenarios) * runs
        places = itertools.product(scenarios if runs else (), parts)
        seconds += sum(counts[part] * costs.seconds(name, at, part) for at, part in places)
        files += len(scenarios) * layout.block_count(name) * (len(variables) + 1)
        for variable in (measure.status, *variables) if runs else ():
            counts = {
                "replicate": layout.block_count(name) // len(parts),
                measure.split: len(parts),
            }
            levels = [*layout.shape, *(counts.get(d, 1) for d in run_dimensions(variable))][:-1]
            folders += sum(itertools.accumulate(levels, operator.mul))  # one for each index
        for variable in variables:
            # Floats hardly compress, and small integers take about a byte and a half.
            spanned = (d for d in variable.along if d != measure.split)
            values = totals[name] * math.prod(len(layout.shown[d]) for d in spanned)
            size += values * (8 if variable.dtype == "float64" else 1.5)
    for block in layout.all_blocks() if donor else ():
        if donor and (copied := donor.count(layout, block)):
            totals[block.measure] -= copied
            seconds = max(
                0.0, seconds - copied * costs.seconds(block.measure, block.scenario, block.part)
            )
    seconds += files * _SECONDS_PER_FILE
    nominal = min(1 - layout.design.q(m) / m for m in campaign.m)
    low, high = clopper_pearson(round(nominal * campaign.replicates), campaign.replicates)
    return {
        "scenarios": len(scenarios),
        **totals,
        "core_hours": seconds / 3600,
        "cores": cores,
        "seconds": _START_SECONDS + seconds / cores,
        "worker_memory_bytes": worker_memory(layout),
        "cube_bytes": math.ceil(size + 500 * files),
        "files": files,
        "folders": folders,
        "block_sizes": layout.block_sizes,
        "coverage_interval_width": high - low,
    }
