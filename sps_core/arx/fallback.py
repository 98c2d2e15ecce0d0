"""How much work the points that the fast kernels leave undecided may cause."""

import math
from typing import NamedTuple


class Fallback(NamedTuple):
    """Points beyond these limits stay `UNSETTLED`. By default every point gets its rank."""

    most_evaluated: int | None = None  #: one by one, of those that rows leave open
    most_skipped: int = 0  #: if no more than these are left open, they stay so
    most_careful: float = math.inf  #: of those that single points leave open too
