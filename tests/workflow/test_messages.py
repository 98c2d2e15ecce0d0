"""What a message suggests must work."""

import ast
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import sps_workflow
from sps_workflow import cli
from sps_workflow.cli import cubes
from support import LAPLACE, campaign, fill, settings, write_toml

SEARCH = {"minimise": "coverage", "runs": 4000, "between": {"system": {"a": [[-0.9], [0.0]]}}}
PROFILE = 'scheduler = "slurm"\njobs = 1\ncores = 1\nmemory = "2 GB"\nwalltime = "00:10:00"\n'


def fails(run):
    raise ValueError("no")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    tmp_path = tmp_path_factory.mktemp("messages")
    plain = {"region": None, "n": [12, 25]}
    write_toml(tmp_path / "a.toml", settings(**plain))
    write_toml(tmp_path / "trial.toml", settings(**plain, method={"f": {"kind": "ellipsoid"}}))
    write_toml(tmp_path / "worst.toml", settings(region=None, n=12, search=SEARCH))
    sweep = {"pole": {"values": [0.5, 0.9], "system": {"a": [[-0.5], [-0.9]]}}}
    fill(campaign(**plain, noise={"my noise": LAPLACE}, sweep=sweep), tmp_path / "my cube.zarr")
    fill(campaign(**plain), tmp_path / "b.zarr")
    fill(campaign(**plain), tmp_path / "partial.zarr", blocks=0)
    fill(campaign(**plain, statistic={"x": fails}), tmp_path / "failed.zarr")
    return tmp_path


@pytest.fixture
def folder(files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "own"))
    monkeypatch.setattr(cubes, "_MOST_LINES", 1)


#: A command, the one that its message suggests, and the exit status of that.
SUGGESTIONS = [
    ("run a.toml out.zarr", "run a.toml --out out.zarr", 0),
    ("run a.toml -o out.zarr", "run a.toml --out out.zarr", 0),
    ("run a.toml --out", "run a.toml --out a.zarr", 0),
    ("run a.toml", "run a.toml --out a.zarr", 0),
    ("run a.toml --workers 1", "run a.toml --workers 1 --out a.zarr", 0),
    ("report 'my cube.zarr'", "report 'my cube.zarr' --out 'my cube.html'", 0),
    ("run worst.toml --out c.zarr", "search worst.toml --out worst-search", 0),
    ("search a.toml --out c", "run a.toml --out a.zarr", 0),
    ("query --n 25 b.zarr", "query b.zarr --n 25", 0),
    ("query --columns coverage 'my cube.zarr'", "query 'my cube.zarr' --columns coverage", 0),
    ("query b.zarr --n 25 'my cube.zarr'", "query b.zarr 'my cube.zarr' --n 25", 0),
    ("report b.zarr page.html", "report b.zarr --out page.html", 0),
    ("pack b.zarr", "pack b.zarr --out b.zarr.zip", 0),
    ("pack b.zarr -o c.zip", "pack b.zarr --out c.zip", 0),
    (
        "replay 'my cube.zarr' --n 25",
        "replay 'my cube.zarr' --n 25 --where pole=0.5 --noise 'my noise' --m 20 --replicate 0",
        0,
    ),
    ("run trial.toml --out 'my trial'", "query 'my trial' --methods", 0),
    ("query partial.zarr", "status partial.zarr", 3),
    ("query failed.zarr", "status failed.zarr", 1),
    ("status partial.zarr", "status partial.zarr --json", 3),
    ("pack partial.zarr --out c.zip", "status partial.zarr", 3),
    ("region a.toml --nonsense", "region --help", 0),
]


@pytest.mark.parametrize(("given", "meant", "status"), SUGGESTIONS, ids=[s[0] for s in SUGGESTIONS])
def test_a_suggested_command_works(sps, folder, given, meant, status):
    first = sps(*shlex.split(given))
    assert re.findall("`sps (.*?)`", first.out + first.err) == [meant]
    second = sps(*shlex.split(meant))
    assert (second.status, "error" in second.err) == (status, False)


def test_a_submission_is_mended_too(sps, folder):
    Path("site.toml").write_text(PROFILE)
    (meant,) = re.findall(
        "`sps (.*?)`", sps("submit", "a.toml", "c.zarr", "site.toml", "--dry-run").err
    )
    assert "#SBATCH" in sps(*shlex.split(meant)).out


@pytest.mark.slow
def test_the_demos_last_line_is_a_command(sps, tmp_path):
    (meant,) = re.findall("`sps (.*?)`", sps("demo", "--out", tmp_path / "a b", "--workers", 1).out)
    assert "Theorem 3" in sps(*shlex.split(meant)).out


@pytest.mark.parametrize(
    "given",
    [
        "query",
        "query --n 25",
        "run",
        "run lost.toml",
        "run a.toml trial.toml",
        "submit a.toml",
        "compare b.zarr",
        "describe b.zarr partial.zarr",
        "report b.zarr a.toml",
        "replay a.toml",
    ],
)
def test_what_cannot_be_known_is_not_invented(sps, folder, given):
    result = sps(*given.split())
    assert (result.status, "`sps" in result.err) == (2, False)
    assert re.search(rf"the form is: sps {given.split()[0]} [A-Z]", result.err)


def test_no_message_names_a_command_but_through_the_function_that_is_tested():
    """A docstring is no message, and `mending` also gives the forms."""
    commands, found = "|".join(name for name in cli.app if name[0] != "-"), []
    for file in Path(sps_workflow.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(file.read_text("utf-8"))))
        docs = [node.value for node in nodes if isinstance(node, ast.Expr)]
        docs += [n.value for n in nodes if isinstance(n, ast.keyword) and n.arg == "description"]
        texts = (node for node in nodes if isinstance(node, ast.Constant) and node not in docs)
        found += [own.value for own in texts if re.search(rf"\bsps ({commands})\b", str(own.value))]
    assert found == []


CAMPAIGN = """n = 12
m = 20
replicates = 50
system.a = [-0.7]
[noise.x]
kind = "gaussian"
variance = 1.0
"""


@pytest.mark.parametrize(
    "last",
    [
        "",
        "[region]",
        "[noise]",
        "[sweep]",
        "[sweep.v]\nnoise.x.variance = [1, 2]",
        "[method.f]\nkind = 'ellipsoid'",
        "[method]",
    ],
)
@pytest.mark.parametrize("line", ["seed = 3", "confidence = 0.9"])
def test_a_key_at_the_files_end_is_sent_to_its_top(sps, tmp_path, last, line):
    (file := tmp_path / "a.toml").write_text(f"{CAMPAIGN}{last}\n{line}\n")
    assert f"{line.split()[0]} belongs at the top of the file" in sps("plan", file).err


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("variance = 1.0", "std = 0.3", "must be squared, so write variance = 0.09"),
        ('"gaussian"\nvariance = 1.0', '"sparse"\nsigma = 2', "base_variance = 4"),
        ("variance = 1.0", "sd = 'x'", "must be squared, so write variance"),
        ("m = 20", "m = 20\nconfidence = 0.05", "you probably mean 0.95"),
    ],
)
def test_a_likely_slip_is_named(sps, tmp_path, old, new, words):
    (file := tmp_path / "a.toml").write_text(CAMPAIGN.replace(old, new))
    assert words in sps("plan", file).err


def test_a_risk_in_place_of_a_confidence_is_doubted_by_every_command(sps, folder):
    np.savetxt("a.csv", np.random.default_rng(0).normal(size=50), header="y")
    region = "region", "a.csv", "--output", "y", "--na", 1, "--nb", 0, "--effort", 0
    for words in (("query", "b.zarr"), region):
        assert "you probably mean 0.9" in sps(*words, "--confidence", 0.1).err
        assert "probably" not in sps(*words, "--confidence", 0.9).err


@pytest.mark.parametrize("columns", [("y", "u"), (1, 2)])
def test_a_file_for_each_signal_is_told_that_files_are_experiments(sps, tmp_path, columns):
    for name, values in zip("yu", np.random.default_rng(0).normal(size=(2, 50)), strict=True):
        np.savetxt(tmp_path / f"{name}.csv", values, header=name)
    words = "--output", columns[0], "--input", columns[1], "--na", 1, "--nb", 1
    assert (
        "are several experiments, and not columns"
        in sps("region", tmp_path / "y.csv", tmp_path / "u.csv", *words).err
    )
