"""What a campaign will take, before it is run."""

import itertools
import math
import operator
from typing import Any

from sps_workflow.campaign import Campaign
from sps_workflow.cube.layout import Layout
from sps_workflow.cube.survey import SUMMARY
from sps_workflow.execution.planning.preparation import lay_out
from sps_workflow.measures import MEASURES
from sps_workflow.measures.runs import clopper_pearson

_START_SECONDS = 3.0  # starting the workers and writing the summary
_SECONDS_PER_FILE = 0.001
_WORKER_BYTES = 450e6  # Python with its libraries and kernels, and the Dask process that minds it
_MEMORY_STEP = 50_000_000  # block sizes come from timings, and should not move the figure


def worker_memory(layout: Layout) -> int:
    """The bytes that one worker needs, apart from what a user's own functions take."""
    campaign = layout.campaign
    n, m, d = max(campaign.n), max(campaign.m), len(layout.parameters)
    arrays = 8 * n * (4 * d + 10) + n * max(m, 64) / 4 + 200 * max(layout.block_sizes.values())
    return _MEMORY_STEP * math.ceil((_WORKER_BYTES + arrays) / _MEMORY_STEP)


def plan(campaign: Campaign, cores: int, block_size: int | None = None) -> dict[str, Any]:
    layout, costs = lay_out(campaign, block_size=block_size, testing_seconds=1.0)
    scenarios, d = layout.scenarios, len(layout.parameters)
    seconds = size = 0.0
    files = 2 * len(SUMMARY) + 60
    folders = (len(layout.shape) + 1) * len(SUMMARY) + 60
    per_variable = sum(itertools.accumulate(layout.shape, operator.mul))  # one for each axis' value
    for name, measure in MEASURES.items():
        runs = measure.replicates(campaign)
        seconds += sum(runs * costs.seconds(name, scenario) for scenario in scenarios if runs)
        files += len(scenarios) * layout.block_count(name) * (len(measure.variables) + 1)
        if runs:
            nested = sum(variable.per_parameter for variable in measure.variables)
            folders += per_variable * (len(measure.variables) + 1)
            folders += nested * len(scenarios) * layout.block_count(name)
        # Floats hardly compress, and small integers take about a byte and a half.
        per_run = sum(
            8 * d**v.per_parameter if v.dtype == "float64" else 1.5 for v in measure.variables
        )
        size += len(scenarios) * runs * per_run
    seconds += files * _SECONDS_PER_FILE
    nominal = min(1 - campaign.q(m) / m for m in campaign.m)
    low, high = clopper_pearson(round(nominal * campaign.replicates), campaign.replicates)
    return {
        "scenarios": len(scenarios),
        **{
            name: len(scenarios) * measure.replicates(campaign)
            for name, measure in MEASURES.items()
        },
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
