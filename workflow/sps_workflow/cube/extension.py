"""Fit a campaign to the cube that holds an earlier form of it, or refuse."""

from typing import Any, NoReturn

from sps_workflow.campaign import Campaign
from sps_workflow.campaign.noise import Declared
from sps_workflow.campaign.scenario import describe
from sps_workflow.campaign.signal import Signal
from sps_workflow.campaign.sources import Origin
from sps_workflow.errors import InputError
from sps_workflow.measures import DIMENSIONS, MEASURES
from sps_workflow.nearness import nearest
from sps_workflow.settings import shown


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
    copies = {digest: signal.values() for digest, signal in new.records().items()}
    origin = Origin(new.folder, copies=copies, functions=new.given_functions, limits=new.limits)
    return Campaign.from_dict(values | changes, new.source, origin)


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
    for label in sorted(old.statistic_replicates.keys() - new.statistic_replicates.keys()):
        refuse(f"leaving out statistic.{label}", "drop")
    for whole in MEASURES.values():
        for measure in map(
            whole.of, DIMENSIONS[whole.split].values(old) if whole.split else [None]
        ):
            if (now := measure.replicates(new)) < (then := measure.replicates(old)):
                key = measure.replicates_key()
                table = f"the {measure.table} table" if measure.key == "replicates" else key
                refuse(
                    f"{key} = {now} in place of {then}" if now else f"leaving out {table}", "drop"
                )
    for label in sorted(old.methods_on_trial().keys() - new.methods_on_trial().keys()):
        refuse(f"leaving out method.{label}", "drop")
    for offset in sorted(set(old.offsets) - set(new.offsets)):
        refuse(f"leaving {offset} out of power.offsets", "drop")

    for point in old.points():
        earlier, at = old.at(point), f"at {describe(point)}, " if point else ""
        before, after = _decisive(earlier, earlier), _decisive(new.at(point), earlier)
        for key in (key for key in (*before, *after) if before.get(key) != after.get(key)):
            if key.endswith(".sha256"):
                refuse(f"{at}the changed contents of {key.removesuffix('.sha256')}.file", "alter")
            one, other = (shown(v[key]) if key in v else "the default" for v in (after, before))
            refuse(f"{at}{key} = {one} in place of {other}", "alter")


def _decisive(campaign: Campaign, old: Campaign) -> dict[str, Any]:
    """By dotted key, the values of `campaign` on which the results of `old` depend."""
    tables = {"system": campaign.system.model_dump(), "model": campaign.structure._asdict()}
    if campaign.has_target and campaign.model:
        tables["model"]["target"] = campaign.model.target
    if campaign.controller:
        tables["controller"] = campaign.controller.model_dump()
    if old.region and campaign.region:
        tables["region"] = campaign.region.model_dump(exclude={"replicates"})
    elif old.method_region_replicates:
        tables["region"] = {"max_pole": campaign.max_pole}
    if old.proof and campaign.proof:
        tables["proof"] = campaign.proof.model_dump(exclude={"replicates"})
    if campaign.power and old.offsets != [0.0]:
        direction = campaign.power.vector(campaign.structure.parameter_names).tolist()
        tables["power"] = {"direction": direction, "local": campaign.power.local}
    for label in old.methods_on_trial():
        tables[f"method.{label}"] = {"kind": None} | campaign.methods_on_trial()[label].definition()
    for label in old.statistic or {}:
        tables[f"statistic.{label}"] = (campaign.statistic or {})[label].definition()
    for key, signal in campaign.signals().items():
        if key in old.signals():
            tables[key] = _signal(signal, with_regions=old.region is not None)
    values = {f"{name}.{key}": v for name, table in tables.items() for key, v in table.items()}
    return {"seed": campaign.seed, "confidence": campaign.confidence} | values


def _signal(signal: Signal, with_regions: bool) -> dict[str, Any]:
    """Declared assumptions may change, except where they decide σ², which regions store."""
    values = {"kind": None} | signal.definition()  # a changed kind is the first thing to name
    if with_regions and isinstance(signal, Declared):
        values["assumptions (as the variance they give)"] = f"{signal.true_variance():.12g}"
    return values
