"""The report: one HTML file that loads nothing."""

import base64
import io
import json
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from sps_workflow.analysis import Verdicts, query, verify
from sps_workflow.analysis.points import Where, drawable, only_point, points_of, select, sweeps_of
from sps_workflow.analysis.querying import caveats, method_caveats
from sps_workflow.analysis.standings import from_verdicts
from sps_workflow.analysis.tally import WORDS
from sps_workflow.campaign import design_of
from sps_workflow.campaign.methods import BUILT_IN
from sps_workflow.cube.tree import AnyCube, campaign_of
from sps_workflow.errors import ExecutionError, IncompleteError, InputError
from sps_workflow.report import (
    coverage_figures,
    limit_figures,
    method_figures,
    proof_figures,
    region_figures,
    scoreboard,
    sweep_figures,
    tables,
)
from sps_workflow.report.chart import MOST_PANELS, Chart, Panel, note
from sps_workflow.report.coverage_axis import STRETCHED
from sps_workflow.report.equation import described, method_title, systems
from sps_workflow.settings import Section

#: The same cube gives the same bytes, and journals refuse Matplotlib's default Type 3 fonts.
_OUTPUT: dict[Any, Any] = {"svg.hashsalt": "sps", "svg.fonttype": "none", "pdf.fonttype": 42}
_UNDATED: dict[str, dict[str, None]] = {
    "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
    "pdf": dict.fromkeys(("CreationDate", "Creator", "Producer")),
    "png": {"Software": None},
}
_MOST_ROWS = 1000
_OF_METHODS = [
    "method_count",
    "method_coverage",
    "power",
    "adjusted_power",
    "power_difference",
    "power_difference_se",
]
_OF_METHOD_REGIONS = [
    "method_volume_ratio",
    "method_volume_ratio_se",
    "method_truncated_share",
    "method_empty_share",
]


class _Section(NamedTuple):
    name: str  #: of its files
    title: str
    caption: str
    chart: Chart


def write_report(
    cube: AnyCube,
    out: str | os.PathLike[str],
    *,
    figures: str | os.PathLike[str] | None = None,
    allow_import: bool = False,
    where: Where = None,
) -> None:
    """Write the report of a cube, as one HTML file that loads nothing.

    A swept cube gets figures along its sweeps, or the usual ones if `where` leaves one point.

    Parameters
    ----------
    cube : xarray.DataTree, path or URL
        The cube.
    out : path
        The file to write.
    figures : path, optional
        A folder, into which each figure is also written as PDF and PNG.
    allow_import : bool, optional
        Sample regions are computed again, so those of a Python noise or input need this.
    where : dict, optional
        The values of sweeps to keep, as in `{"pole": [0.9, 0.99]}`.

    Examples
    --------
    >>> from sps_workflow import report
    >>> report.write_report("results/unit-root.zarr.zip", "report.html")
    """
    chosen = select(cube := drawable(cube), where)
    if figures is not None:
        try:
            Path(figures).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"--figures {figures} cannot be made a folder ({error.strerror}); name another"
            ) from None
    sections = list(
        _sweep_sections(chosen, allow_import) or _sections(only_point(chosen).tree, allow_import)
    )
    with matplotlib.rc_context(_OUTPUT), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page's text has every label
        Path(out).write_text(_html(chosen, verify(cube, where=where), sections), encoding="utf-8")
        for section in sections if figures is not None else ():
            figure = section.chart.figure()
            for suffix in ("pdf", "png"):
                Path(figures or "", f"{section.name}.{suffix}").write_bytes(_image(figure, suffix))


def _sweep_sections(cube: xr.DataTree, allow_import: bool) -> list[_Section]:
    sections = []
    for name in (name for name, values in sweeps_of(cube).items() if len(values) > 1):
        panels, most = len(sweep_figures.panel_choices(cube, name)), MOST_PANELS
        some = f" Of {panels} panels {most} are drawn; choose others with --where." * (
            panels > most
        )
        sections.append(
            _Section(
                f"coverage-along-{name}",
                f"Coverage against {name}",
                "The share of runs whose region holds θ*, at the largest m, with 95 % intervals. "
                "The points share their random numbers, so their errors move together. "
                f"{STRETCHED}{some}",
                sweep_figures.sweep_chart(cube, name, "coverage"),
            )
        )
        if cube["regions"].sizes["replicate"]:
            textbook = _has_f_ratio(cube)
            sections.append(
                _Section(
                    f"volume-along-{name}",
                    f"Volume against {name}",
                    f"The region's volume over that of the {'F' if textbook else 'χ²'} ellipsoid, "
                    "at the largest m: means over untruncated regions, with two standard "
                    f"errors. {_about_the_cut(cube)}{some}",
                    sweep_figures.sweep_chart(
                        cube, name, "f_volume_ratio" if textbook else "volume_ratio"
                    ),
                )
            )
    return [*sections, *_method_sections(cube, allow_import)] if sections else []


def _has_f_ratio(cube: xr.DataTree) -> bool:
    return "f_volume_ratio" in cube and bool(cube["f_volume_ratio"].notnull().any())


def _about_the_cut(cube: xr.DataTree) -> str:
    if cube["uncut_count"].any():
        return "In some scenarios the ellipsoids are not cut at Θ_c, although the regions are."
    return "Regions and ellipsoids are cut at Θ_c."


def _method_sections(cube: xr.DataTree, allow_import: bool) -> Iterator[_Section]:
    if "methods" not in cube.children:
        return
    yield _Section(
        "methods",
        "Coverage by method",
        "The share of runs in which each method holds θ*, at the largest m, with 95 % intervals. "
        "All methods see the same records, and the scoreboard says what each label stands for. A "
        f"marker is hollow where its method guarantees nothing. {STRETCHED} At most {MOST_PANELS} "
        "panels are drawn.",
        method_figures.coverage_chart(cube),
    )
    if "method_regions" in cube.children:
        yield _Section(
            "method-sizes",
            "Size beside coverage",
            "Each method's volume over that of SPS on the same records, at the largest m: the "
            "geometric mean, with two standard errors, against its coverage. A method left of "
            f"the line covers too little, so its small regions are no merit. {STRETCHED}",
            method_figures.size_chart(cube),
        )
    if not campaign_of(cube).power:
        return
    yield _Section(
        "power",
        "Power",
        "The share of runs that reject θ* + offset · direction, at the largest m, with two "
        "standard errors. Each method's coverage stands beside its curve, since one that covers "
        "too little also rejects more.",
        method_figures.power_chart(cube, None, allow_import),
    )
    if "adjusted_power" in cube and cube["offset"].any():
        yield _Section(
            "adjusted-power",
            "Adjusted power",
            "The same power, once each method's threshold is set so that it covers just 1 − q/m, "
            "with two standard errors. That puts methods that cover too little or too much on "
            "equal terms. A marker is missing where a method's p-values stop too high for that.",
            method_figures.adjusted_chart(cube),
        )
    if cube.sizes["method"] > 1:
        yield _Section(
            "power-difference",
            "Power beside that of SPS",
            "Each method's power less that of SPS. The bars are two paired standard errors, which "
            "allow for the records that the methods share.",
            method_figures.power_chart(cube, BUILT_IN, allow_import),
        )


def _sections(cube: xr.DataTree, allow_import: bool) -> Iterator[_Section]:
    yield _Section(
        "coverage",
        "Coverage",
        "The share of runs whose region holds the true parameter θ*, with 95 % Clopper–Pearson "
        "intervals. Theorem 1 puts it at exactly 1 − q/m for every n. The F ellipsoid is the "
        "textbook's; the χ² one, which Theorem 3 speaks of, ignores the error of σ̂². " + STRETCHED,
        coverage_figures.coverage_chart(cube),
    )
    yield _Section(
        "ranks",
        "Rank of the true parameter",
        "The distribution function of the rank, less the uniform one, at the largest m. If the "
        "rank is uniform, a whole curve stays inside the band with probability 0.95 or more.",
        coverage_figures.rank_chart(cube),
    )
    yield from _method_sections(cube, allow_import)
    if not campaign_of(cube).region:
        return
    if _has_f_ratio(cube):
        yield _Section(
            "price",
            "The price of exactness",
            "The region's volume over that of the F ellipsoid, whose coverage stands above: means "
            f"over untruncated regions, with two standard errors. {_about_the_cut(cube)}",
            limit_figures.volume_chart(cube, "n", "f"),
        )
    yield _Section(
        "radius",
        "Radius",
        "The largest distance from θ* to a point of the region. Theorem 2 sends it to zero, and "
        "Theorem 3 implies the slope −1/2. Truncated regions enter at their lower bounds.",
        limit_figures.radius_chart(cube),
    )
    for size in ("n", "m") if cube.sizes["m"] > 1 else ("n",):
        yield _Section(
            f"inflation-{size}",
            f"Inflation against {size}",
            "By how much the ellipsoid's level μσ² must be multiplied to hold the region: means "
            "over untruncated regions, with two standard errors. As n grows it tends to the limit "
            "law, which tends to 1 as m grows (Theorem 3). Only i.i.d. noise with a variance has "
            "one.",
            limit_figures.inflation_chart(cube, size),
        )
        yield _Section(
            f"volume-{size}",
            f"Volume against {size}",
            "The region's volume over that of the asymptotic ellipsoid, and over that of the "
            "smallest inflated one that holds it: means over untruncated regions, with two "
            f"standard errors. {_about_the_cut(cube)}",
            limit_figures.volume_chart(cube, size),
        )
    if "proofs" in cube.children:
        yield _Section(
            "proofs",
            "Proved against searched",
            "Each dot is a region at the largest m. No point of it within Θ_c lies beyond the "
            "proved extent, so the "
            "search understates its extent and its inflation by at most this factor.",
            proof_figures.proofs_chart(cube),
        )
    try:
        samples = region_figures.regions_chart(cube, allow_import=allow_import)
    except (InputError, ExecutionError, IncompleteError) as error:
        why = str(error)
        samples = Chart([Panel("not drawn", lambda axes: note(axes, why))], [])
    yield _Section(
        "regions",
        "Sample regions",
        "The regions of replicate 0, beside the asymptotic ellipsoid and the smallest inflated "
        "one that holds the region.",
        samples,
    )


def _html(cube: xr.DataTree, verdicts: Verdicts, sections: list[_Section]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sps_workflow.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    table = query(cube)
    columns = tables.brief_columns(table)
    campaign, points = campaign_of(cube), points_of(cube)
    plain, designs = campaign.at(points[0]), [design_of(campaign, point) for point in points]
    signals: dict[str, Section] = {"input": plain.input} if plain.input else {}
    signals |= {f"noise {label}": noise for label, noise in plain.noise.items()}
    signals |= {f"method {label}": method for label, method in (plain.method or {}).items()}
    signals |= {f"statistic {label}": own for label, own in (plain.statistic or {}).items()}
    board = scoreboard.rows(from_verdicts(cube, verdicts)) if "methods" in cube.children else []
    return environment.get_template("report.html.jinja").render(
        campaign=campaign,
        attributes=cube.attrs,
        totals={name: int(cube[f"{name}_count"].sum()) for name in ("run", "region", "failure")},
        caveats=[
            *caveats(table),
            *method_caveats(cube),
            *(caveats(query(cube, statistics=True)) if plain.statistic else ()),
        ],
        sweeps=sweeps_of(cube),
        swept={
            name: [key for key, _ in _settings(keys) if key != "values"]
            for name, keys in campaign.to_dict().get("sweep", {}).items()
        },
        verdicts=verdicts,
        words=WORDS,
        systems=systems(campaign, points),
        target=plain.model and plain.model.target,
        parameters=dict.fromkeys(k for own in designs for k in own.system.parameter_names),
        closed_loop=not all(own.system.is_open_loop for own in designs),
        signals={name: described(table) for name, table in signals.items()},
        methods=_methods_table(cube),
        statistics=_statistics_table(cube),
        board=board,
        meanings=scoreboard.meanings(board),
        titles={label: method_title(campaign, label) for label in designs[0].methods},
        sections=[(section, _tiles(section.chart)) for section in sections],
        columns=columns,
        rows=tables.cells(table, columns),
        settings=list(_settings(cube.attrs["campaign"])),
    )


def _methods_table(cube: xr.DataTree) -> tuple[list[str], list[list[str]]] | None:
    """At the largest m. It is left out where it would run to thousands of rows."""
    if "methods" not in cube.children or cube["power"].size > _MOST_ROWS * cube.sizes["m"]:
        return None
    columns = _OF_METHODS + ["method_undefined_count"] * bool(cube["method_undefined_count"].any())
    columns += _OF_METHOD_REGIONS * ("method_regions" in cube.children)
    table = query(cube, m=[int(cube["m"].max())], methods=True, columns=columns)
    return list(table.columns), tables.cells(table, list(table.columns))


def _statistics_table(cube: xr.DataTree) -> tuple[list[str], list[list[str]]] | None:
    if "statistics" not in cube.children:
        return None
    return tables.at_a_glance(query(cube, statistics=True).head(_MOST_ROWS))


def _tiles(chart: Chart) -> list[tuple[str, str]]:
    """Paths are rounded to a hundredth of a point, to keep the page small."""

    def rounded(path: re.Match[bytes]) -> bytes:
        return b" ".join(re.sub(rb"(\.\d\d)\d+", rb"\1", path[0]).split())

    return [
        (
            text,
            base64.b64encode(
                re.sub(rb"<(?:path|use) [^>]*>", rounded, _image(tile, "svg"))
            ).decode(),
        )
        for text, tile in chart.tiles()
    ]


def _image(figure: Figure, suffix: str) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=suffix, metadata=_UNDATED[suffix])
    return content.getvalue()


def _settings(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _settings(value, f"{prefix}{name}.")
        else:
            yield prefix + name, json.dumps(value, ensure_ascii=False)
