import math
import pickle
import pydoc
from typing import get_args

import pytest

from sps_workflow import Campaign, InputError
from sps_workflow.settings import Section
from support import LAPLACE, NOISES, settings, write_toml


def noise(**keys):
    return {"noise": {"x": keys}}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"replicates": None, "replicate": 5}, ["replicate = 5", "did you mean replicates"]),
        ({"replicates": None}, ["replicates is missing"]),
        ({"replicates": "many"}, ['replicates = "many"', "whole number"]),
        ({"replicates": True}, ["replicates = true"]),
        ({"replicates": 2}, ["region.replicates = 4 exceeds"]),
        ({"n": [40.5]}, ["n[0] = 40.5", "whole number"]),
        ({"n": [40, 12, 40]}, ["n = [40, 12, 40]", "more than once"]),
        ({"m": [20, 20]}, ["m = [20, 20]", "more than once"]),
        ({"n": []}, ["n = []"]),
        ({"m": 10}, ["m = 10 is too small", "m >= 20"]),
        ({"confidence": 95}, ["confidence = 95", "less than 1"]),
        ({"confidence": math.nan}, ["confidence = NaN", "finite"]),
        ({"seed": -1}, ["seed = -1"]),
        ({"n": 10**7 + 1}, ["past the limit", "10000000"]),
        ({"m": 10**5 + 1}, ["past the limit", "100000"]),
        ({"n": 10**7, "m": 1000}, ["n·m <= 2,000,000,000"]),
        ({"system": {"a": [], "b": []}}, ["system.a = []", "no parameter"]),
        ({"system": {"a": [0.01] * 33}}, ["33 coefficients", "at most 32"]),
        ({"system": {"a": [math.nan]}}, ["system.a[0] = NaN"]),
        ({"system": {"a": [0.5], "initial_output": [1.0, 2.0]}}, ["initial_output", "1 values"]),
        ({"input": None}, ["input is missing"]),
        ({"input": {"kind": "ar1", "pole": 1.0, "innovation_variance": 1}}, ["input.pole = 1.0"]),
        ({"noise": {}}, ["noise = {}"]),
        ({"noise": LAPLACE}, ["noise.kind", "write a table"]),
        ({"noise": {"a\nb": LAPLACE}}, ["not a usable label"]),
        (noise(variance=1), ["noise.x.kind is missing"]),
        (noise(kind="gausian", variance=1), ["noise.x.kind", "did you mean gaussian"]),
        (noise(kind="laplace", varience=1), ["noise.x.varience", "did you mean variance"]),
        (noise(kind="laplace", variance=-1), ["noise.x.variance = -1", "greater than 0"]),
        (noise(**NOISES["garch"] | {"alpha": 0.5}), ["noise.x.alpha = 0.5", "less than 1"]),
        ({"region": {"grid": 10**5}}, ["region.grid = 100000", "at most 4096"]),
    ],
)
def test_bad_input_gets_one_message_and_nothing_is_written(sps, tmp_path, changes, words):
    path = write_toml(tmp_path / "bad.toml", settings(**changes))
    result = sps("run", path, "--out", tmp_path / "cube.zarr")
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert [word for word in [str(path), *words] if word not in result.err] == []
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"n = [40", "not valid TOML"), (b"#" * (2**20 + 1), "1 MB"), (None, "cannot be read")],
    ids=["syntax", "size", "absent"],
)
def test_an_unreadable_file_is_refused(tmp_path, content, words):
    if content:
        (tmp_path / "c.toml").write_bytes(content)
    with pytest.raises(InputError, match=words):
        Campaign.from_file(tmp_path / "c.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_file_as_windows_saves_it_reads_the_same(tmp_path, encoding, ending):
    path = write_toml(tmp_path / "c.toml", settings(noise={"größe σ": LAPLACE}))
    clean = Campaign.from_file(path).to_dict()
    path.write_bytes(path.read_text("utf-8").replace("\n", ending).encode(encoding))
    assert Campaign.from_file(path).to_dict() == clean


def test_text_in_a_legacy_code_page_is_called_a_guess(sps, tmp_path):
    path = write_toml(tmp_path / "c.toml", settings(noise={"größe": LAPLACE}))
    path.write_bytes(path.read_text("utf-8").encode("cp1252"))
    assert '"größe" is a guess' in sps("plan", path).err
    path.write_bytes(b"# Car\xe8\n" + write_toml(path, settings()).read_bytes())
    assert sps("plan", path).err == ""


def test_one_value_stands_for_a_list():
    one, listed = settings(n=40, m=20), settings(n=[40], m=[20])
    assert Campaign.from_dict(one).to_dict() == Campaign.from_dict(listed).to_dict()


def test_init_writes_a_valid_campaign_and_overwrites_nothing(sps, tmp_path):
    path = tmp_path / "mine.toml"
    assert sps("init", path).status == 0
    assert len(Campaign.from_file(path).scenarios()) == 6
    path.write_text("# mine")
    assert sps("init", path).status == 2
    assert path.read_text() == "# mine"


def tables_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Section):
        inner = [key.annotation for key in annotation.model_fields.values()]
        return {annotation}.union(*map(tables_in, inner))
    return set().union(*map(tables_in, get_args(annotation)))


def test_every_table_and_every_key_is_described():
    tables = {table.__name__: table for table in tables_in(Campaign)}
    assert {"Polynomial", "Prbs", "Assumptions", "BootstrapSettings", "Statistic"} <= tables.keys()
    assert [name for name, table in tables.items() if not table.__doc__] == []
    assert [
        f"{name}.{key}"
        for name, table in tables.items()
        for key, field in table.model_fields.items()
        if not field.description
    ] == []


def test_help_is_short_and_about_campaigns():
    text = pydoc.plain(pydoc.render_doc(Campaign))
    assert len(text.splitlines()) < 150
    assert max(map(len, text.splitlines())) < 400
    assert [word for word in [*Campaign.model_fields, "from_file("] if word not in text] == []
    assert "model_dump" not in text
    assert all(getattr(Campaign, name).__doc__ for name in dir(Campaign))


def test_members_that_help_leaves_out_still_work():
    campaign = Campaign.from_dict(settings())
    assert Campaign.model_validate(campaign.model_dump()).to_dict() == campaign.to_dict()
    assert pickle.loads(pickle.dumps(campaign)).scenarios() == campaign.scenarios()
    assert {"model_dump", "scenarios", "replicates"} <= set(dir(campaign))
