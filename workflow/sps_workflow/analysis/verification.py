"""A verdict on each of the paper's three theorems."""

import xarray as xr

from sps_workflow.analysis import consistency, coverage, shape
from sps_workflow.analysis.evidence import gather
from sps_workflow.analysis.verdict import Verdict
from sps_workflow.cube.storage import Location
from sps_workflow.cube.tree import campaign_of, open_cube
from sps_workflow.errors import InputError


def verify(
    cube: xr.DataTree | Location, alpha: float = 0.001, tolerance: float = 0.01
) -> list[Verdict]:
    """Theorem 1 for each scenario, Theorem 2 for each noise and m, and Theorem 3 for each noise.

    A correct method is called contradicted anywhere in the cube with probability `alpha` at most.
    Support for Theorem 1 needs the coverage interval within `tolerance` of 1 - q/m.
    """
    for name, value in (("alpha", alpha), ("tolerance", tolerance)):
        if not 0 < value < 1:
            raise InputError(f"--{name} {value} is not valid; use a value between 0 and 1")
    tree = cube if isinstance(cube, xr.DataTree) else open_cube(cube)
    campaign = campaign_of(tree)
    first = coverage.verdicts(tree, campaign, alpha, tolerance)
    evidence = {label: gather(tree, campaign, label, first) for label in campaign.noise}
    return [
        *first,
        *consistency.verdicts(tree, campaign, evidence),
        *shape.verdicts(tree, campaign, evidence),
    ]
