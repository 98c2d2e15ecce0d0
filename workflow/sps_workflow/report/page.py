"""The report: one HTML file that loads nothing."""

import base64
import hashlib
import io
import json
import os
import warnings
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from sps_workflow.analysis import Verdicts, query, verify
from sps_workflow.analysis.caveats import caveats, ellipsoid_caveats, method_caveats
from sps_workflow.analysis.points import Where, drawable, points_of, select
from sps_workflow.analysis.standings import from_verdicts
from sps_workflow.analysis.stored_runs import labels_of
from sps_workflow.analysis.tally import WORDS
from sps_workflow.cube.tree import AnyCube, Claims, campaign_of, with_claims
from sps_workflow.errors import InputError
from sps_workflow.output.chart import Chart
from sps_workflow.report import (
    design,
    scoreboard,
    svg,
    tables,
)
from sps_workflow.report.equation import method_title
from sps_workflow.report.sections import Captioned, claim_sections, sections_of, statistic_sections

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


def write_report(
    cube: AnyCube,
    out: str | os.PathLike[str],
    *,
    figures: str | os.PathLike[str] | None = None,
    allow_import: bool = False,
    where: Where = None,
    claims: Claims = None,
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
    claims : path or mapping, optional
        Claims in place of the campaign's own, as `verify` takes them.

    Examples
    --------
    >>> from sps_workflow import report
    >>> report.write_report("results/unit-root.zarr.zip", "report.html")
    """
    chosen = select(cube := drawable(with_claims(cube, claims)), where)
    if figures is not None:
        try:
            Path(figures).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"--figures {figures} cannot be made a folder ({error.strerror}); name another"
            ) from None
    leading = claim_sections(chosen)
    parts = statistic_sections(chosen), sections_of(chosen, allow_import)
    sections = [section for part in (parts if leading else parts[::-1]) for section in part]
    with matplotlib.rc_context(_OUTPUT), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page's text has every label
        page = _html(chosen, verify(cube, where=where), leading, sections)
        Path(out).write_text(page, encoding="utf-8")
        for section in leading + sections if figures is not None else ():
            figure = section.chart.figure()
            for suffix in ("pdf", "png"):
                Path(figures or "", f"{section.name}.{suffix}").write_bytes(_image(figure, suffix))


def _html(
    cube: xr.DataTree, verdicts: Verdicts, leading: list[Captioned], sections: list[Captioned]
) -> str:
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
    plain, board = campaign.at(points[0]), None
    if "methods" in cube.children:
        board = scoreboard.board_of(from_verdicts(cube, verdicts).reset_index())
    script = (resources.files(__package__) / "tables.js").read_text("utf-8")
    return environment.get_template("report.html.jinja").render(
        campaign=campaign,
        attributes=cube.attrs,
        failures=int(cube["failure_count"].sum()),
        caveats=[
            *caveats(table),
            *ellipsoid_caveats(cube),
            *method_caveats(cube),
            *(caveats(query(cube, statistics=True)) if plain.statistic else ()),
        ],
        is_swept=len(points) > 1,
        verdicts=verdicts,
        words=WORDS,
        design=design.parts_of(cube),
        methods=_methods_table(cube),
        statistics=_statistics_table(cube),
        board=board,
        titles={label: method_title(campaign, label) for label in labels_of(cube)},
        leading=[(section, _tiles(section.chart)) for section in leading],
        sections=[(section, _tiles(section.chart)) for section in sections],
        columns=columns,
        rows=tables.cells(table, columns),
        settings=list(_settings(cube.attrs["campaign"])),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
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
    return [(text, svg.as_address(_image(tile, "svg"))) for text, tile in chart.tiles()]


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
