import io

import numpy as np
import pytest
from matplotlib.figure import Figure

from browser import shown
from sps_workflow import open_cube, report
from sps_workflow.report.coverage_axis import coverage_axis
from support import HOSTILE, LAPLACE, NOISES, campaign, fill

FIGURES = [
    "coverage",
    "ranks",
    "price",
    "radius",
    "inflation-n",
    "volume-n",
    "inflation-m",
    "volume-m",
]
FIGURES.append("regions")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    noise = dict.fromkeys(HOSTILE[:3], LAPLACE)
    cube = fill(campaign(name=HOSTILE[0], noise=noise, m=[20, 40]), folder / "c")
    report.write_report(cube, folder / "report.html", figures=folder / "figures")
    return folder


def test_each_figure_is_written_under_a_name_of_its_own(folder):
    written = {path.name: path.read_bytes()[:4] for path in (folder / "figures").iterdir()}
    kinds = {"pdf": b"%PDF", "png": b"\x89PNG"}
    assert written == {f"{name}.{kind}": kinds[kind] for name in FIGURES for kind in kinds}
    assert sorted(path.name for path in folder.iterdir()) == ["c", "figures", "report.html"]


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_needs_no_network_and_draws_every_figure(folder, width):
    with shown(folder / "report.html", width) as page:
        drawn = page.eval_on_selector_all(
            "figure",
            "all => all.map(f => [f.id, [...f.querySelectorAll('img')].map(i => i.naturalWidth)])",
        )
        assert [name for name, widths in drawn if widths and min(widths) > 100] == FIGURES
        assert page.inner_text("h1") == HOSTILE[0]
        assert page.inner_text("h2") == "Verdicts"
        assert page.locator("script").count() == 1  # its own
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_the_coverage_figure_shows_the_cubes_values(folder):
    cube = open_cube(folder / "c")
    panels = report.plot_coverage(cube).axes
    assert [axes.get_title() for axes in panels] == sorted(HOSTILE[:3])
    for m, series in enumerate(panels[0].containers[:2]):
        assert np.array_equal(series.lines[0].get_ydata(), cube["coverage"][0, :, m])
    textbook = panels[0].containers[2]
    assert np.array_equal(textbook.lines[0].get_ydata(), cube["f_ellipsoid_coverage"][0, :, 0])
    assert textbook.has_yerr


def test_a_cube_with_nothing_finished_says_so(sps, tmp_path):
    fill(campaign(), tmp_path / "c", blocks=0)
    assert sps("report", tmp_path / "c", "--out", tmp_path / "r.html").status == 0
    assert "This cube is partial" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("system", "panels"),
    [({"a": [-0.7]}, 2), ({"a": [-0.7], "b": [1.0]}, 2), ({"a": [-1.5, 0.7], "b": [1.0, 0.5]}, 6)],
    ids=["interval", "plane", "pairs"],
)
def test_regions_are_drawn_in_any_dimension(tmp_path, system, panels):
    figure = report.plot_regions(fill(campaign(system=system, n=[60, 90]), tmp_path / "c"))
    figure.savefig(io.BytesIO(), format="svg")
    assert len(figure.axes) == panels
    assert all(len(axes.lines) == 4 and axes.collections + axes.patches for axes in figure.axes)


def test_a_shortfall_of_two_points_shows_beside_a_coverage_of_zero():
    coverage_axis(axes := Figure().add_subplot(), "y", 0.95)
    axes.set_ylim(0, 1)
    height = axes.transAxes.inverted().transform(axes.transData.transform([[0, 0.93], [0, 0.95]]))
    assert height[1, 1] - height[0, 1] > 0.15
    assert {0, 0.9, 0.94, 0.95, 1} <= set(axes.get_yticks())


def test_the_figure_of_methods_says_who_guarantees_what_and_explains_its_labels(tmp_path):
    noise = {"even": LAPLACE, "lopsided": NOISES["exponential"]}
    method = {"shuffle": {"kind": "permutation"}, "textbook": {"kind": "ellipsoid"}}
    cube = fill(campaign(noise=noise, method=method, n=40, region=None), tmp_path / "c")
    even, lopsided = (figure := report.plot_methods(cube)).axes

    def hollow(axes):
        rows = [y for line in axes.lines if line.get_mfc() == "white" for y in line.get_ydata()]
        return [axes.get_yticklabels()[round(row)].get_text() for row in rows]

    assert (hollow(even), hollow(lopsided)) == (["textbook"], ["sps", "textbook"])
    assert [[text.get_text() for text in axes.texts] for axes in (even, lopsided)] == [
        [],
        ["outside the assumptions of SPS"],
    ]
    for words in ("shuffle: SPS with the errors permuted", "lopsided: Independent exponential"):
        assert words in figure.get_supxlabel()


def test_a_swept_cube_shows_its_controller_although_its_first_loop_is_open(tmp_path):
    sweep = {"gain": {"controller": {"numerator": [0.0, 0.5]}}}
    cube = fill(campaign(sweep=sweep, n=12, region=None), tmp_path / "c")
    report.write_report(cube, tmp_path / "r.html")
    text = (tmp_path / "r.html").read_text("utf-8")
    assert (
        "u[t] = r[t] − f[t], where f[t] = 0.5 y[t]"
        in text.partition("At gain = 0.5, the system")[2]
    )
