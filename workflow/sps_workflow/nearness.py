"""Numbers that differ only by rounding, as 0.3 does from what `numpy.arange` gives for it."""

import math
from collections.abc import Sequence
from typing import Any


def nearest(value: Any, stored: Sequence[Any]) -> Any:
    """The one of `stored` that is meant by `value`; or else `value` itself."""
    numbers = [own for own in stored if type(own) in (int, float)]
    if type(value) not in (int, float) or value in numbers or not numbers:
        return value
    scale = max(map(abs, numbers))

    def is_near(own: float) -> bool:
        is_zero = not (own and value) and 1e-18 * scale < abs(own - value) < 1e-15 * scale
        is_rounded = float in (type(own), type(value)) and math.isclose(own, value, rel_tol=1e-14)
        return is_zero or is_rounded

    near = list(filter(is_near, numbers))
    return near[0] if len(near) == 1 else value
