"""The text that `sps region` prints."""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context
from typing import TYPE_CHECKING, Any

from sps_workflow.cli.terminal import print_table, wrapped

if TYPE_CHECKING:
    from sps_core import ArxData, Proof
    from sps_workflow.records import Columns


def roles(columns: Columns) -> str:
    output, *inputs = columns.labels
    plural = "s" if len(inputs) > 1 else ""
    return f"Output: {output}; " + (f"input{plural}: {', '.join(inputs)}" if inputs else "no input")


def symbols(columns: Columns) -> list[str]:
    """The names, except those that would pass for a factor or for each other in an equation."""
    return [
        f"column {number}" if name[0].isdigit() or columns.names.count(name) > 1 else name
        for name, number in zip(columns.names, columns.numbers, strict=True)
    ]


def _equation(data: ArxData, columns: Sequence[str]) -> str:
    def at(column: str, lag: int) -> str:
        return f"{column}[t-{lag}]" if lag else f"{column}[t]"

    signals = [at(columns[0], lag + 1) for lag in range(data.na)]
    signals += [at(column, data.nk + lag) for column in columns[1:] for lag in range(data.nb)]
    terms = [
        " ".join(pair).strip() for pair in zip(data.parameter_names, [*signals, ""], strict=False)
    ]
    left, right = [at(columns[0], 0), *terms[: data.na]], [*terms[data.na :], "noise[t]"]
    return f"{' + '.join(left)} = {' + '.join(right)}"


def print_fit(figures: dict[str, Any], data: ArxData, columns: Columns, proof: Proof | str) -> None:
    from sps_workflow.fitting.diagnostics import GUARANTEE

    n, m, q, seed = (figures[key] for key in ("n", "m", "q", "seed"))
    print(roles(columns))
    print(wrapped(f"Model and sign convention: {_equation(data, symbols(columns))}"))
    print(f"n = {n}, confidence exactly 1 - {q}/{m} = {figures['confidence']:.6g}, seed {seed}\n")
    keys = {"found": "bounds", "proved": "proved_bounds", "F ellipsoid": "f_ellipsoid_bounds"}
    keys["method"] = "method_bounds"
    boxes = {name: figures[key] for name, key in keys.items() if figures.get(key) is not None}
    rows = []
    for j, name in enumerate(figures["parameters"]):
        digits = _digits(figures["estimate"][j], *figures["f_ellipsoid_bounds"][j])
        cells = [_rounded(figures["estimate"][j], digits, ROUND_HALF_EVEN)]
        for kind, box in boxes.items():  # a proved box is rounded outwards
            ways = (ROUND_FLOOR, ROUND_CEILING) if kind == "proved" else (ROUND_HALF_EVEN,) * 2
            cells += [_rounded(end, digits, way) for end, way in zip(box[j], ways, strict=True)]
        rows.append([name, *cells])
    titles = {"found": "SPS\nfound", "proved": "SPS\nproved", "F ellipsoid": "F\nellipsoid"}
    titles["method"] = f"{figures['method']}\nfound"
    print_table(
        ["", "estimate", *(f"{titles[k]}\n{end}" for k in boxes for end in ("low", "high"))], rows
    )
    print("\nThe found bounds are numerical: each is the farthest point that was found.")
    print(*map(wrapped, _about_proof(proof, data.na)), sep="\n")
    if figures["truncated"]:
        print("The region is TRUNCATED: the search could not enclose it. It may be unbounded.")
    if figures.get("method_truncated"):
        print(f"The region of {figures['method']} is TRUNCATED. It may be unbounded.")
    elif "method_volume" in figures and not figures["method_volume"] > 0:
        print(f"No point of the region of {figures['method']} was found.")
    print(wrapped(GUARANTEE))
    if figures["method"] == "sps" and figures["block"] > 1:
        print(f"Each sign is held for {figures['block']} samples.")
    if "p_value" in figures:
        print(f"\n{wrapped(_test_result(figures))}")


def _digits(estimate: float, low: float, high: float) -> int:
    """Four significant ones, and more where the interval is narrow beside the estimate."""
    ratio = abs(estimate) / (high - low) if high > low else 1e3
    return min(16, max(4, 3 + math.ceil(math.log10(max(ratio, 1.0)))))


def _rounded(value: float, digits: int, way: str) -> str:
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    return f"{float(Context(prec=digits, rounding=way).create_decimal(float(value))):.{digits}g}"


def _about_proof(proof: Proof | str, na: int) -> list[str]:
    if isinstance(proof, str):
        lines = [f"No box was proved to hold the whole region: {proof}."]
    elif any(map(math.isfinite, proof.bounds.flat)):
        among = f" whose poles lie within {proof.max_pole:g}" if na else ""
        lines = [f"The proved bounds hold every model of the region{among}.", *proof.remarks()]
    else:
        lines = proof.remarks()
    return [line.replace(" effort", " --effort") for line in lines]


def _test_result(figures: dict[str, Any]) -> str:
    method, rank = figures["method"], figures["rank"]
    if figures["contains"] is None:
        return f"The method {method} is undefined on this record, whose covariance is singular."
    side = "inside" if figures["contains"] else "outside"
    whose = "the region" if method == "sps" else f"the region of the method {method}"
    place = f"rank {rank} of {figures['m']}, " if rank else ""
    return f"The tested vector is {side} {whose}: {place}p-value {figures['p_value']:.6g}."
