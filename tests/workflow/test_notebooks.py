import functools
import subprocess
import sys
import threading
import tomllib

import numpy as np
import pytest
from matplotlib.figure import Figure

import sps_core
import sps_workflow
from pages import ROOT
from sps_workflow import Campaign, InputError, open_cube, query, replay, report, run, verify
from support import LAPLACE, NOISES, assert_same_results, campaign, fill, settings

SCRIPT = """
import sys
from sps_workflow import Campaign, open_cube, replay, run
scale = 0.3
def noise(rng, n):
    return scale * rng.laplace(size=n)
keys = {{"noise": {{"x": {{"kind": "python", "function": "__main__:noise"}}, "y": noise}}}}
keys["input"] = lambda rng, n: rng.normal(size=n)
cube = run(Campaign.from_dict({settings} | keys), "c", workers=1)
print(cube["run_count"].sum().item(), cube["runs"]["true_rank"].values.std(axis=0).max())
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("notebook") / "c"
    fill(campaign(noise={"laplace": LAPLACE, "skewed": NOISES["exponential"]}), path)
    return path


@pytest.mark.slow
def test_the_example_runs_in_a_kernel_and_shows_its_figures(tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("JUPYTER_PATH", f"{sys.prefix}/share/jupyter")
    notebook = nbformat.read(ROOT / "docs" / "tutorial" / "example.ipynb", 4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output["data"] for output in outputs if "data" in output]
    assert sum("image/png" in data for data in shown) == 2
    assert "exactness:      2 supported" in shown[0]["text/plain"]
    messages = "".join(output.get("text", "") for output in outputs)
    assert "100%" in messages
    assert "warning" not in messages.lower()


@pytest.mark.slow
def test_a_scripts_own_functions_reach_the_workers_and_its_cube_runs_nothing(tmp_path):
    (tmp_path / "s.py").write_text(SCRIPT.format(settings=settings()))
    result = subprocess.run([sys.executable, "s.py"], cwd=tmp_path, capture_output=True, text=True)
    assert result.stdout.split() == ["240", "0.0"], result.stderr
    assert "scale" not in (tmp_path / "c" / "zarr.json").read_text()
    with pytest.raises(InputError, match="notebook or a script"):
        replay(tmp_path / "c", "x", 12, 20, 0, allow_import=True)


@pytest.mark.slow
def test_closures_keep_apart_and_reach_a_dask_cluster(tmp_path):
    from distributed import Client

    def scaled(scale, rng, n):
        return scale * rng.normal(size=n)

    loaded = campaign(noise={str(s): functools.partial(scaled, s) for s in (1.0, 1e-3)})
    with Client(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
        cube = run(loaded, tmp_path / "dask", client)
    assert_same_results(cube, fill(loaded, tmp_path / "here"))
    small, large = cube["radius_median"].sel(n=40).values.ravel()
    assert large > 100 * small


def test_a_function_that_cannot_travel_is_refused_before_anything_is_written(tmp_path):
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent"):
        run(
            campaign(noise={"x": lambda rng, n: rng.normal(size=n) + lock.locked()}), tmp_path / "c"
        )
    assert not (tmp_path / "c").exists()


def test_numpy_values_make_the_same_campaign():
    system = {"a": np.array([-0.7]), "b": (np.float32(1),)}
    sweep = {"s": {"input": {"pole": [0.5, 0.75]}}}
    arrays = {"n": np.array([12, 40]), "seed": np.int64(7), "system": system, "m": range(20, 21)}
    arrays["sweep"] = {"s": {"input": {"pole": np.linspace(0.5, 0.75, 2)}}}
    assert Campaign.from_dict(settings(**arrays)).to_dict() == campaign(sweep=sweep).to_dict()


def test_progress_may_be_true(tmp_path, capsys):
    run(campaign(region=None), tmp_path, progress=True)
    assert "100%: 120 runs" in capsys.readouterr().err


def test_a_path_serves_wherever_a_cube_does(path, tmp_path):
    assert query(str(path)).equals(query(open_cube(path)))
    assert replay(path, "laplace", 12, 20, 0).matches
    assert report.plot_ranks(path)._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="Dataset is not a cube"):
        query(open_cube(path).to_dataset())


def test_figures_go_into_given_axes_and_share_their_scale(path):
    left, right = (figure := Figure()).subplots(1, 2)
    assert report.plot_radius(path, ax=[left, right]) is figure
    assert left.get_ylim() == right.get_ylim()
    assert all(
        left.get_ylim()[0] <= axes.dataLim.y0 < axes.dataLim.y1 <= left.get_ylim()[1]
        for axes in (left, right)
    )
    assert [[text.get_text() for text in axes.texts] for axes in (left, right)] == [
        [],
        ["outside the assumptions"],
    ]
    with pytest.raises(InputError, match="2 panels"):
        report.plot_coverage(path, ax=Figure().subplots())
    for plot in (report.plot_coverage, report.plot_radius, report.plot_ranks):
        plot(open_cube(path).sel(noise="skewed"), ax=(axes := Figure().subplots()))
        assert (axes.get_title(), axes.has_data()) == ("skewed", True)


def test_a_logarithmic_scale_reaches_every_panel():
    panels = report.plot_radius(ROOT / "results" / "consistency.zarr.zip").axes
    assert [axes.get_yscale() for axes in panels] == ["log"] * 3


def test_verdicts_print_as_their_tally_and_make_a_table(path):
    verdicts = verify(path)
    assert repr(verdicts).startswith("Theorem 1, exact coverage:     2 inconclusive, 2 outside the")
    assert repr(verdicts[0]).startswith(
        "Verdict(inconclusive: Theorem 1, laplace, n = 12, m = 20: "
    )
    assert verdicts.to_dataframe()["verdict"].tolist() == [v.verdict for v in verdicts]


def test_the_version_is_the_same_everywhere():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert sps_core.__version__ == sps_workflow.__version__ == version
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_a_campaigns_system_may_be_one_of_scipy():
    from scipy import signal

    own = campaign(system=signal.dlti([2.0, 1.0], [2.0, -3.0, 1.4, 0.0]).to_ss()).system
    assert [*own.a, *own.b, own.nk] == pytest.approx([-1.5, 0.7, 1.0, 0.5, 2])
    with pytest.raises(InputError, match="system is continuous"):
        campaign(system=signal.lti([1.0], [1.0, 1.0]))
