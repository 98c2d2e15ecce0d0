"""What a program may have used of a release is still there. Never rewrite a frozen list."""

import json

import pytest

from pages import ROOT
from public_names import public_names
from support import campaign


@pytest.mark.parametrize("release", ["format-1", "format-2"])
def test_every_released_name_keeps_its_arguments(release):
    released = json.loads((ROOT / "tests" / "frozen" / f"{release}-names.json").read_text())
    today = public_names()
    assert [name for name in released if name not in today] == []
    del released["sps_core.Region"]  # its constructor takes the search's private objects
    assert {name: lost for name in released if (lost := {*released[name]} - {*today[name]})} == {}


def test_a_campaign_gives_its_method_tables_in_each_swept_form():
    sweep = {"held": {"method": {"x": {"block": [2, 4]}}}}
    tables = campaign(method={"x": {"kind": "sps"}}, sweep=sweep).method_tables()
    assert {name: table.block for name, table in tables.items()} == {
        "method.x[held = 2]": 2,
        "method.x[held = 4]": 4,
    }
