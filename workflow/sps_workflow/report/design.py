"""A study's design in words, under the headings of Morris, White and Crowther (2019)."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import xarray as xr

from sps_workflow.analysis.points import points_of, sweeps_of
from sps_workflow.analysis.standings import claims_in_words
from sps_workflow.campaign import Campaign, Design, design_of
from sps_workflow.campaign.scenario import Point, describe
from sps_workflow.campaign.sweeps import leaves
from sps_workflow.cube.tree import campaign_of
from sps_workflow.output import markup
from sps_workflow.report.equation import described, method_title, noise_title, systems
from sps_workflow.settings import shown

_MOST_LISTED = 20
_PAPER = "Carè, Weyer, Csáji and Campi (SIAM Journal on Control and Optimization 63, 2025)"

_GAPS = {
    "ellipsoid_undefined_count": "runs without an ellipsoid",
    "unconverged_count": "estimates that did not converge",
    "region_undefined_count": "empty or undefined regions of SPS",
    "method_undefined_count": "runs of a method without a p-value at θ*",
    "statistic_undefined_count": "undefined values of a further figure",
}


class Block(NamedTuple):
    kind: Literal["paragraph", "items", "equations"]
    lines: list[str]  #: plain text, which may be the user's


class Part(NamedTuple):
    title: str
    blocks: list[Block]


class _Study(NamedTuple):
    cube: xr.DataTree
    campaign: Campaign
    points: list[Point]
    design: Design  #: at the first point

    def values(self, name: str) -> list[object]:
        return list(self.cube.coords[name].values.tolist())


def parts_of(cube: xr.DataTree) -> list[Part]:
    campaign, points = campaign_of(cube), points_of(cube)
    study = _Study(cube, campaign, points, design_of(campaign, points[0]))
    parts = {
        "Aims": _aims,
        "Data-generating mechanisms": _mechanisms,
        "Estimands": _estimands,
        "Methods": _methods,
        "Performance measures": _measures,
        "Replicates and software": _execution,
    }
    return [Part(title, [own for own in each(study) if own.lines]) for title, each in parts.items()]


def to_markdown(parts: Sequence[Part]) -> str:
    def written(block: Block) -> str:
        if block.kind == "equations":
            return "\n".join(f"    {line}" for line in block.lines)
        mark = "- " * (block.kind == "items")
        return "\n".join(mark + markup.markdown_prose(line) for line in block.lines)

    return "\n\n".join(
        text for part in parts for text in (f"## {part.title}", *map(written, part.blocks))
    )


def to_latex(parts: Sequence[Part]) -> str:
    """It needs no package."""

    def written(block: Block) -> str:
        lines = list(map(markup.latex, block.lines))
        if block.kind == "items":
            return "\n".join(
                [r"\begin{itemize}", *(rf"\item {line}" for line in lines), r"\end{itemize}"]
            )
        if block.kind == "equations":
            return "\n".join([r"\begin{quote}", "\\\\\n".join(lines), r"\end{quote}"])
        return "\n".join(lines)

    return "\n\n".join(
        text
        for part in parts
        for text in (rf"\subsection*{{{part.title}}}", *map(written, part.blocks))
    )


def _aims(study: _Study) -> Iterator[Block]:
    design = study.design
    aims = [
        f"whether it holds that {claim.words()} (the claim {label})"
        for label, claim in design.claims.items()
    ]
    aims.append(
        "whether the confidence regions of Sign-Perturbed Sums (SPS) hold θ* with probability "
        f"exactly 1 − q/m, as in Theorem 1 of {_PAPER}"
    )
    if design.region_replicates:
        aims.append(
            "how large those regions are, whether they shrink to θ* (Theorem 2), and whether they "
            "take the shape of the asymptotic ellipsoid (Theorem 3)"
        )
    if (others := len(design.methods) - 1) > 0:
        figures = ["coverage", *["power"] * bool(design.power)]
        figures += ["size"] * bool(design.method_region_replicates)
        aims.append(
            f"how SPS compares with {_counted(others, 'other method')} in {_listed(figures)}"
        )
    yield _paragraph(f"The simulation study “{study.campaign.name}” asks")
    yield _items(aims)


def _mechanisms(study: _Study) -> Iterator[Block]:
    campaign, design, sweeps = study.campaign, study.design, sweeps_of(study.cube)
    for point, equations in systems(campaign, study.points).items():
        yield _paragraph(f"At {point}, the system is" if point else "The system is")
        yield Block("equations", equations)
    is_closed = not all(design_of(campaign, own).system.is_open_loop for own in study.points)
    role = (
        "reference r, from which the controller subtracts its feedback," if is_closed else "input"
    )
    tables = campaign.to_dict().get("sweep", {})
    varies = any(key in table for table in tables.values() for key in ("input", "noise"))
    at = f"At {describe(study.points[0])}, the" if varies else "The"
    noises = {label: design.noise[str(label)] for label in study.values("noise")}
    yield _paragraph(
        f"{at} {role} is {described(design.input)}, and the" if design.input else at,
        "noises are" if len(noises) > 1 else "noise is",
    )
    yield _items(
        [
            f"{label}: {noise_title(own)}, specified as {described(own)}"
            if noise_title(own) != described(own, {"assumptions"})
            else f"{label}: {described(own)}"
            for label, own in noises.items()
        ]
    )
    factors = [f"the record's length n: {_listed(study.values('n'))}"]
    for name, values in sweeps.items():
        places = [tables[name]["values"].index("inf" if own == math.inf else own) for own in values]
        keys = (
            f"{'.'.join(key)} = {_listed([shown(column[i]) for i in places])}"
            for key, column in leaves(tables[name])
            if key != ("values",)
        )
        factors.append(f"{name}: {_listed(values)}, which set {'; '.join(keys)}")
    yield _paragraph("The other factors are")
    yield _items([*factors, f"the number of sums m: {_listed(study.values('m'))}"])
    yield _paragraph(
        "They are fully crossed with the noise, in",
        f"{_counted(study.cube['run_count'].size, 'scenario')}.",
        "Scenarios with the same noise share their random numbers, so they are not independent.",
    )


def _estimands(study: _Study) -> Iterator[Block]:
    design, plain = study.design, study.campaign.at(study.points[0])
    target, at = plain.model and plain.model.target, describe(study.points[0])
    meaning = "the model's true parameter vector"
    if target:
        meaning = "the limit of the estimate as n grows" if target == "limit" else "a chosen vector"
        meaning += ", which need not be a true parameter (model.target)"
    n, noise = design.n[0], str(study.values("noise")[0])
    theta = design.target(noise, n)
    scopes = [at, f"the noise {noise}" * design.system.has_limit]
    scopes.append(f"n = {n}" * any((design.target(noise, k) != theta).any() for k in design.n))
    scope = _listed(list(filter(None, scopes)))
    entries = (f"{k} = {x:.6g}" for k, x in zip(design.system.parameter_names, theta, strict=True))
    yield _paragraph(
        f"The estimand θ* is {meaning}.",
        f"{f'For {scope} it' if scope else 'It'} has {', '.join(entries)}.",
        "The estimate θ̂ minimises the squared prediction errors.",
    )
    if power := design.power:
        steps = zip(
            design.system.parameter_names, power.vector(design.system.parameter_names), strict=True
        )
        yield _paragraph(
            "Power is measured at θ* + offset · direction, where the direction has",
            f"{describe((name, float(step)) for name, step in steps if step)},",
            f"at the offsets {_listed(power.offsets)}"
            + (", each divided by √n." if power.local else "."),
        )
    if design.statistics:
        yield _paragraph("These functions give further figures of each run:")
        yield _items(
            [
                f"{label}: {described(own, {'replicates'})}"
                for label, own in design.statistics.items()
            ]
        )


def _methods(study: _Study) -> Iterator[Block]:
    design, sums = study.design, study.cube.coords["m"].values.tolist()
    levels = [f"q = {design.q(m)} of m = {m}" for m in sums]
    yield _paragraph(
        f"All methods work at the confidence {design.confidence}, on the same records.",
        "SPS ranks one sum of the record among those of m − 1 copies with random signs, and",
        f"rejects a vector if it is among the q largest, with {_listed(levels)}. It is set beside",
        "the ellipsoid of Wald's statistic and the χ² distribution around θ̂."
        if design.system.outputs > 1
        else "the ellipsoids of the F and the χ² distribution around θ̂.",
    )
    if others := list(design.methods)[1:]:
        yield _paragraph("The other methods hold a vector if its p-value exceeds q/m. They are")
        yield _items(
            [
                f"{label}: {method_title(study.campaign, label)}; its claim: "
                f"{claims_in_words([design.methods[label]])}"
                for label in others
            ]
        )
    if design.region_replicates or design.method_region_replicates:
        limit = design.region.max_pole
        yield _paragraph(
            "Regions are measured by a numerical search, which can only understate their reach.",
            f"They are cut to the models whose poles lie within {limit:g}." * (limit < math.inf),
            f"Outer bounds are proved to the tolerance {design.proof.tolerance:g}."
            * bool(design.proof_replicates),
        )


def _measures(study: _Study) -> Iterator[Block]:
    design = study.design
    risk = 1 - design.confidence
    counts = {design.replicates, design.method_replicates or design.replicates}
    errors = [
        f"{math.sqrt(risk * (1 - risk) / runs):.2g} for {_counted(runs, 'run')}"
        for runs in sorted(counts, reverse=True)
    ]
    measures = {
        "coverage: the share of runs whose region holds θ*, with a 95 % Clopper–Pearson interval. "
        f"At the nominal level its Monte Carlo standard error is {_listed(errors)}": True,
        "power: the share of runs that reject a wrong vector. Adjusted power is the same at the "
        "threshold that gives a method the coverage 1 − q/m": design.power,
        "size: the mean of the volume of an SPS region over that of an ellipsoid, its median "
        "radius, and the factor by which the asymptotic ellipsoid's level must grow to hold it. "
        "Means leave out the regions that the search could not enclose": design.region_replicates,
        "relative size: the geometric mean of a method's volume over that of SPS on the same "
        "record, where both are enclosed and not empty": design.method_region_replicates,
        "the mean, its standard error and the median of each further figure": design.statistics,
    }
    measures |= dict.fromkeys(sorted(claim.performance for claim in design.claims.values()), True)
    yield _paragraph("The measures of each scenario are")
    yield _items([text for text, is_taken in measures.items() if is_taken])
    yield _paragraph(
        "A claim counts as contradicted if a test rejects it after Holm's correction over the",
        "whole study, by default at the level 0.001.",
    )


def _execution(study: _Study) -> Iterator[Block]:
    cube, design = study.cube, study.design
    shares = {
        "have their SPS region measured": design.region_replicates,
        "get a proof": design.proof_replicates,
        "are given to the other methods": design.method_replicates,
        "have each method's region measured": design.method_region_replicates,
    }
    shares |= {f"give the figure {label}": k for label, k in design.statistic_replicates.items()}
    some = [f"the first {k:,} {what}" for what, k in shares.items() if 0 < k < design.replicates]
    failures = int(cube["failure_count"].sum())
    yield _paragraph(
        f"Each scenario has {_counted(design.replicates, 'replicate')}"
        + (f", of which {_listed(some)}." if some else "."),
        f"The cube holds {_counted(int(cube['run_count'].sum()), 'finished run')}.",
        "It is incomplete, and only what is finished counts." * (not cube.attrs["complete"]),
        f"{_counted(failures, 'computation')} failed, and failures are left out, never redrawn."
        if failures
        else "No computation failed.",
    )
    totals = {words: _total(cube.dataset[name]) for name, words in _GAPS.items() if name in cube}
    gaps = [f"{words}: {count:,}" for words, count in totals.items() if count]
    if gaps:
        yield _paragraph("Over all scenarios, the counts of runs without a whole result are")
        yield _items(gaps)
    software = (", ".join(f"{k} {v}" for k, v in own.items()) for own in cube.attrs["versions"])
    yield _paragraph(
        f"All random numbers come from Philox streams that are keyed by the seed {design.seed}.",
        f"The runs were computed with {'; and with '.join(software)}, and stored in the",
        f"cube format {cube.attrs['format_version']}.",
    )


def _total(counts: xr.DataArray) -> int:
    return int((counts.sel(offset=0.0) if "offset" in counts.dims else counts).sum())


def _paragraph(*sentences: str) -> Block:
    return Block("paragraph", [" ".join(filter(None, sentences))])


def _items(lines: list[str]) -> Block:
    return Block(
        "items", [line + ("." if i == len(lines) else ";") for i, line in enumerate(lines, 1)]
    )


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _listed(values: Sequence[object]) -> str:
    words = list(map(str, values))
    if len(words) > _MOST_LISTED:
        return f"{len(words):,} values from {words[0]} to {words[-1]}"
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
