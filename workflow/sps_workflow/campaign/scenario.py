"""A scenario is one value on each of a campaign's axes: its sweeps, and then noise, n and m."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, Self

Value = str | int | float

#: The name and the value of each sweep. A campaign without sweeps has one point, which is empty.
Point = tuple[tuple[str, Value], ...]

#: The axes of every campaign, after its sweeps.
PLAIN_AXES = ("noise", "n", "m")


def describe(coordinates: Iterable[tuple[str, Any]]) -> str:
    """A whole number reads the same as an int and as a float, as it is the same coordinate."""
    return ", ".join(
        f"{name} = {str(value).removesuffix('.0') if isinstance(value, float) else value}"
        for name, value in coordinates
    )


def as_keys(coordinates: Mapping[str, Any]) -> dict[str, Any]:
    """For JSON and CSV, where infinity would otherwise be left blank."""
    return {name: "inf" if value == math.inf else value for name, value in coordinates.items()}


class Scenario(tuple[Value, ...]):
    """Its values, in the order of the axes."""

    noise: str
    n: int
    m: int
    point: Point

    def __new__(cls, noise: str, n: int, m: int, point: Point = ()) -> Self:
        scenario = super().__new__(cls, (*(value for _, value in point), noise, n, m))
        scenario.noise, scenario.n, scenario.m, scenario.point = noise, n, m, point
        return scenario

    @classmethod
    def of(cls, coordinates: Mapping[str, Any]) -> Self:
        point = tuple(item for item in coordinates.items() if item[0] not in PLAIN_AXES)
        return cls(coordinates["noise"], coordinates["n"], coordinates["m"], point)

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.noise, self.n, self.m, self.point

    def _asdict(self) -> dict[str, Value]:
        return dict(self.point) | {"noise": self.noise, "n": self.n, "m": self.m}

    def __str__(self) -> str:
        return f"{self.noise}, {describe([('n', self.n), ('m', self.m), *self.point])}"
