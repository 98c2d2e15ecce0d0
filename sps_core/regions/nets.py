"""Scrambled Sobol points.

They are those of `scipy.stats.qmc.Sobol`, whose import takes longer than most regions do. Made
here, they also stay the same when SciPy changes its scrambling, so stored runs still replay.
"""

import numpy as np

from sps_core.arrays import IntArray

BITS = 30

#: From the second axis on: a primitive polynomial's bits, and then the first direction numbers, of
#: Joe and Kuo, SIAM J. Sci. Comput. 30 (2008).
_TABLE = """
    3 1; 7 1 3; 11 1 3 1; 13 1 1 1; 19 1 1 3 3; 25 1 3 5 13; 37 1 1 5 5 17; 41 1 1 5 5 5;
    47 1 1 7 11 19; 55 1 1 5 1 1; 59 1 1 1 3 11; 61 1 3 5 5 31; 67 1 3 3 9 7 49;
    91 1 1 1 15 21 21; 97 1 3 1 13 27 49; 103 1 1 1 15 7 5; 109 1 3 1 15 13 25;
    115 1 1 5 5 19 61; 131 1 3 7 11 23 15 103; 137 1 3 7 13 13 15 69; 143 1 1 3 13 7 35 63;
    145 1 3 5 9 1 25 53; 157 1 3 1 13 9 35 107; 167 1 3 1 5 27 61 31; 171 1 1 5 11 19 41 61;
    185 1 3 5 3 3 13 69; 191 1 1 7 13 1 19 1; 193 1 3 7 5 13 19 59; 203 1 1 3 9 25 29 41;
    211 1 3 5 13 23 1 55; 213 1 3 7 3 13 59 17; 229 1 3 1 3 5 53 69
"""


def sobol_net(axes: int, power: int, rng: np.random.Generator) -> IntArray:
    """2^power points in up to 33 dimensions, as whole numbers below 2^BITS."""
    own, places = rng.spawn(1)[0], np.arange(BITS)
    shift = own.integers(2, size=(axes, BITS), dtype=np.uint32) @ (1 << places)
    mixing = np.tril(own.integers(2, size=(axes, BITS, BITS), dtype=np.uint32), -1)
    digits = _directions(axes)[:, None, :power] >> places[::-1, None] & 1  # the greatest first
    steps = (1 << places[::-1]) @ ((digits + mixing @ digits) & 1)
    points = shift[None]
    for step in steps.T:  # in the order of the Gray code, which doubles by reflection
        points = np.concatenate([points, points[::-1] ^ step])
    return np.asarray(points, dtype=np.int64)


def _directions(axes: int) -> IntArray:
    rows = [[1] * BITS]
    for line in _TABLE.split(";")[: axes - 1]:
        polynomial, *numbers = map(int, line.split())
        degree = len(numbers)
        while len(numbers) < BITS:
            following = numbers[-degree]
            for back in range(1, degree + 1):
                following ^= (polynomial >> (degree - back) & 1) * numbers[-back] << back
            numbers.append(following)
        rows.append(numbers)
    return np.asarray(np.array(rows) << np.arange(BITS)[::-1], dtype=np.int64)
