"""JSON that every parser takes."""

import json
import math
from typing import Any

import numpy as np


def to_json(value: Any) -> str:
    """Strict: NaN and infinity become null. An object or row with an infinite figure says so.

    Its key `infinite` repeats each key that holds one, with "inf" or "-inf" in that figure's place.
    """
    rows = [_marked(row) for row in value] if isinstance(value, list) else _marked(value)
    return json.dumps(rows, indent=2, allow_nan=False)


def plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _marked(row: Any) -> Any:
    if not (isinstance(row, dict) and (infinite := _infinite(row))):
        return plain(row)
    return plain(row) | {
        "infinite" + "_" * ("infinite" in row): infinite
    }  # a sweep may have the name


def _infinite(value: Any) -> Any:
    """None where there is no infinite figure."""
    if isinstance(value, np.ndarray | np.generic):
        return _infinite(value.tolist())
    if isinstance(value, dict):
        return {key: own for key, item in value.items() if (own := _infinite(item))} or None
    if isinstance(value, list | tuple):
        return each if any(each := [_infinite(item) for item in value]) else None
    return str(value) if isinstance(value, float) and math.isinf(value) else None
