"""How many replicates give every share a 95 % interval of a chosen half-width.

A pilot with another seed decides, so the number does not depend on the runs that it is for, and
their verdicts keep their level.
"""

import math
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sps_workflow.campaign import Campaign, design_of
from sps_workflow.campaign.definition import rewritten
from sps_workflow.cube.storage import Location, Storage
from sps_workflow.cube.store import read_root
from sps_workflow.cube.tree import as_tree
from sps_workflow.errors import InputError
from sps_workflow.execution.running import execute
from sps_workflow.measures import SHARES
from sps_workflow.searching.figures import Figure
from sps_workflow.searching.rounds import without_cautions
from sps_workflow.searching.space import other_seed, resized
from sps_workflow.significance import rounded_up

_PILOT = 100, 2000  # the fewest and the most replicates
_NARROWEST = 1e-4


def with_precision(campaign: Campaign, half_width: float, cubes: Sequence[Location]) -> Campaign:
    """A table that gives its own replicates keeps them, and none of the `cubes` loses any."""
    if not _NARROWEST <= half_width < 0.5:
        raise InputError(
            f"--precision {half_width} is not valid; give a half-width from {_NARROWEST:g} to 0.5"
        )
    design, values = design_of(campaign), campaign.to_dict()
    probe = design_of(rewritten(campaign, values | {"replicates": campaign.replicates - 1}))
    following = {name for name, count in design.counts.items() if count != probe.counts[name]}
    size = int(np.clip(0.05 / half_width**2, *_PILOT))
    keys = resized(campaign, size, following) | {"seed": other_seed(campaign.seed, "pilot")}
    with tempfile.TemporaryDirectory() as folder, without_cautions():
        cube = as_tree(*execute(rewritten(campaign, keys), Path(folder, "pilot")))
        names = [name for name in SHARES if name in cube.dataset and cube[name].notnull().any()]
        names += [label for label, claim in design.claims.items() if claim.has_share]
        figures = [Figure(campaign, name, {}) for name in names]
        figures += [Figure(campaign, "statistic_mean", {"statistic": k}) for k in design.statistics]
        tables = [own.read(cube) for own in figures if own.counts <= following]
    needed = 0.0
    for table in (own[own["trials"] > 0] for own in tables):
        share, trials = table["value"].to_numpy(), table["trials"].to_numpy()
        # One standard error nearer to a half, and even a share of 0 may be one in so many.
        share = np.minimum(share, 1 - share)
        share = np.minimum(0.5, share + np.sqrt(share * (1 - share) / trials) + 1 / trials)
        counts = (1.96**2 * share * (1 - share) / half_width**2 + 1 / half_width) * size / trials
        needed = max(needed, counts.max(initial=0.0))
    fixed = [count for name, count in design.counts.items() if name not in following]
    roots = filter(None, (read_root(Storage(own)) for own in cubes))
    stored = [root["attributes"]["campaign"]["replicates"] for root in roots]
    replicates = max(rounded_up(math.ceil(needed)), *fixed, *stored, 1)
    return rewritten(campaign, values | {"replicates": replicates})
