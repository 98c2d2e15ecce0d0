import re

import pytest

from pages import ROOT, run_examples
from sps_workflow.campaign.inputs import AnyInput
from sps_workflow.campaign.noise import AnyNoise
from sps_workflow.cube.survey import FAILURE_COUNT
from sps_workflow.execution.batch.profile import Profile
from sps_workflow.measures import MEASURES

PAGES = [
    *sorted(ROOT.glob("*.md")),
    ROOT / "results" / "README.md",
    ROOT / "docs" / "README.md",
    *sorted(ROOT.glob("docs/[!_]*/*.md")),
]

#: Each page with examples, and words that they print. The Slurm tests run clusters.md.
EXAMPLES = {
    "README.md": "supported",
    "docs/maintainers/architecture.md": "'agrees': array",
    "docs/guides/own-classes.md": "truncated=False",
    "docs/guides/signals.md": "matches",
    "docs/guides/paper.md": (r"\toprule", r"\subsection*{Estimands}"),
    "docs/tutorial/own-theorem.md": (
        "The claim ridge is supported.",
        "The claim bold is contradicted.",
    ),
    "docs/guides/bands.md": "safe: True False",
    "docs/guides/building-on.md": ("mine  ", "Scenarios paired: 6", "They agree in all"),
    "docs/guides/statistics.md": "| negative\\_gain | 50 |",
    "docs/reference/campaign.md": "heavy  800",
    "docs/guides/own-data.md": (
        "True Candidate(model='ARX', na=1, nb=1,",
        "All three theorems are supported",
    ),
    "docs/guides/sweeps.md": "outside_assumptions laplace, n = 40, m = 20, gain = 1.5",
    "docs/guides/systems.md": ("Theorem 1 is supported", "The proved bounds of iv_sps hold"),
    "docs/guides/claims.md": "The claim root_n is supported.",
    "docs/guides/search.md": "replicates  ",
    "docs/guides/methods.md": "1 supported, 1 contradicted",
    "docs/guides/models.md": "Theorem 1 is supported",
    "docs/guides/sharper.md": "The method refitted_sps has confidence exactly",
    "docs/guides/outer-bound.md": "tight=True",
    "docs/tutorial/first-campaign.md": r"burst & 1600 & 100 & 0.950 $\pm$ 0.002 & 0.830",
    "docs/reference/python.md": "(3, None, None, ",
    "docs/reference/cube.md": "cauchy",
    "docs/reference/verdicts.md": "report.html",
}


@pytest.mark.slow
@pytest.mark.parametrize("page", EXAMPLES)
def test_the_examples_run(tmp_path, page):
    text = (ROOT / page).read_text("utf-8").partition("## What it found")[0]  # those come below
    (own := tmp_path / "page.md").write_text(text, "utf-8")
    printed, expected = run_examples(own, tmp_path), EXAMPLES[page]
    shown = re.findall(r"prints[^`]*```text\n(.*?)```", text, re.DOTALL)
    for words in [*([expected] if isinstance(expected, str) else expected), *shown]:
        assert words in printed


def figures(text):
    """The decimal numbers, without their signs."""
    return re.findall(r"(?<![\w.])\d+\.\d+(?![\w]|\.\d)", text)


STUDIES = (ROOT / "results" / "README.md").read_text("utf-8").split("\n## ")[1:]
FINDINGS = (ROOT / "README.md").read_text("utf-8").partition("## What it found")[2]
STUDIES += [f"**{own}" for own in FINDINGS.partition("\n## ")[0].split("\n**")[2:]]


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES, ids=lambda study: study.partition("\n")[0][:40])
def test_the_commands_of_a_study_print_each_figure_that_it_quotes(tmp_path, study):
    (page := tmp_path / "study.md").write_text(study, "utf-8")
    printed = [float(number) for number in figures(run_examples(page, tmp_path))]
    quoted, lacking = figures(study.partition("```")[0]), []
    assert quoted
    for number in quoted:
        half = 0.5001 * 10 ** -len(number.partition(".")[2])
        lacking += [number] * (not any(abs(float(number) - value) <= half for value in printed))
    assert lacking == []


def test_no_page_with_examples_is_left_out():
    found = {p for p in PAGES if re.search("```(sh|python)\n", p.read_text("utf-8"))}
    assert found == {
        ROOT / page for page in [*EXAMPLES, "docs/guides/clusters.md", "results/README.md"]
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^#)]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_every_kind_key_and_variable_is_documented():
    kinds = [kind for union in (AnyNoise, AnyInput) for kind in union.__origin__.__args__]
    variables = [FAILURE_COUNT, *(v for m in MEASURES.values() for v in (*m.variables, *m.summary))]
    expected = {
        "campaign": [kind.model_fields["kind"].annotation.__args__[0] for kind in kinds],
        "cube": [variable.name for variable in variables],
        "profiles": list(Profile.model_fields),
    }
    for page, names in expected.items():
        text = (ROOT / "docs" / "reference" / f"{page}.md").read_text("utf-8")
        assert [name for name in names if f"`{name}`" not in text] == []
