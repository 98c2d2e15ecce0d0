"""Orthonormal bases for many small sets of signals, in whatever units."""

import math

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.compiler.jit import Out3, kernel
from sps_core.compiler.vectors import absolute_sum, dot, remove, scale_into, unit_scale
from sps_core.geometry.tolerances import SINGULAR


@kernel
def orthonormalise(rows: Out3) -> tuple[FloatArray, FloatArray]:
    """Gram-Schmidt in place, on each stack of rows. A row that adds nothing becomes zero.

    It gives the lower triangles L with rows before = L @ rows after, and each row's sine: the share
    of its length that the earlier ones leave, which is 0 if it adds nothing.
    """
    stacks, count, n = rows.shape
    triangles, sines = np.zeros((stacks, count, count)), np.zeros((stacks, count))
    for stack in range(stacks):
        for j in range(count):
            row = rows[stack, j]
            unit = unit_scale(absolute_sum(row) / n)
            scale_into(row, unit, row)
            whole = math.sqrt(dot(row, row))
            for _ in range(2):  # the second pass removes what rounding left in the first
                for i in range(j):
                    triangles[stack, j, i] += remove(row, rows[stack, i]) / unit
            left = math.sqrt(dot(row, row))
            if left > SINGULAR * whole:
                triangles[stack, j, j], sines[stack, j] = left / unit, left / whole
                scale_into(row, 1 / left, row)
            else:
                scale_into(row, 0.0, row)
    return triangles, sines


def inverses(triangles: FloatArray) -> FloatArray:
    """The maps from the rows before `orthonormalise` to those after it."""
    result = np.zeros(triangles.shape)
    with np.errstate(all="ignore"):
        for j, unit in enumerate(np.eye(triangles.shape[1])):
            pivot, left = triangles[:, j, j, None], unit - (triangles[:, j, None] @ result)[:, 0]
            result[:, j] = np.where(pivot > 0, left / pivot, 0.0)
    return result
