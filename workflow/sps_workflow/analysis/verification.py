"""A verdict on each of the paper's three theorems."""

import dataclasses
from collections import defaultdict

import numpy as np

from sps_workflow.analysis import consistency, coverage, shape
from sps_workflow.analysis.evidence import gather
from sps_workflow.analysis.points import Where, plain_cubes, points_of, select
from sps_workflow.analysis.tally import Verdicts
from sps_workflow.campaign.scenario import PLAIN_AXES
from sps_workflow.cube.tree import AnyCube, opened
from sps_workflow.errors import InputError


def verify(
    cube: AnyCube,
    alpha: float = 0.001,
    tolerance: float = 0.01,
    *,
    where: Where = None,
) -> Verdicts:
    """Theorem 1 for each scenario, Theorem 2 for each noise and m, and Theorem 3 for each noise.

    Each method on trial also gets a verdict in each scenario, by the rules of Theorem 1.
    A correct method is called contradicted anywhere in the cube with probability `alpha` at most.
    Support for Theorem 1 needs the coverage interval within `tolerance` of 1 - q/m. A swept
    cube has these at each point. `where` chooses among the points, and changes no verdict.
    """
    for name, value in (("alpha", alpha), ("tolerance", tolerance)):
        if not 0 < value < 1:
            raise InputError(f"--{name} {value} is not valid; use a value between 0 and 1")
    tree = opened(cube)
    if lost := [name for name in PLAIN_AXES if name not in tree.dims]:
        raise InputError(f"the tree has lost the dimension {lost[0]}; select with a list of values")
    if "methods" in tree.children and not np.any(tree.coords["offset"].values == 0):
        raise InputError("the tree has lost the offset 0, on which the methods' verdicts rest")
    chosen, held = (
        set(points_of(select(tree, where))),
        {k: tree.coords[k].values.tolist() for k in PLAIN_AXES},
    )
    cubes = [own._replace(campaign=own.campaign.reordered(held)) for own in plain_cubes(tree)]
    first = defaultdict(list)
    for verdict in coverage.verdicts(cubes, alpha, tolerance):
        first[tuple(verdict.point.items())].append(verdict)
    result = []
    for point, plain, campaign in (own for own in cubes if own.point in chosen):
        evidence = {label: gather(plain, campaign, label, first[point]) for label in campaign.noise}
        result += first[point]
        for theorem in (consistency, shape):
            found = theorem.verdicts(plain, campaign, evidence)
            result += [dataclasses.replace(verdict, point=dict(point)) for verdict in found]
    return Verdicts(sorted(result, key=lambda verdict: verdict.theorem))
