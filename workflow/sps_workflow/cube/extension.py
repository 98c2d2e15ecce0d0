"""Fit a campaign to the cube that holds an earlier form of it, or refuse."""

from collections.abc import Iterator, Mapping
from typing import Any, NoReturn

import numpy as np

from sps_workflow.campaign import Campaign, Design, design_of
from sps_workflow.campaign.definition import rewritten
from sps_workflow.campaign.scenario import describe
from sps_workflow.errors import InputError
from sps_workflow.measures import parts_of
from sps_workflow.nearness import nearest
from sps_workflow.settings import shown
from sps_workflow.systems.system import Key


def with_stored_numbers(new: Campaign, old: Campaign | None) -> Campaign:
    """An offset or a swept value that differs from a stored one only by rounding is that one."""

    def matched(value: Any, stored: Any) -> Any:
        if isinstance(value, dict) and isinstance(stored, dict):
            return {key: matched(own, stored.get(key)) for key, own in value.items()}
        if not (isinstance(value, list) and isinstance(stored, list)):
            return nearest(value, [stored])
        if any(isinstance(own, list) for own in value):  # a sweep of coefficients
            each = ([matched(own, other) for other in stored] for own in value)
            return [
                next((x for x in forms if x in stored), own)
                for forms, own in zip(each, value, strict=True)
            ]
        return [own if (near := nearest(own, stored)) in value else near for own in value]

    values, stored = new.to_dict(), old.to_dict() if old else {}
    changes = {
        key: matched(values[key], stored.get(key)) for key in values.keys() & {"power", "sweep"}
    }
    if values | changes == values:
        return new
    return rewritten(new, values | changes)


def arrange(new: Campaign, old: Campaign | None) -> Campaign:
    """`new` in the cube's order: what `old` has where it is, and then the rest, sorted."""
    if old is not None:
        check_fit(new, old, "write to another cube")
    stored = old.axes if old else {name: [] for name in new.axes}
    return new.reordered(
        {name: kept + sorted(set(new.axes[name]) - set(kept)) for name, kept in stored.items()}
    )


def check_fit(new: Campaign, old: Campaign, otherwise: str) -> None:
    """Refuse unless `new` has all the runs of `old`. `otherwise` is the other way out."""

    def refuse(change: str, harm: str) -> NoReturn:
        raise InputError(
            f"{new.source}: {change} would {harm} results in {old.source}; "
            f"undo that, or {otherwise}"
        )

    for name in new.axes.keys() - old.axes.keys():
        raise InputError(
            f"{new.source}: sweep.{name} would add a dimension to {old.source}, whose stored "
            f"chunks have no place along it; {otherwise}"
        )
    for name, values in old.axes.items():
        if name not in new.axes:
            refuse(f"leaving out sweep.{name}", "drop")
        for value in sorted(set(values) - set(new.axes[name])):
            refuse(f"leaving {shown(value)} out of {name}", "drop")
    before, after = design_of(old), design_of(new)
    for change in _dropped(before, after):
        refuse(change, "drop")
    for point in old.points():
        for change in _altered(design_of(old, point), design_of(new, point)):
            refuse(f"at {describe(point)}, {change}" if point else change, "alter")


def _dropped(old: Design, new: Design) -> Iterator[str]:
    yield from (
        f"leaving out statistic.{label}" for label in old.statistics if label not in new.statistics
    )
    for _, measure in parts_of(old):
        if (now := measure.replicates(new)) < (then := measure.replicates(old)):
            key = measure.replicates_key()
            table = f"the {measure.table} table" if measure.counted_by == "replicates" else key
            yield f"{key} = {now} in place of {then}" if now else f"leaving out {table}"
    yield from (f"leaving out method.{label}" for label in old.methods if label not in new.methods)
    for offset in sorted(set(old.offsets) - set(new.offsets)):
        yield f"leaving {offset} out of power.offsets"


def _altered(old: Design, new: Design) -> Iterator[str]:
    """A cube has one seed and one confidence, whatever it measures."""
    before, after = ({"seed": own.seed, "confidence": own.confidence} for own in (old, new))
    yield from _changes(before, after, {})
    for n in old.n if old.system.function and old.system.key() == new.system.key() else ():
        if not np.allclose(one := new.system.theta(n), other := old.system.theta(n), 1e-9, 0):
            yield f"the θ* {shown(one.tolist())} in place of {shown(other.tolist())} at n = {n}"
    for noise in old.noise:
        yield from _changes(old.key(noise), new.key(noise), {"noise": noise})
        for part, measure in parts_of(old):
            keys = measure.key(old, noise), measure.key(new, noise)
            yield from _changes(*keys, {"noise": noise, measure.split: part})


def _changes(old: Key, new: Key, labels: Mapping[Any, Any]) -> Iterator[str]:
    """In the tables that `old` rests on. `labels` are those of its tables that have one."""
    for table in old:
        name = f"{table}.{labels[table]}" if table in labels else table
        before, after = (_dotted(name, key.get(table, {})) for key in (old, new))
        for key in (key for key in before | after if before.get(key) != after.get(key)):
            if key.endswith(".sha256"):
                yield f"the changed contents of {name}.file"
            one, other = (shown(v[key]) if key in v else "the default" for v in (after, before))
            yield f"{key} = {one} in place of {other}"


def _dotted(name: str, value: Any) -> dict[str, Any]:
    """A changed kind is the first thing to name."""
    if not isinstance(value, dict):
        return {name: value}
    return {f"{name}.{key}": value[key] for key in sorted(value, key=lambda key: key != "kind")}
