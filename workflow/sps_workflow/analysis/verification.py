"""A verdict on each of the paper's three theorems."""

import dataclasses
from collections import defaultdict

from sps_workflow.analysis import consistency, coverage, shape
from sps_workflow.analysis.evidence import gather
from sps_workflow.analysis.points import Where, held_cubes, points_of, select
from sps_workflow.analysis.tally import Verdicts
from sps_workflow.cube.tree import AnyCube, opened


def verify(
    cube: AnyCube,
    alpha: float = 0.001,
    tolerance: float = 0.01,
    *,
    where: Where = None,
) -> Verdicts:
    """Theorem 1 for each scenario, Theorem 2 for each noise and m, and Theorem 3 for each noise.

    Each method on trial also gets a verdict on its own claim in each scenario.
    A correct method is called contradicted anywhere in the cube with probability `alpha` at most.
    Support for Theorem 1 needs the coverage interval within `tolerance` of 1 - q/m. A swept
    cube has these at each point. `where` chooses among the points, and changes no verdict.
    """
    cubes = held_cubes(tree := opened(cube))
    chosen = set(points_of(select(tree, where)))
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
