"""From a cube to a paper: chosen rows, pivots, several cubes, and the study's design."""

import io
import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from pages import ROOT
from sps_workflow import InputError, open_cube, query, report, verify
from support import HOSTILE, LAPLACE, NOISES, campaign, fill

GREEK = "σ² ≤ 1, Λ"
LABELS = sorted([*HOSTILE[:2], *HOSTILE[3:], GREEK])


def error(run):
    return np.abs(run.data.estimate - run.theta).max()


def sign(run):
    return run.noise[0] > 0


@pytest.fixture(scope="module")
def cubes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    whole = campaign(
        name=HOSTILE[1],
        n=[12, 40, 90],
        replicates=40,
        noise=dict(zip(LABELS, NOISES.values(), strict=False)),
        method={
            "wild": {"kind": "bootstrap", "resampling": "wild"},
            HOSTILE[1]: {"kind": "ellipsoid"},
        },
        power={"direction": {"a1": 1}, "offsets": [0.1, 0.3], "local": True},
        statistic={"error": error, "sign": sign},
        claim={
            "small": {"kind": "bound", "value": "error", "at_most": 0.5, "probability": 0.8},
            "root_n": {"kind": "rate", "value": "error", "exponent": -0.5},
        },
    )
    sweep = {"gain": {"controller": {"numerator": [0, 1]}}}
    fill(whole, folder / "whole.zarr")
    fill(campaign(sweep=sweep, region=None, noise={GREEK: LAPLACE}), folder / "swept.zarr")
    return folder / "whole.zarr", folder / "swept.zarr"


def csv(result):
    assert result.status == 0, result.err
    return pd.read_csv(io.StringIO(result.out))


@pytest.mark.parametrize(
    ("where", "option"),
    [
        ({"method": ["wild"], "offset": [0.3]}, "methods"),
        ({"offset": [0.0, 0.1]}, "methods"),
        ({"statistic": ["sign"], "n": [40]}, "statistics"),
        ({"claim": ["root_n"]}, "claims"),
    ],
)
def test_where_chooses_rows_and_implies_its_table(sps, cubes, where, option):
    every = query(cubes[0], **{option: True})
    expected = every[every[list(where)].isin(where).all(axis=1)].reset_index(drop=True)
    assert 0 < len(expected) < len(every)
    pd.testing.assert_frame_equal(query(cubes[0], where=where), expected)
    words = [f"--where={name}={','.join(map(str, own))}" for name, own in where.items()]
    assert len(csv(sps("query", cubes[0], *words, "--format", "csv"))) == len(expected)


def test_where_also_chooses_among_single_runs_and_on_the_scoreboard(sps, cubes):
    words = "--where", "method=wild,offset=0.3", "--n", 12
    runs = csv(sps("query", cubes[0], "--runs", *words))
    assert (len(runs), set(runs["method"]), set(runs["offset"])) == (40 * 6, {"wild"}, {0.3})
    (row,) = json.loads(sps("query", cubes[0], "--scoreboard", *words, "--format", "json").out)
    own = open_cube(cubes[0])["adjusted_power"].sel({"method": "wild", "offset": 0.3, "n": 12})
    assert row["adjusted_power"] == pytest.approx(float(own.mean()))


def test_the_rows_of_claims_are_their_verdicts(cubes):
    rows = query(cubes[0], claims=True, n=[40]).set_index(["claim", "noise"])
    found = [v for v in verify(cubes[0]) if v.claim and v.n in (40, None)]
    assert len(found) == len(rows) == 12
    for verdict in found:
        row, main = rows.loc[verdict.claim, verdict.noise], {"small": "share", "root_n": "exponent"}
        name = f"claim_{main[verdict.claim]}"
        assert (row["verdict"], row["n"]) == (verdict.verdict, verdict.n or "all")
        assert row[name] == verdict.details[main[verdict.claim]]
        assert [row[f"{name}_low"], row[f"{name}_high"]] == list(verdict.details["interval"])


def test_several_cubes_get_a_column_and_keep_their_own_sweeps(sps, cubes):
    table = query(list(cubes), n=[40], noise=[GREEK], where={"gain": 1}, columns=["coverage"])
    assert table.drop(columns="coverage").values.tolist() == [
        ["whole", None, GREEK, 40, 20],
        ["swept", 1, GREEK, 40, 20],
    ]
    each = [open_cube(cube)["coverage"].sel(noise=GREEK, n=40) for cube in cubes]
    assert table["coverage"].tolist() == [each[0].item(), each[1].sel(gain=1).item()]
    assert set(query(list(cubes), n=[90])["cube"]) == {"whole"}
    assert "nan" not in sps("query", *cubes, "--format", "markdown").out.lower()
    assert set(query({"a": cubes[0], "b": cubes[0]})["cube"]) == {"a", "b"}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"n": [7]}, "--n 7 is not in this cube"),
        ({"where": {"method": "wide"}}, "method=wide is not in this cube"),
        ({"where": {"methd": "wild"}}, "did you mean method"),
        ({"methods": True}, "swept: --methods needs"),
        ({"where": {"method": "wild", "claim": "small"}}, "--methods has no bearing on claims"),
        ({"where": {"n": 12}, "n": [12]}, "both choose rows"),
        ({"where": {"gain": 1, "n": 90}, "noise": [GREEK], "m": [21]}, "--m 21"),
    ],
)
def test_what_no_cube_has_is_refused(cubes, keys, words):
    with pytest.raises(InputError, match=words):
        query(list(cubes), **keys)
    with pytest.raises(InputError, match="two cubes are called"):
        query([cubes[0], cubes[0]])


def test_a_pivot_has_the_cubes_figures_in_their_places(sps, cubes):
    cube, words = open_cube(cubes[0]), ("query", cubes[0], "--n", 40, "--pivot", "noise")
    rows = json.loads(sps(*words, "--methods", "--columns", "power", "--format", "json").out)
    assert len(rows) == 3 * 3 + 3  # coverage, which has no offset, stands beside power
    for row in rows:
        own = cube[row["figure"]].sel({"method": row["method"], "n": 40, "m": 20})
        own = own if row["offset"] is None else own.sel(offset=row["offset"])
        assert [row[label] for label in LABELS] == own.values.tolist()
    lines = sps(*words, "--methods", "--format", "markdown").out.splitlines()
    share = cube["coverage"].sel(n=40, m=20).values[0]
    assert lines[2].startswith(
        f"| sps | {share:.2f} ± {max(share * (1 - share) / 40, 40**-2) ** 0.5:.2f} |"
    )
    assert (len(lines), "at n = 40, m = 20" in lines[-1]) == (2 + 3 + 2, True)
    assert "'=1+1" in sps(*words, "--format", "csv").out.splitlines()[0]


def test_any_dimension_can_be_spread(sps, cubes):
    for name, title in {"cube": "swept", "gain": "no gain", "n": "n = 90"}.items():
        assert title in sps("query", *cubes, "--pivot", name).out
    for name, title in {"offset": "offset = 0.3", "statistic": "sign", "claim": "root_n"}.items():
        assert title in sps("query", cubes[0], "--pivot", name).out
    result = sps("query", cubes[0], "--pivot", "nose")
    assert (result.status, "did you mean noise" in result.err) == (2, True)


def test_the_design_says_what_was_done(sps, cubes, tmp_path):
    text = sps("describe", cubes[0]).out
    assert [line[3:] for line in text.splitlines() if line.startswith("## ")][:5] == [
        *("Aims", "Data-generating mechanisms", "Estimands", "Methods", "Performance measures")
    ]
    facts = "12, 40 and 90", "18 scenarios", "a1 = -0.7, b1 = 1", "q = 1 of m = 20", "the seed 7"
    facts += "40 replicates", "first 4 have their", "720 finished runs", "No computation failed"
    facts += f"numpy {np.__version__}", f"{(0.95 * 0.05 / 40) ** 0.5:.2g} for 40 runs"
    assert [fact for fact in facts if fact not in text] == []
    assert "<script>" not in text
    assert "set controller.numerator = 0 and 1" in sps("describe", cubes[1]).out
    report.write_report(cubes[1], tmp_path / "r.html")
    assert "set controller.numerator = 0 and 1" in (tmp_path / "r.html").read_text("utf-8")


def fails(run):
    raise ValueError("no")


def test_the_design_owns_up_to_failures_and_missing_runs(sps, tmp_path):
    fill(campaign(statistic={"bad": {"function": fails, "replicates": 3}}), tmp_path / "a")
    assert "6 computations failed" in sps("describe", tmp_path / "a").out
    fill(campaign(), tmp_path / "b", blocks=0)
    assert "It is incomplete" in sps("describe", tmp_path / "b").out


@pytest.mark.slow
def test_tables_and_the_design_go_into_a_document_that_compiles(sps, cubes, tmp_path):
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("pdflatex or pdftotext is not on PATH")
    commands = [
        ("query", cubes[0], "--methods", "--n", 40, "--pivot", "noise"),
        ("query", cubes[0], "--pivot", "method", "--columns", "power_difference", "--n", 12),
        ("query", cubes[0], "--claims"),
        ("query", cubes[0], "--scoreboard"),
        ("query", *cubes),
        *(("describe", cube) for cube in cubes),
    ]
    parts = [sps(*words, "--format", "latex").out for words in commands]
    assert all(parts)
    head = r"\documentclass{article}\usepackage{booktabs}\begin{document}\tiny"
    (tmp_path / "a.tex").write_text("\n\n".join([head, *parts, r"\end{document}"]), "utf-8")
    for command in ("pdflatex -halt-on-error -no-shell-escape a.tex", "pdftotext -layout a.pdf"):
        done = subprocess.run(command.split(), cwd=tmp_path, capture_output=True, input=b"")
        assert done.returncode == 0, done.stdout.decode(errors="replace")[-2000:]
    text = (tmp_path / "a.txt").read_text("utf-8")
    assert f"{open_cube(cubes[0])['coverage'].sel(n=40).values[0, 0]:.2f} ±" in text
    assert "alert(1)" in text


def test_cubes_that_are_not_on_equal_terms_say_so(sps, tmp_path):
    plain = {"n": [20], "replicates": 20, "region": None}
    fill(campaign(**plain), tmp_path / "a.zarr")
    fill(campaign(**plain | {"seed": 1}), tmp_path / "b.zarr")
    noise = {"laplace": LAPLACE | {"variance": 3.0}}
    fill(campaign(**plain, confidence=0.9, noise=noise), tmp_path / "c.zarr")
    a, b, c = (tmp_path / f"{name}.zarr" for name in "abc")
    alike, unlike = (sps("query", a, own, "--pivot", "cube") for own in (b, c))
    assert (alike.err, "nominal coverage is 0.95" in " ".join(alike.out.split())) == ("", True)
    assert ["nominal", "0.95", "0.9"] in [line.split() for line in unlike.out.splitlines()]
    assert "the confidence differs between a and c" in unlike.err
    assert "the noise laplace differs between a and c" in unlike.err
    assert "b.zarr before it" in sps("query", a, "--noise", "laplace", b).err


def test_several_states_are_not_said_to_have_an_f_test(sps):
    states, plain = (ROOT / "results" / f"{name}.zarr.zip" for name in ("state-space", "proved"))
    assert ["no exact F test" in sps("query", own).err for own in (states, plain)] == [True, False]
    text = sps("describe", states).out
    facts = "the F and the", "x[0] = 0", "exact binomial test", "Dvoretzky"
    assert [fact in text for fact in facts] == [False, True, True, False]
