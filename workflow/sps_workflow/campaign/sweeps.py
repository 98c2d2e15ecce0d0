"""Sweeps. A point of them is the plain campaign with their keys replaced, and nothing more."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

from sps_workflow.campaign.scenario import Point, Value
from sps_workflow.errors import choices
from sps_workflow.settings import is_label, misplaced, shown

Key = tuple[str, ...]
Labels = dict[str, list[str]]  #: of the noises, the methods and the statistics

MOST_POINTS = 10_000
_MOST_SWEEPS = 8
_UNSWEPT = "name", "seed", "confidence", "n", "m", "replicates"

#: What a cube, its tables and its verdicts already name. A test keeps this complete.
_TAKEN = re.compile(
    r"noise|n|m|q|nominal|replicate|parameter|status|runs|regions|records|sample_.*|estimate|extent"
    r"|margin(_ratio.*)?|radius(_median)?|volume(_error|_median)?|inflation(_mean.*)?"
    r"|inflated_.*|(f_)?ellipsoid_.*|coverage(_low|_high)?|true_rank|truncated|clipped|contained"
    r"|.*_count|.*_share|theorem|verdict|reason|details|measure|error|matches"
    r"|methods?|method_.*|offset|p_value|power(_se|_limit|_difference(_se)?)?|against"
    r"|(f_)?volume_ratio.*|proofs|proved_.*|(found|searched)_extent|tight"
    r"|tolerance|drop|indexers",  # these are arguments of xarray's `sel`
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Sweep:
    """A table `[sweep.NAME]`, which adds the dimension NAME to the cube.

    A point of the sweeps is the plain campaign with their keys replaced. Several sweeps multiply.
    """

    #: Of its keys. Their names are the user's, so it is no `Section` and has no `model_fields`.
    descriptions: ClassVar[dict[str, str]] = {
        "values": "The coordinate: numbers or texts, all different. It may be left out if the "
        "sweep has one key, whose values are such.",
        "KEY": "A list of what that key of the campaign is at each value. Any key but a `kind` "
        "under `system`, `input`, `noise.LABEL`, `model`, `controller`, `method.LABEL` or "
        "`statistic.LABEL.arguments` can be swept, and so can `region.max_pole`.",
    }

    values: list[Value]  #: its coordinate
    keys: dict[Key, list[Any]]  #: what each key is, at each of the values

    @classmethod
    def parse(cls, name: str, table: Any, labels: Labels) -> Self:
        """Raises ValueError, with a message that starts with the key at fault."""
        place = f"sweep.{name}"
        if not re.fullmatch(r"[A-Za-z]\w{0,63}", name, re.ASCII):
            raise ValueError(
                f"sweep.{shown(name)} cannot name a dimension; use up to 64 letters, digits and "
                "underscores, with a letter first"
            )
        if _TAKEN.fullmatch(name):
            raise ValueError(f"{place} has a name that the cube already uses; choose another")
        if not isinstance(table, dict):
            remedy = misplaced(["sweep", name], table, _UNSWEPT)
            remedy = remedy or f"is not valid; write a table, [{place}]"
            raise ValueError(f"{place} = {shown(table)} {remedy}")
        keys = dict(leaves({key: value for key, value in table.items() if key != "values"}))
        if not keys:
            raise ValueError(f"{place} changes nothing; add a key, such as input.variance = [1, 2]")
        for key, column in keys.items():
            check_key(f"{place}.{'.'.join(key)}", key, column, labels)
        if "values" not in table and (len(keys) > 1 or _coordinate(*keys.values()) is None):
            raise ValueError(f"{place}.values is missing; give a number or a text for each point")
        given = table.get("values", next(iter(keys.values())))
        if (values := _coordinate(given)) is None:
            raise ValueError(
                f"{place}.values = {shown(given)} is not valid; give a list of numbers, or of texts"
            )
        if len(set(values)) < len(values):
            raise ValueError(f"{place}.values = {shown(given)} holds a value twice; remove one")
        for key, column in keys.items():
            if len(column) != len(values):
                raise ValueError(
                    f"{place}.{'.'.join(key)} has {len(column)} entries, and values has "
                    f"{len(values)}; give one for each value"
                )
        return cls(values, keys)

    @cached_property
    def _positions(self) -> dict[Value, int]:
        return {value: position for position, value in enumerate(self.values)}

    def at(self, value: Value) -> dict[Key, Any]:
        return {key: column[self._positions[value]] for key, column in self.keys.items()}

    def reordered(self, values: list[Value]) -> "Sweep":
        order = [self._positions[value] for value in values]
        keys = {key: [column[i] for i in order] for key, column in self.keys.items()}
        return Sweep([self.values[i] for i in order], keys)

    def twins(self) -> tuple[Value, Value] | None:
        first: dict[str, Value] = {}
        pairs = ((value, first.setdefault(repr(self.at(value)), value)) for value in self.values)
        return next((pair for pair in pairs if pair[0] != pair[1]), None)

    def touches(self, table: Key) -> bool:
        return any(key[: len(table)] == table for key in self.keys)


@dataclass(frozen=True)
class Sweeps:
    base: dict[str, Any]  #: the file's other keys, which need not make a whole campaign
    by_name: dict[str, Sweep]

    @classmethod
    def parse(cls, base: dict[str, Any], tables: Any) -> Self:
        if not isinstance(tables, dict):
            raise ValueError(f"sweep = {shown(tables)} is not valid; write tables, [sweep.NAME]")
        labels = labels_in(base)
        sweeps = {name: Sweep.parse(name, table, labels) for name, table in tables.items()}
        points = math.prod(len(sweep.values) for sweep in sweeps.values())
        if points > MOST_POINTS or len(sweeps) > _MOST_SWEEPS:
            raise ValueError(
                f"sweep has {points:,} points in {len(sweeps)} sweeps, past the limit of "
                f"{MOST_POINTS:,} points and {_MOST_SWEEPS} sweeps; split the campaign"
            )
        for (one, first), (other, second) in itertools.combinations(sweeps.items(), 2):
            if one.lower() == other.lower():
                raise ValueError(f"sweep.{other} differs from sweep.{one} only by case; rename it")
            shared = [
                k for a, b in ((first, second), (second, first)) for k in a.keys if b.touches(k)
            ]
            if shared:
                raise ValueError(
                    f"sweep.{one} and sweep.{other} both set {'.'.join(shared[0])}; keep it in one"
                )
        return cls(base, sweeps)

    def points(self, table: Key = ()) -> list[Point]:
        """Every point, or just enough of them to show each form of this table."""
        lines = [
            [(name, value) for value in sweep.values[: None if sweep.touches(table) else 1]]
            for name, sweep in self.by_name.items()
        ]
        return list(itertools.product(*lines))

    def plain(self, point: Point) -> dict[str, Any]:
        """The keys of the campaign at this point."""
        values = self.base
        for name, value in point:
            for key, replacement in self.by_name[name].at(value).items():
                values = replaced(values, key, replacement)
        return values

    def to_dict(self) -> dict[str, Any]:
        """In JSON's types, and without those keys of the base that every point replaces."""
        values, tables = self.base, {}
        for name, sweep in self.by_name.items():
            tables[name] = {"values": sweep.values}
            for key, column in sweep.keys.items():
                values = replaced(values, key, None)
                tables[name] = replaced(tables[name], key, column)
        return dict(_jsonable(values | {"sweep": tables}))


def labels_in(values: Mapping[str, Any]) -> Labels:
    return {
        table: list(values[table]) if isinstance(values.get(table), dict) else []
        for table in ("noise", "method", "statistic")
    }


def leaves(table: Mapping[str, Any], above: Key = ()) -> Iterator[tuple[Key, Any]]:
    for name, value in table.items():
        key = (*above, name) if above else tuple(name.split("."))  # "system.a" may be in quotes
        if isinstance(value, dict):
            yield from leaves(value, key)
        else:
            yield key, list(value) if isinstance(value, tuple | range) else value


def check_key(place: str, key: Key, column: Any, labels: Labels) -> None:
    if len(key) == 1 and key[0] in _UNSWEPT and not isinstance(column, list):
        raise ValueError(f"{place} = {shown(column)} {misplaced(['', *key], column, _UNSWEPT)}")
    depths = dict.fromkeys(("system", "input", "model", "controller"), 2) | dict.fromkeys(labels, 3)
    is_too_high = len(key) < depths.get(key[0], math.inf) and key != ("region", "max_pole")
    if is_too_high or key[0::2] == ("statistic", "replicates"):
        raise ValueError(
            f"{place} cannot be swept; sweep a key under system, input, noise.LABEL, model, "
            "controller, method.LABEL or statistic.LABEL.arguments, or region.max_pole"
        )
    if key[0] in labels and key[1] not in (known := labels[key[0]]):
        remedy = choices(key[1], known) if known else f"add a [{key[0]}.{key[1]}] table"
        raise ValueError(f"{place} names no {key[0]} of this campaign; {remedy}")
    if key[2 if key[0] in labels else 1] == "kind":
        raise ValueError(
            f"{place} cannot be swept; give each kind a table or a campaign of its own"
        )
    if not isinstance(column, list) or not column:
        raise ValueError(f"{place} = {shown(column)} is not valid; list its value at each point")


def _coordinate(given: Any) -> list[Value] | None:
    """All whole numbers, all floats or all texts; None if they are none of these."""
    if not isinstance(given, list | tuple | range) or not given:
        return None
    if all(type(value) is int and abs(value) < 2**53 for value in given):
        return list(given)
    numbers = [math.inf if value == "inf" else value for value in given]
    if all(
        isinstance(v, int | float) and not isinstance(v, bool) and v > -math.inf for v in numbers
    ):
        return [float(value) for value in numbers]
    return list(given) if all(isinstance(v, str) and is_label(v) for v in given) else None


def replaced(table: Any, key: Key, value: Any) -> Any:
    """A copy that shares all else. What is not a table is left for the campaign's own check."""
    if not key:
        return value
    if not isinstance(table := {} if table is None else table, dict):
        return table
    return table | {key[0]: replaced(table.get(key[0]), key[1:], value)}


def _jsonable(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _jsonable(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [_jsonable(item) for item in value]
    return "inf" if value == math.inf else value
