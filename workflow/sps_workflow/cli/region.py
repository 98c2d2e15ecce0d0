"""The command that gives the region of a measured record."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from sps_workflow.cli.arguments import IMAGES, SEVERAL, check_output
from sps_workflow.cli.fit_text import print_fit, roles, symbols
from sps_workflow.cli.terminal import say
from sps_workflow.errors import InputError
from sps_workflow.progress import activity

if TYPE_CHECKING:
    from sps_core import Proof
    from sps_workflow.fitting.fit import Fit
    from sps_workflow.records import Columns

_READING = Parameter(group="Reading the file (detected unless given)")
_DASHED = Parameter(allow_leading_hyphen=True)


def region(
    data: Annotated[str, _DASHED],
    /,
    *,
    output: str,
    input: Annotated[list[str] | None, SEVERAL] = None,
    na: int | None = None,
    nb: int | None = None,
    nc: int = 0,
    nd: int = 0,
    nf: int = 0,
    nk: int | None = None,
    intercept: bool = False,
    warm_up: int | None = None,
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
    effort: float | None = None,
    plot: Path | None = None,
    bands: Path | None = None,
    residuals: Path | None = None,
    json: bool = False,
    delimiter: Annotated[str | None, _READING] = None,
    decimal: Annotated[Literal[".", ","] | None, _READING] = None,
    encoding: Annotated[str | None, _READING] = None,
    skip_rows: Annotated[int | None, _READING] = None,
    header: Annotated[bool | None, _READING, Parameter(negative="--no-header")] = None,
    sheet: Annotated[str | None, _READING] = None,
    segment: Annotated[str | None, _READING] = None,
) -> None:
    """Fit a linear model to measured data, and give its SPS confidence region.

    The model is A y = (B / F) u + (C / D) noise. Without --nc, --nd and --nf it is ARX.

    Args:
        data: A CSV, TSV, whitespace, .lvm, xlsx, .mat or .npz file, or - for standard input.
        output: The output's column, by name or by number from 1.
        input: The inputs' columns.
        na: The number of past outputs in the model.
        nb: The number of lags of each input.
        nc: The order of C, as in an ARMAX model.
        nd: The order of D, as in a Box-Jenkins model.
        nf: The order of each input's F, as in an output-error model.
        nk: The input's delay, 1 unless given.
        intercept: Add a constant term.
        warm_up: Samples that only run the filters C and F; chosen from the estimate unless given.
        max_pole: The largest modulus of a root in the region, if it is not ARX; 0.999 unless given.
        m: The number of sums.
        confidence: The least confidence wanted.
        seed: For the random signs.
        test: A parameter vector to test, as V1,V2,...; by --method, if that is given.
        method: Add the bounds of iv_sps, permutation, ellipsoid, sandwich, residual, wild, lscr,
            self_normalised or set_membership.
        block: Hold each sign of sps or iv_sps for so many samples, against correlated noise.
        sigma: The noise's sub-Gaussian constant, for self_normalised.
        ridge: The ridge of self_normalised; 1 unless given.
        bound: The bound on the noise, for set_membership.
        effort: Prove a box with this effort, such as 1, however long it takes; 0 for no proof.
        plot: Draw the region to this PNG, PDF or SVG file.
        bands: Draw bands on the frequency and step responses to this file, or save them as CSV.
        residuals: Save the residuals to this CSV file.
        json: Print JSON.
        delimiter: What separates the columns.
        decimal: The decimal mark.
        encoding: The text encoding.
        skip_rows: Lines to pass over at the top.
        header: Whether the first row names the columns.
        sheet: The sheet of a workbook.
        segment: The segment of a LabVIEW or LeCroy file, or a range such as 2-5.
    """
    from sps_core import SPS
    from sps_core.toolkit import Structure, compiled_ahead, data_of, late_kernels, one_thread
    from sps_workflow.fitting.fit import Fit, about_method, check_block, choose_method
    from sps_workflow.fitting.warm_up import warmed_up
    from sps_workflow.records import ReadOptions, held_warnings, read_columns
    from sps_workflow.report.strict_json import to_json

    is_arx = not (nc or nd or nf)
    if is_arx and (na is None or nb is None):
        raise InputError(f"--{'na' if na is None else 'nb'} is missing; give the model's order")
    if input and nb is None:
        raise InputError("--input needs --nb, the number of its lags")
    na, nb = na or 0, nb or 0
    if max_pole is not None and not max_pole > 0:
        raise InputError(f"--max-pole {max_pole} is not valid; use a positive number, or inf")
    if bool(nb) != bool(input):
        raise InputError(f"--nb {nb} " + ("needs --input COLUMN" if nb else "takes no --input"))
    if seed < 0:
        raise InputError(f"--seed {seed} is not valid; use 0 or more")
    if effort is not None and not 0 <= effort < math.inf:
        raise InputError(f"--effort {effort} is not valid; use a finite number, 0 or more")
    other = choose_method(method, block, sigma=sigma, ridge=ridge, bound=bound)
    if plot:
        check_output(plot, "--plot", IMAGES)
    if bands and not input:
        raise InputError("--bands is about the response to an input; give --input, or drop it")
    outputs = {"--bands": (bands, (*IMAGES, ".csv")), "--residuals": (residuals, (".csv",))}
    taken = {Path(data).resolve(): "the data"} | ({plot.resolve(): "--plot"} if plot else {})
    for flag, (path, suffixes) in outputs.items():
        if path:
            check_output(path, flag, suffixes)
            if (other_use := taken.setdefault(path.resolve(), flag)) != flag:
                raise InputError(f"{flag} {path} would overwrite {other_use}; name another file")
    options = ReadOptions(delimiter, decimal, encoding, skip_rows, header, sheet, segment)
    with held_warnings() as doubts, activity("reading"):
        columns = read_columns(data, [output, *(input or ())], options)
    if nk is not None and not nb:
        doubts.append(f"--nk {nk} has no effect with --nb 0, which has no input to delay; drop it")
    for name, value in {"warm-up": warm_up, "max-pole": max_pole}.items():
        if is_arx and value is not None:
            doubts.append(f"--{name} has no effect on an ARX model; drop it")
    structure = Structure(na, nb, nc, nd, nf, 1 if nk is None else nk, intercept, len(input or ()))
    late = late_kernels(structure, effort != 0)
    with activity("fitting", logged=True) as status, compiled_ahead(late), one_thread():
        try:
            signals = structure, columns.values[:, 0], columns.values[:, 1:]
            record = data_of(*signals, 0 if is_arx else warm_up or 0)
            if other:
                other.check_structure(structure)
            if not is_arx and warm_up is None:
                record = warmed_up(*signals)
            check_block(block or 1, record.n, confidence)
            held = 1 if other else block or 1
            sps = SPS(record, m, confidence=confidence, rng=seed, block=held)
            fit = Fit(sps, seed, symbols(columns)[1:], None if is_arx else max_pole)
        except ValueError as error:
            raise InputError(f"{data}: {error}") from None
        point = None if test is None else _vector(test, record.parameter_names)
        tested = {} if point is None else fit.test(point, other)
        status("searching for the region")
        figures = fit.figures() | tested
        if other:
            status(f"searching for the region of {method}")
            figures |= fit.of_method(other)
        status("proving a box")
        proof = fit.prove(effort, lambda share: status(f"proving: {share:.0%} of the budget"))
        figures |= fit.proved(proof)
        if bands:
            status("bounding the response")
            doubts += _save_bands(bands, fit, None if isinstance(proof, str) else proof, columns)
    doubts += about_method(other, sps) if other else ()
    figures |= {"method": method, "block": block or 1, "columns": _used(columns)}
    figures["warnings"] = [*doubts, *figures["warnings"]]
    if residuals:  # files come first, since a reader such as `head` may cut the output short
        residuals.write_text("residual\n" + "".join(f"{r!r}\n" for r in record.residuals.tolist()))
    if plot:
        from sps_workflow.report import plot_region

        figure = plot_region(fit.sps, fit.region, tested=point)
        figure.supxlabel(roles(columns), fontsize="medium", parse_math=False, wrap=True)
        figure.savefig(plot)
    if json:
        print(to_json(figures))
    else:
        print_fit(figures, record, columns, proof, warm_up is None)
    for warning in figures["warnings"]:
        say(f"warning: {warning}")


def _save_bands(path: Path, fit: Fit, proof: Proof | None, columns: Columns) -> list[str]:
    """It gives what a reader must know of them."""
    from sps_workflow.report.band_figures import bands_chart, bands_csv

    names = dict(enumerate(columns.labels[1:]))
    if path.suffix.lower() == ".csv":
        path.write_text(bands_csv(fit.sps, fit.region, proof))
    else:
        figure = bands_chart(fit.sps, fit.region, proof, names).figure()
        figure.supxlabel(roles(columns), fontsize="medium", parse_math=False, wrap=True)
        figure.savefig(path)
    remarks = [text for input in names for text in (proof or fit.region).bands(input).remarks()]
    unproved = ["--bands has only the found bands, which the true ones may exceed"] * (not proof)
    return [*unproved, *dict.fromkeys(f"--bands: {text}" for text in remarks)]


def _vector(text: str, names: Sequence[str]) -> list[float]:
    try:
        values = [float(part) for part in text.replace("\N{MINUS SIGN}", "-").split(",")]
    except ValueError:
        values = []
    if len(values) != len(names) or not all(map(math.isfinite, values)):
        raise InputError(
            f"--test {text} is not valid; give {len(names)} numbers as {','.join(names)}"
        )
    return values


def _used(columns: Columns) -> dict[str, Any]:
    output, *inputs = (
        {"name": name, "number": number}
        for name, number in zip(columns.names, columns.numbers, strict=True)
    )
    return {"output": output, "inputs": inputs}
