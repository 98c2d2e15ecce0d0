"""Which figures a cube's report has, and their captions."""

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

import xarray as xr

from sps_workflow.analysis.points import only_point, points_of, sweeps_of
from sps_workflow.analysis.stored_runs import labels_of
from sps_workflow.campaign import design_of
from sps_workflow.campaign.methods import BUILT_IN
from sps_workflow.cube.tree import campaign_of
from sps_workflow.errors import ExecutionError, IncompleteError, InputError
from sps_workflow.output.chart import MOST_PANELS, Chart, Panel, note
from sps_workflow.report import (
    claim_figures,
    coverage_figures,
    limit_figures,
    method_figures,
    proof_figures,
    region_figures,
    sweep_figures,
)
from sps_workflow.report.coverage_axis import STRETCHED


class Captioned(NamedTuple):
    name: str  #: of its files
    title: str
    caption: str
    chart: Chart


def claim_sections(cube: xr.DataTree) -> list[Captioned]:
    claims = design_of(campaign_of(cube)).claims
    return [
        Captioned(
            name,
            f"Claim {label}",
            f"The claim is that {claims[label].words()}. {claims[label].caption()}{_scope(cube)}",
            claim_figures.claim_chart(cube, label),
        )
        for label, name in _file_names("claim", claims).items()
    ]


def statistic_sections(cube: xr.DataTree) -> list[Captioned]:
    """Of those that no claim is about."""
    claims = design_of(campaign_of(cube)).claims.values()
    claimed = {name for claim in claims for name in claim.reads().values()}
    labels = [label for label in labels_of(cube, "statistic") if label not in claimed]
    caption = f"The defined values of the finished runs.{_scope(cube)}"
    return [
        Captioned(name, f"Statistic {label}", caption, claim_figures.statistic_chart(cube, label))
        for label, name in _file_names("statistic", labels).items()
    ]


def _scope(cube: xr.DataTree) -> str:
    is_cut = len(points_of(cube)) * cube.sizes["noise"] > MOST_PANELS
    return " It is drawn at the largest m." * (cube.sizes["m"] > 1) + (
        f" At most {MOST_PANELS} panels are drawn; choose others with --where." * is_cut
    )


def _file_names(kind: str, labels: Collection[str]) -> dict[str, str]:
    """By label. If any is not fit for a file's name on every system, all are numbered."""
    is_fit = all(re.fullmatch(r"[\w.-]{1,64}", label, re.ASCII) for label in labels)
    is_fit &= len({label.lower() for label in labels}) == len(labels)
    return {label: f"{kind}-{label if is_fit else i}" for i, label in enumerate(labels, 1)}


def sections_of(cube: xr.DataTree, allow_import: bool) -> list[Captioned]:
    """Figures along the sweeps, or the usual ones if the cube has a single point."""
    along = _sweep_sections(cube, allow_import)
    return along or list(_point_sections(only_point(cube).tree, allow_import))


def _sweep_sections(cube: xr.DataTree, allow_import: bool) -> list[Captioned]:
    sections = []
    for name in (name for name, values in sweeps_of(cube).items() if len(values) > 1):
        panels, most = len(sweep_figures.panel_choices(cube, name)), MOST_PANELS
        some = f" Of {panels} panels {most} are drawn; choose others with --where." * (
            panels > most
        )
        sections.append(
            Captioned(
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
                Captioned(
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


def _method_sections(cube: xr.DataTree, allow_import: bool) -> Iterator[Captioned]:
    if "methods" not in cube.children:
        return
    yield Captioned(
        "methods",
        "Coverage by method",
        "The share of runs in which each method holds θ*, at the largest m, with 95 % intervals. "
        "All methods see the same records, and the scoreboard says what each label stands for. A "
        f"marker is hollow where its method guarantees nothing. {STRETCHED} At most {MOST_PANELS} "
        "panels are drawn.",
        method_figures.coverage_chart(cube),
    )
    if "method_regions" in cube.children:
        yield Captioned(
            "method-sizes",
            "Size beside coverage",
            "Each method's volume over that of SPS on the same records, at the largest m: the "
            "geometric mean, with two standard errors, beside its coverage. Where a method "
            f"covers less than 1 − q/m, its small regions are no merit. {STRETCHED}",
            method_figures.size_chart(cube),
        )
    if not campaign_of(cube).power:
        return
    yield Captioned(
        "power",
        "Power",
        "The share of runs that reject θ* + offset · direction, at the largest m, with two "
        "standard errors. Each method's coverage stands beside it, since one that covers "
        "too little also rejects more.",
        method_figures.power_chart(cube, None, allow_import),
    )
    if "adjusted_power" in cube and cube["offset"].any():
        yield Captioned(
            "adjusted-power",
            "Adjusted power",
            "The same power, once each method's threshold is set so that it covers just 1 − q/m, "
            "with two standard errors. That puts methods that cover too little or too much on "
            "equal terms. A marker is missing where a method's p-values stop too high for that.",
            method_figures.adjusted_chart(cube),
        )
    if cube.sizes["method"] > 1:
        yield Captioned(
            "power-difference",
            "Power beside that of SPS",
            "Each method's power less that of SPS. The bars are two paired standard errors, which "
            "allow for the records that the methods share.",
            method_figures.power_chart(cube, BUILT_IN, allow_import),
        )


def _point_sections(cube: xr.DataTree, allow_import: bool) -> Iterator[Captioned]:
    yield Captioned(
        "coverage",
        "Coverage",
        "The share of runs whose region holds the true parameter θ*, with 95 % Clopper–Pearson "
        "intervals. Theorem 1 puts it at exactly 1 − q/m for every n. The F ellipsoid is the "
        "textbook's; the χ² one, which Theorem 3 speaks of, ignores the error of σ̂². " + STRETCHED,
        coverage_figures.coverage_chart(cube),
    )
    yield Captioned(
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
        yield Captioned(
            "price",
            "The price of exactness",
            "The region's volume over that of the F ellipsoid, whose coverage stands above: means "
            f"over untruncated regions, with two standard errors. {_about_the_cut(cube)}",
            limit_figures.volume_chart(cube, "n", "f"),
        )
    yield Captioned(
        "radius",
        "Radius",
        "The largest distance from θ* to a point of the region. Theorem 2 sends it to zero, and "
        "Theorem 3 implies the slope −1/2. Truncated regions enter at their lower bounds.",
        limit_figures.radius_chart(cube),
    )
    for size in ("n", "m") if cube.sizes["m"] > 1 else ("n",):
        yield Captioned(
            f"inflation-{size}",
            f"Inflation against {size}",
            "By how much the ellipsoid's level μσ² must be multiplied to hold the region: means "
            "over untruncated regions, with two standard errors. As n grows it tends to the limit "
            "law, which tends to 1 as m grows (Theorem 3). Only i.i.d. noise with a variance has "
            "one.",
            limit_figures.inflation_chart(cube, size),
        )
        yield Captioned(
            f"volume-{size}",
            f"Volume against {size}",
            "The region's volume over that of the asymptotic ellipsoid, and over that of the "
            "smallest inflated one that holds it: means over untruncated regions, with two "
            f"standard errors. {_about_the_cut(cube)}",
            limit_figures.volume_chart(cube, size),
        )
    if "proofs" in cube.children:
        yield Captioned(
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
    yield Captioned(
        "regions",
        "Sample regions",
        "The regions of replicate 0, beside the asymptotic ellipsoid and the smallest inflated "
        "one that holds the region.",
        samples,
    )
