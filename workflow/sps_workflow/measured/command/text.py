"""The text that `sps region` prints."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context
from typing import TYPE_CHECKING, Any

from sps_workflow.output.terminal import print_table, wrapped

if TYPE_CHECKING:
    from sps_core import Model, Proof, StateSpaceData
    from sps_core.models.linear.data import LinearData
    from sps_workflow.measured.fitting.guarantee import Guarantee
    from sps_workflow.measured.records import Columns


_FOUND = "The found bounds are numerical: each is the farthest point that was found."


def roles(columns: Columns, data: Model) -> str:
    count = data.residuals.size // data.n
    outputs, inputs = columns.labels[:count], columns.labels[count:]
    word = "State" if data.residuals.ndim > 1 else "Output"
    of_inputs = f"input{'s' * (len(inputs) > 1)}: {', '.join(inputs)}" if inputs else "no input"
    return f"{word}{'s' * (count > 1)}: {', '.join(outputs)}; {of_inputs}"


def symbols(columns: Columns) -> list[str]:
    """The names, except those that would pass for a factor or for each other in an equation."""
    return [
        f"column {number}" if name[0].isdigit() or columns.names.count(name) > 1 else name
        for name, number in zip(columns.names, columns.numbers, strict=True)
    ]


def _equation(data: LinearData, columns: Sequence[str]) -> str:
    """A y = (B / F) u + (C / D) noise + c, where each fraction has a signal of its own."""
    structure, names = data.structure, data.parameter_names

    def terms(place: slice, signal: str, first: int) -> list[str]:
        return [
            f"{name} {signal}[t-{lag}]" if lag else f"{name} {signal}[t]"
            for lag, name in enumerate(names[place], first)
        ]

    def fraction(top: list[str], place: slice, signal: str) -> list[str]:
        if not (lags := terms(place, signal, 1)):
            return top
        further.append(f"{' + '.join([f'{signal}[t]', *lags])} = {' + '.join(top)}")
        return [f"{signal}[t]"]

    (a, c, d), right, further = structure.places("acd"), list[str](), list[str]()
    prime = "'" * any(name.rstrip("0123456789") in ("w", "v") for name in columns)
    for i, (b, f) in enumerate(zip(structure.places("b"), structure.places("f"), strict=True), 1):
        own = f"w{i}{prime}" if structure.inputs > 1 else f"w{prime}"
        right += fraction(terms(b, columns[i], structure.delay(i - 1)), f, own)
    right += ["c"] * data.intercept + fraction(["noise[t]", *terms(c, "noise", 1)], d, f"v{prime}")
    main = f"{' + '.join([f'{columns[0]}[t]', *terms(a, columns[0], 1)])} = {' + '.join(right)}"
    return f"{main}, where {' and '.join(further)}" if further else main


def print_fit(
    figures: dict[str, Any],
    data: LinearData,
    columns: Columns,
    proof: Proof | str,
    promises: dict[str, Guarantee],
    chosen: bool,
) -> None:
    """`chosen` says that the warm-up was not the user's."""
    print(roles(columns, data))
    if "candidates" in figures:
        _print_candidates(figures["candidates"], figures["chosen_on"], len(columns.values))
    print(wrapped(f"Model and sign convention: {_equation(data, symbols(columns))}"))
    word = "experiments" if all(gap == math.inf for gap in columns.gaps) else "stretches"
    pooled = f" from {len(data.experiments):,} {word}" * (len(data.experiments) > 1)
    _print_bounds(figures, promises["guarantee"], pooled)
    if data.nb:
        print("", *map(wrapped, _about_gains(figures, data, columns)), sep="\n")
    lines = [_FOUND, *_about_proof(proof, data.na)]
    if not data.structure.is_arx:
        may_rest = not ("candidates" in figures or columns.is_split)
        lines += _about_filters(figures, _has_far(figures), chosen, may_rest)
    lines += [
        *_about_regions(figures),
        *_about_confidence(figures, promises, columns, "the orders are right"),
    ]
    if "candidates" not in figures and any("the residuals" in w for w in figures["warnings"]):
        lines.append("Trying other orders on the same samples voids it too, which --auto avoids.")
    _print_end(figures, lines)


def print_states(
    figures: dict[str, Any], data: StateSpaceData, columns: Columns, promises: dict[str, Guarantee]
) -> None:
    terms = ["A x[t]", *["B u[t]"] * bool(data.inputs), *["c"] * data.intercept, "noise[t]"]
    print(wrapped(roles(columns, data)))
    print(wrapped(f"Model: x[t+1] = {' + '.join(terms)}, where Ai_j is in row i and column j"))
    _print_bounds(figures, promises["guarantee"], "")
    lines = [_FOUND]
    if figures["bounds"] is None:
        lines = [f"No region of {data.d} parameters is searched; --test works all the same."]
    elif figures["max_pole"] < math.inf:
        lines.append(f"Only models whose poles lie within {figures['max_pole']:g} were searched.")
    premise = "the whole state is measured without error"
    lines += [*_about_regions(figures), *_about_confidence(figures, promises, columns, premise)]
    _print_end(figures, lines)


def _print_bounds(figures: dict[str, Any], promise: Guarantee, pooled: str) -> None:
    n, m, q, seed = (figures[key] for key in ("n", "m", "q", "seed"))
    level = promise.stated(f"1 - {q}/{m} = {figures['confidence']:.6g}")
    print(wrapped(f"n = {n}{pooled}, confidence {level}, seed {seed}"), end="\n\n")
    titles = {
        "bounds": "SPS\nfound",
        "proved_bounds": "SPS\nproved",
        **({"near_bounds": "near\npart"} if _has_far(figures) else {}),
        "refitted_bounds": "refitted_sps\nfound",
        "f_ellipsoid_bounds": "F\nellipsoid",
        "method_bounds": f"{figures['method']}\nfound",
        "method_proved_bounds": f"{figures['method']}\nproved",
    }
    boxes = {key: figures[key] for key in titles if figures.get(key) is not None}
    rows = []
    for j, name in enumerate(figures["parameters"]):
        digits = _digits(figures["estimate"][j], *figures["f_ellipsoid_bounds"][j])
        cells = [_rounded(figures["estimate"][j], digits, ROUND_HALF_EVEN)]
        for key, box in boxes.items():
            cells += _ends(box[j], digits, "proved" in key)
        rows.append([name, *cells])
    ends = (f"{titles[key]}\n{end}" for key in boxes for end in ("low", "high"))
    print_table(["", "estimate", *ends], rows)


def _ends(interval: Sequence[float], digits: int, is_proved: bool) -> list[str]:
    """A proved one is rounded outwards."""
    ways = (ROUND_FLOOR, ROUND_CEILING) if is_proved else (ROUND_HALF_EVEN,) * 2
    return [_rounded(end, digits, way) for end, way in zip(interval, ways, strict=True)]


def _print_end(figures: dict[str, Any], lines: list[str]) -> None:
    print("", *map(wrapped, [*lines, *figures["advice"]]), sep="\n")
    if figures["method"] == "sps" and figures["block"] > 1:
        print(f"Each sign is held for {figures['block']} samples.")
    if "p_value" in figures:
        print(f"\n{wrapped(_test_result(figures))}")
        if figures["contains"] and figures.get("max_pole", math.inf) < math.inf:
            print("That test takes no account of the limit on the roots.")


def _about_regions(figures: dict[str, Any]) -> Iterator[str]:
    method = figures["method"]
    if figures["truncated"]:
        yield "The region is TRUNCATED: the search could not enclose it. It may be unbounded."
    if "refitted_bounds" in figures:
        yield (
            "The region of refitted_sps has the confidence of SPS, and seldom has far pieces. "
            "Report one of the two, and not their overlap."
        )
    if figures.get("refitted_truncated"):
        yield "The region of refitted_sps is TRUNCATED. It may be unbounded."
    if figures.get("method_truncated"):
        is_bounded = figures.get("method_proved_bounds") is not None
        why = "The search could not enclose it" if is_bounded else "It may be unbounded"
        if method == "robust_sps":
            why += ", or have a piece that no search finds, as where most errors are exactly zero"
        yield f"The region of {method} is TRUNCATED. {why}."
    elif _is_empty(figures):
        yield f"No point of the region of {method} was found."
    if reason := figures.get("method_proved_reason"):
        yield f"No bound on the region of {method} is proved: {reason}."
    elif "method_proved_bounds" in figures:
        yield f"The proved bounds of {method} hold its whole region, with no limit on the poles."


def _is_empty(figures: dict[str, Any]) -> bool:
    """Of the method's region, if that was searched."""
    return (volume := figures.get("method_volume")) is not None and not volume > 0


def _about_confidence(
    figures: dict[str, Any], promises: dict[str, Guarantee], columns: Columns, premise: str
) -> Iterator[str]:
    from sps_workflow.measured.fitting.guarantee import ASSUMPTIONS

    yield f"The SPS confidence assumes that {premise}, {ASSUMPTIONS}."
    if math.inf in columns.gaps:
        yield "It also assumes that no file starts from a state that another's noise has shaped."
    if columns.is_split:
        yield "It also assumes that the noise has no say in which samples are missing."
    if reasons := promises["guarantee"].inexact:
        yield f"It is approximate, since {'; and '.join(reasons)}."
    if (own := promises.get("method_guarantee")) and not _is_empty(figures):
        rests = "".join(f", and {doubt}" for doubt in own.doubtful if doubt.startswith("it rests"))
        level = own.stated(f"{figures['confidence']:.6g}")
        needs = f"{own.needs}, without feedback{rests}"
        yield f"The method {figures['method']} has confidence {level}{needs}."


def _print_candidates(candidates: list[dict[str, Any]], first: int, total: int) -> None:
    print(
        wrapped(
            f"The model was chosen on the first third of the record ({first:,} samples), and the "
            f"region is built from the other {total - first:,} alone. So it keeps its confidence "
            "if the chosen model holds the true system."
        ),
        end="\n\n",
    )
    keys = [key for key in ("na", "nb", "nc", "nd", "nf") if any(own[key] for own in candidates)]
    rows = [
        [
            own["model"] + " (chosen)" * (own is candidates[0]),
            ", ".join(own["faults"]) or "no fault found",
            *(str(own[key]) for key in keys),
            str(own["nk"]).strip("()").replace(",", "") * bool(own["nb"]),
            "yes" if own["intercept"] else "no",
            f"{own['score']:.1f}",
        ]
        for own in candidates
    ]
    print_table(["candidate", "residuals", *keys, "nk", "intercept", "score"], rows, 2)
    print("The score is the information criterion (BIC) less the best one's. The choice")
    print("leans to a larger model than that score alone would take.\n")


def _about_gains(figures: dict[str, Any], data: LinearData, columns: Columns) -> Iterator[str]:
    import numpy as np

    from sps_core.bands import Transfer

    for input, name in enumerate(symbols(columns)[1:]):
        value = (
            Transfer.of(data.structure, input).values(data.estimate[None], np.zeros(1)).item().real
        )
        found = np.reshape(figures["gain"], (-1, 2))[input]
        digits = _digits(value, *found) if np.isfinite([value, *found]).all() else 4
        parts = [_rounded(value, digits, ROUND_HALF_EVEN) or "undefined"]
        for word, key, whose in (
            ("found", "gain", ""),
            ("proved", "proved_gain", ""),
            ("found", "refitted_gain", " for refitted_sps"),
            ("found", "method_gain", f" for {figures['method']}"),
            ("proved", "method_proved_gain", f" for {figures['method']}"),
        ):
            if figures.get(key) is None:
                continue
            if np.isinf(ends := np.reshape(figures[key], (-1, 2))[input]).any():
                parts.append(f"no bound is {word}{whose}, since an integrator is not ruled out")
                if key == "proved_gain" and "effort" in (figures["proved_reason"] or ""):
                    parts[-1] += " at this --effort"
            elif not np.isnan(ends).any():
                parts.append(
                    f"{word}{whose} in [{', '.join(_ends(ends, digits, word == 'proved'))}]"
                )
        yield f"Static gain from {name}: {'; '.join(parts)}."


def _has_far(figures: dict[str, Any]) -> bool:
    if (near := figures.get("near_bounds")) is None:
        return False
    return bool(math.isfinite(figures["bounds"][0, 0]) and (figures["bounds"] != near).any())


def _about_filters(
    figures: dict[str, Any], has_far: bool, chosen: bool, may_rest: bool
) -> list[str]:
    from sps_workflow.measured.fitting.fit import far_words

    lines = []
    if figures["volume"] == 0 and math.isnan(figures["bounds"][0, 0]):
        lines.append("No point of the region was found.")
    if figures["max_pole"] < math.inf:
        lines.append(
            f"Only models whose A, C, D and F have all roots within {figures['max_pole']:g} were "
            "searched" + (", and the region reaches that edge." if figures["clipped"] else ".")
        )
    if has_far:
        share = far_words(figures["far_share"]).capitalize()
        lines.append(
            f"{share} of the volume lies far out, beyond three radii of the ellipsoid. The near "
            "part leaves that out, so its bounds are no confidence statement."
        )
    if figures["from_rest"]:
        return [*lines, "The filters run from the first sample, before which all is taken to be 0."]
    capped = ", and at most a third of the record"
    origin = (
        f"chosen from the estimate's slowest filter, whose root is {figures['slowest_root']:.3g}"
    )
    lines.append(
        f"The confidence rests on the warm-up of {figures['warm_up']:,} samples "
        f"({origin + capped if chosen else 'as given'})."
        + " A record that starts from rest needs none: see --from-rest."
        * may_rest
    )
    return lines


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
