"""The command that gives the region of a measured record."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from sps_workflow.errors import InputError, doubt_confidence, suggested
from sps_workflow.measured.command.files import Files
from sps_workflow.output.terminal import say
from sps_workflow.progress import activity

_READING = Parameter(group="Reading the file (detected unless given)")
_DASHED = Parameter(allow_leading_hyphen=True)


def region(
    data: Annotated[list[str], _DASHED],
    /,
    *,
    output: str | None = None,
    state: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    input: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    na: int | None = None,
    nb: int | None = None,
    nc: int | None = None,
    nd: int | None = None,
    nf: int | None = None,
    nk: Annotated[str | None, _DASHED] = None,
    intercept: Annotated[bool | None, Parameter(negative="--no-intercept")] = None,
    auto: bool = False,
    max_parameters: int | None = None,
    rows: Annotated[str | None, _DASHED] = None,
    gaps: Literal["refuse", "split"] = "refuse",
    warm_up: int | None = None,
    from_rest: bool = False,
    max_pole: float | None = None,
    m: Annotated[int, Parameter(name="--m")] = 100,
    confidence: float = 0.95,
    seed: int = 0,
    test: Annotated[str | None, _DASHED] = None,
    method: str = "sps",
    block: int | None = None,
    sigma: float | None = None,
    ridge: float | None = None,
    bound: float | None = None,
    clip: float | None = None,
    instruments: Literal["raw", "orthogonal"] | None = None,
    effort: float | None = None,
    plot: Path | None = None,
    check: Path | None = None,
    bands: Path | None = None,
    sample_time: float | None = None,
    residuals: Path | None = None,
    json: bool = False,
    delimiter: Annotated[str | None, _READING] = None,
    decimal: Annotated[Literal[".", ","] | None, _READING] = None,
    encoding: Annotated[str | None, _READING] = None,
    skip_rows: Annotated[int | None, _READING] = None,
    header: Annotated[bool | None, _READING, Parameter(negative="--no-header")] = None,
    sheet: Annotated[str | None, _READING] = None,
    segment: Annotated[str | None, _READING] = None,
    member: Annotated[str | None, _READING] = None,
) -> None:
    """Fit a linear model to measured data, and give its SPS confidence region.

    The model is A y = (B / F) u + (C / D) noise. Without --nc, --nd and --nf it is ARX.
    With --state it is x[t+1] = A x[t] + B u[t] + noise.

    Args:
        data: A table of text, a workbook, or a MATLAB, NumPy, Parquet or TDMS file, also zipped;
            or - for standard input. Several files are experiments on one system, and are pooled.
        output: The output's column, by name or by number from 1.
        state: The columns of a state that is measured whole, in place of --output and the orders.
        input: The inputs' columns.
        na: The number of past outputs in the model.
        nb: The number of lags of each input.
        nc: The order of C, as in an ARMAX model.
        nd: The order of D, as in a Box-Jenkins model.
        nf: The order of each input's F, as in an output-error model.
        nk: The delay of all inputs, or of each as in --nk 1 3; 1 unless given.
        intercept: Add a constant term.
        auto: Choose the orders and delays that are not given on the first third of the record, and
            build the region from the rest. It keeps an intercept unless --no-intercept is given.
            Beyond ARX it adds the bounds of refitted_sps, which can take a minute.
        max_parameters: The most that --auto may choose; 8 unless given.
        rows: Only these samples of each file, as START:STOP in a Python slice.
        gaps: With split, the stretches between missing samples or pauses are pooled.
        warm_up: Samples that only run the filters C and F; chosen from the estimate unless given.
        from_rest: All signals were 0 before the first sample, so the filters run from there.
        max_pole: The largest modulus of a root in the region, if it is not ARX; 0.999 unless given,
            and with --state no limit.
        m: The number of sums.
        confidence: The least confidence wanted.
        seed: For the random signs.
        test: A parameter vector to test, as V1,V2,...; by --method, if that is given.
        method: Add the bounds of refitted_sps, robust_sps, iv_sps, permutation, ellipsoid,
            sandwich, residual, wild, lscr, self_normalised or set_membership. Those of iv_sps are
            also proved.
        block: Hold each sign of sps or iv_sps for so many samples, against correlated noise.
        sigma: The noise's sub-Gaussian constant, for self_normalised.
        ridge: The ridge of self_normalised; 1 unless given.
        bound: The bound on the noise, for set_membership.
        clip: Where robust_sps clips an error, in robust standard deviations; 1.345 unless given.
        instruments: Those of lscr; raw unless given.
        effort: Prove a box with this effort, such as 1, however long it takes; 0 for no proof.
        plot: Draw the region to this PNG, PDF or SVG file.
        check: Draw the model's simulation and the residuals' correlations to such a file.
        bands: Draw bands on the frequency and step responses to this file, or save them as CSV.
        sample_time: The seconds between samples, for --bands; from the file's times unless given.
        residuals: Save the residuals to this CSV file.
        json: Print JSON.
        delimiter: What separates the columns.
        decimal: The decimal mark.
        encoding: The text encoding.
        skip_rows: Lines to pass over at the top.
        header: Whether the first row names the columns.
        sheet: The sheet of a workbook.
        segment: The segment of a LabVIEW or LeCroy file, or a range such as 2-5.
        member: The file in a zip archive that holds several.
    """
    from sps_core.compiler.behind import compiled_behind
    from sps_core.compiler.threads import one_thread
    from sps_workflow.measured.command.study import Study
    from sps_workflow.measured.fitting.fit import choose_method
    from sps_workflow.measured.fitting.request import Request
    from sps_workflow.measured.records import ReadOptions, held_warnings, read_experiments
    from sps_workflow.output.strict_json import to_json

    for unknown in (word for word in data if word.startswith("--") and not Path(word).exists()):
        raise InputError(f"{unknown} is no option here; {suggested('region', '--help')} lists them")
    inputs, request = input or [], None
    if state:
        of_output: dict[str, object]
        of_output = {"output": output, "na": na, "nb": nb, "nc": nc, "nd": nd, "nf": nf, "nk": nk}
        of_output |= {"auto": auto or None, "max-parameters": max_parameters, "warm-up": warm_up}
        of_output |= {"from-rest": from_rest or None, "gaps": gaps if gaps == "split" else None}
        _check_states(data, of_output | {"effort": effort, "check": check, "bands": bands})
    elif output is None:
        raise InputError("--output is missing; give the output's column, or those of a --state")
    else:
        orders, choosing = (na, nb, nc, nd, nf), (auto, max_parameters)
        request = Request.of(orders, nk, intercept, len(inputs), *choosing, warm_up, from_rest)
    _check_numbers(max_pole, seed, effort, sample_time)
    other = choose_method(
        method, block, sigma=sigma, ridge=ridge, bound=bound, clip=clip, instruments=instruments
    )
    files, source = Files(plot, check, bands, residuals), ", ".join(data)
    files.check_names(data, bool(inputs))
    reading = ReadOptions(
        delimiter, decimal, encoding, skip_rows, header, sheet, segment, member, rows
    )
    with held_warnings() as doubts, activity("reading"):
        columns = read_experiments(data, [*(state or [str(output)]), *inputs], reading, gaps)
    if from_rest and columns.is_split:
        raise InputError(
            f"{source}: what follows a gap does not start from rest; drop --from-rest, or "
            "take the first stretch alone with --rows"
        )
    if doubt := doubt_confidence(confidence):
        doubts.append(f"--confidence {confidence} {doubt}")
    if sample_time:
        columns = replace(columns, seconds=sample_time)
        doubts += ["--sample-time has no effect without --bands; drop it"] * (not bands)

    # All files are written before any text, which `head` may cut short.
    with activity("fitting", logged=True) as status, one_thread(), compiled_behind():
        draws = m, confidence, seed, block or 1
        study = Study(source, columns, *draws, method, other, max_pole, test, files, status)
        if request:
            result = study.of_output(request, effort)
        else:
            result = study.of_states(len(state or ()), bool(intercept))
    warnings = [*doubts, *result.figures["warnings"]]
    if json:
        print(to_json(result.figures | {"warnings": warnings}))
    else:
        result.print()
        if bands and not sample_time and columns.seconds > 0:
            print(
                f"The file's times put the samples {columns.seconds:g} s apart, and the bands use"
            )
            print("that. If they are in another unit, give --sample-time.")
    for warning in warnings:
        say(f"warning: {warning}")


def _check_states(data: Sequence[str], of_output: Mapping[str, object]) -> None:
    for name in (name for name, value in of_output.items() if value is not None):
        raise InputError(f"--{name} is for a model of one output, and not for --state; drop one")
    if len(data) > 1:
        raise InputError(f"--state takes one file, and not {len(data)}; fit each by itself")


def _check_numbers(
    max_pole: float | None, seed: int, effort: float | None, sample_time: float | None
) -> None:
    if max_pole is not None and not max_pole > 0:
        raise InputError(f"--max-pole {max_pole} is not valid; use a positive number, or inf")
    if seed < 0:
        raise InputError(f"--seed {seed} is not valid; use 0 or more")
    if effort is not None and not 0 <= effort < math.inf:
        raise InputError(f"--effort {effort} is not valid; use a finite number, 0 or more")
    if sample_time is not None and not 1e-100 < sample_time < 1e100:
        raise InputError(
            f"--sample-time {sample_time} is not valid; give a positive number of seconds"
        )
