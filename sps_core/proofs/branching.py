"""Branch and bound within one table, of the contraction or of the near field.

A cell is dropped only when it is proved empty, and every other leaf is returned with its ceilings.
So the rules for splitting and for stopping decide how tight the result is, and nothing else.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from sps_core.arrays import BoolArray, FloatArray
from sps_core.compiler.jit import Bools2, Floats1, Floats2, Floats3, helper, kernel, short_loops
from sps_core.proofs import near
from sps_core.proofs.cells import Cells, distances, support, tighten, wall_range
from sps_core.proofs.geometry import Geometry
from sps_core.proofs.near import Table as Near
from sps_core.proofs.near import ceilings as near_ceilings
from sps_core.proofs.quadrics import ceilings as quadric_ceilings

_STALE = 0.4  # of the blame, on the remainder


class Table(NamedTuple):
    """What gives each copy's ceiling over a box. One of the two kinds has no copies."""

    near_field: near.Table
    forms: FloatArray
    rests: FloatArray

    @classmethod
    def of_near_field(cls, table: near.Table) -> Self:
        return cls(table, np.empty((0, 0, 0)), np.empty(0))

    @classmethod
    def of_quadrics(cls, forms: FloatArray, rests: FloatArray) -> Self:
        return cls(near.Table(*(np.empty([0] * axes) for axes in (3, 3, 2, 1, 1))), forms, rests)

    @property
    def bytes(self) -> int:
        return self.near_field.grams.nbytes + self.forms.nbytes


class Refinement(NamedTuple):
    leaves: Cells
    candidates: FloatArray  #: points that seem to lie in the region, beyond what was found
    stale: bool  #: the table is too far from some leaves to settle them
    tested: int


def refine(
    geometry: Geometry,
    table: Table,
    cells: Cells,
    q: int,
    found: FloatArray,
    goals: FloatArray,
    allowances: FloatArray,
    most: int,
) -> Refinement:
    """Split until no top exceeds its goal, or a candidate by its allowance; or for `most` cells."""
    limits = geometry.directions, geometry.walls, float(geometry.freedom), near.slack(geometry)
    aims = q, found, goals, allowances, most
    arguments = (*table.near_field, table.forms, table.rests, *cells, *limits, *aims)
    boxes, tops, bases, alive, candidates, stale, tested = _refine(*arguments)
    leaves = Cells(boxes, tops, bases, alive)
    return Refinement(leaves, candidates[~np.isnan(candidates[:, 0])], stale, tested)


@kernel
def _refine(
    grams: Floats3,
    along: Floats3,
    norms: Floats2,
    origin: Floats1,
    kappas: Floats1,
    forms: Floats3,
    rests: Floats1,
    first_boxes: Floats3,
    first_tops: Floats2,
    first_bases: Floats1,
    first_alive: Bools2,
    directions: Floats2,
    walls: Floats2,
    freedom: float,
    slack: float,
    q: int,
    found: Floats1,
    first_goals: Floats1,
    allowances: Floats1,
    most: int,
) -> tuple[FloatArray, FloatArray, FloatArray, BoolArray, FloatArray, bool, int]:
    """One array holds the stack, from its start, and the leaves, from its end."""
    short_loops()
    table, (given, copies) = Near(grams, along, norms, origin, kappas), first_alive.shape
    d = directions.shape[1]
    room = given + most + 2
    boxes, tops = np.empty((room, 2, d)), np.empty((room, 2 * d + 1))
    cells = Cells(boxes, tops, np.empty(room), np.empty((room, copies), np.bool_))
    for cell in range(given):
        _transfer((first_boxes, first_tops, first_bases, first_alive), cell, cells, cell)
    goals, best, candidates = first_goals.copy(), found.copy(), np.full((2 * d + 1, d), math.nan)
    out, blame = np.empty((copies, d + 3)), np.empty(d + 1)
    point, largest = np.empty(d), np.empty(q)
    height, leaves, tested, stale = given, room, 0, False
    while height:
        cell = height = height - 1
        box, top, alive = boxes[cell], tops[cell], cells.alive[cell]
        # A given cell answers to the goals that are known to hold, so that every call gets further.
        fresh, given = cell < given, min(given, cell)
        axis = -1
        if tested < most and _is_open(top, first_goals if fresh else goals):
            tested += 1
            radius, nearest = math.inf, distances(box)[0]
            for wall in walls:
                radius = radius if wall_range(box, wall)[1] >= 0 else -math.inf
            tighten(top, box, radius, directions, found, point)
            if _is_open(top, first_goals if fresh else goals):
                if len(forms):
                    quadric_ceilings(forms, rests, box, alive, out)
                else:
                    near_ceilings(table, box, freedom, slack, alive, out)
                inner = _qth_largest(out, 1, alive, largest)
                floor = math.inf  # no point within this radius can raise an objective
                for j in range(len(top)):
                    floor = min(floor, found[j]) if top[j] > found[j] else floor
                cells.bases[cell] = max(cells.bases[cell], floor)
                for r in range(len(alive)):
                    alive[r] = alive[r] and out[r, 0] >= max(nearest, cells.bases[cell])
                radius = max(_qth_largest(out, 0, alive, largest), cells.bases[cell])
                tighten(top, box, radius, directions, found, point)
                for j in range(len(top) if inner > nearest else 0):
                    if top[j] > best[j]:
                        value = _propose(j, box, inner, directions, walls, point)
                        if value > best[j] + allowances[j] / 16:
                            best[j], goals[j] = value, max(goals[j], value + allowances[j])
                            for s in range(d):
                                candidates[j, s] = point[s]
                if _is_open(top, first_goals if fresh else goals):
                    axis = _worst_axis(out, alive, box, walls, blame)
                    stale = stale or axis == d
        if 0 <= axis < d:
            _transfer(cells, cell, cells, cell + 1)
            boxes[cell, 1, axis] = boxes[cell + 1, 0, axis] = (box[0, axis] + box[1, axis]) / 2
            height += 2
        elif top[0] > -math.inf:
            leaves -= 1
            _transfer(cells, cell, cells, leaves)
    rest = boxes[leaves:], tops[leaves:], cells.bases[leaves:], cells.alive[leaves:]
    return rest[0], rest[1], rest[2], rest[3], candidates, stale, tested


@helper
def _transfer(
    source: tuple[FloatArray, FloatArray, FloatArray, BoolArray], cell: int, target: Cells, to: int
) -> None:
    short_loops()
    boxes, tops, bases, alive = source
    for s in range(boxes.shape[2]):
        target.boxes[to, 0, s], target.boxes[to, 1, s] = boxes[cell, 0, s], boxes[cell, 1, s]
    for j in range(tops.shape[1]):
        target.tops[to, j] = tops[cell, j]
    for r in range(alive.shape[1]):
        target.alive[to, r] = alive[cell, r]
    target.bases[to] = bases[cell]


@helper
def _is_open(top: FloatArray, goals: FloatArray) -> bool:
    short_loops()
    result = False
    for j in range(len(top)):
        result |= top[j] > goals[j]
    return result


@helper
def _qth_largest(out: FloatArray, column: int, alive: BoolArray, largest: FloatArray) -> float:
    """Among the copies that are alive; -inf if they are too few."""
    short_loops()
    for place in range(len(largest)):
        largest[place] = -math.inf
    for r in range(len(alive)):
        place = len(largest) - 1
        if alive[r] and out[r, column] > largest[place]:
            while place and largest[place - 1] < out[r, column]:
                largest[place] = largest[place - 1]
                place -= 1
            largest[place] = out[r, column]
    return float(largest[-1])


@helper
def _propose(
    j: int,
    box: FloatArray,
    radius: float,
    directions: FloatArray,
    walls: FloatArray,
    point: FloatArray,
) -> float:
    """Find a good `point` for objective j in the box and the ball; -inf if it is beyond a wall."""
    short_loops()
    value = 0.0
    if j:
        support(directions[j - 1], box, radius, point)
        for s in range(len(point)):
            value += directions[j - 1, s] * point[s]
    else:  # from the nearest point towards the farthest corner
        least, most = distances(box)
        share = min(1.0, (radius - least) / (most - least))
        for s in range(len(point)):
            nearest = min(max(0.0, box[0, s]), box[1, s])
            farthest = box[0, s] if -box[0, s] > box[1, s] else box[1, s]
            point[s] = nearest + share * (farthest - nearest)
            value += point[s] ** 2
        value = math.sqrt(value)
    for wall in walls:
        level = wall[-1] - 1e-6 * (1 + abs(wall[-1]))
        for i in range(len(wall) - 1):
            level += wall[i] * point[i]
        value = value if level > 0 else -math.inf
    return value


@helper
def _worst_axis(
    out: FloatArray, alive: BoolArray, box: FloatArray, walls: FloatArray, blame: FloatArray
) -> int:
    """The axis that adds most to the ceilings, or d if the table's remainder does."""
    short_loops()
    d, count, widths = box.shape[1], 1e-9, 1e-300
    for s in range(d + 1):
        blame[s] = 0.0
    for r in range(len(alive)):
        total = 0.0
        for s in range(d + 1 if alive[r] else 0):
            total += out[r, 2 + s]
        if 0 < total < math.inf:  # each copy has one vote, so that no extreme one decides
            count += 1
            for s in range(d + 1):
                blame[s] += out[r, 2 + s] / total
    if blame[d] > _STALE * count:
        return int(d)
    for s in range(d):
        widths += box[1, s] - box[0, s]
    worst = 0
    for s in range(d):
        weight = 0.15
        for wall in walls:  # a cell that a wall cuts is loose by its thickness across the wall
            weight += abs(wall[s]) if s < len(wall) - 1 and wall_range(box, wall)[0] < 0 else 0.0
        blame[s] = blame[s] / count + weight * (box[1, s] - box[0, s]) / widths
        worst = s if blame[s] > blame[worst] else worst
    return worst
