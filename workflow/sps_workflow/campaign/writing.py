"""A campaign as a file that gives the same campaign, with the data that it reads beside it."""

import copy
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sps_workflow.campaign.scenario import Point, Value
from sps_workflow.campaign.signal import Signal
from sps_workflow.campaign.sources import LOCATION_KEYS, FromFile
from sps_workflow.errors import InputError
from sps_workflow.files import create

#: For the input's table and each noise's, the signal at a point for each of its forms.
Signals = Mapping[tuple[str, ...], Mapping[Point, Signal | None]]


def write(
    keys: dict[str, Any], signals: Signals, axes: Mapping[str, list[Value]], source: str, file: Path
) -> list[Path]:
    """All of the files or none, and never over another. It gives those that it wrote."""
    import tomlkit

    values = copy.deepcopy(keys)
    contents = {}
    for name, signal in _relocate(values, signals, axes).items():
        np.savez(buffer := io.BytesIO(), values=signal.values())
        if not file.with_name(name).exists():  # its name is its digest
            contents[file.with_name(name)] = buffer.getvalue()
    try:
        text = tomlkit.dumps(_tidy(values))
    except (ValueError, TypeError):
        raise InputError(
            f"{source} has an argument of None, which a TOML file cannot hold; "
            "build on it from Python, with campaign_from"
        ) from None
    return create({file: text.encode()} | contents)


def _tidy(values: dict[str, Any]) -> dict[str, Any]:
    """Without the keys of functions that say nothing."""
    return {
        key: _tidy(value) if isinstance(value, dict) and key != "arguments" else value
        for key, value in values.items()
        if key not in ("arguments", "exact_when") or value
    }


def _relocate(
    values: dict[str, Any], signals: Signals, axes: Mapping[str, list[Value]]
) -> dict[str, FromFile]:
    """Point each table that reads a data file at a copy of its values; those, by file name.

    A table whose file two sweeps choose together keeps its own.
    """
    copies, kept = dict[str, FromFile](), False
    for table, forms in signals.items():
        files = {point: s for point, s in forms.items() if isinstance(s, FromFile)}
        sweeps = {name: _inner(own, table) for name, own in values.get("sweep", {}).items()}
        choosing = [name for name, keys in sweeps.items() if LOCATION_KEYS & keys.keys()]
        if not files or len(choosing) > 1:
            kept |= bool(files)
            continue
        names = {point: f"data-{str(signal.sha256)[:12]}.npz" for point, signal in files.items()}
        copies |= {names[point]: signal for point, signal in files.items()}
        for keys in (_inner(values, table), *(sweeps[name] for name in choosing)):
            for key in LOCATION_KEYS:
                keys.pop(key, None)
        if choosing:
            by_value = {dict(point)[choosing[0]]: name for point, name in names.items()}
            sweeps[choosing[0]]["file"] = [by_value[v] for v in axes[choosing[0]]]
        else:
            _inner(values, table)["file"] = next(iter(names.values()))
    if not kept:
        values.pop("sha256", None)
    return copies


def _inner(values: dict[str, Any], table: tuple[str, ...]) -> dict[str, Any]:
    for key in table:
        values = values.get(key, {})
    return values
