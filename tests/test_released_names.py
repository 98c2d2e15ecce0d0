"""What a program may have used of a release is still there. Never rewrite a frozen list."""

import json

import pytest

from pages import ROOT
from public_names import public_names
from sps_core import ArxData, PolynomialData, methods
from support import campaign


@pytest.mark.parametrize("release", ["format-1", "format-2", "format-3"])
def test_every_released_name_keeps_its_arguments(release):
    released = json.loads((ROOT / "tests" / "frozen" / f"{release}-names.json").read_text())
    today = public_names()
    assert [name for name in released if name not in today] == []
    del released["sps_core.Region"]  # its constructor takes the search's private objects
    # These only name the class of the models that a method suits, which may widen.
    released = {name: own for name, own in released.items() if not name.endswith(".takes")}
    assert {name: lost for name in released if (lost := {*released[name]} - {*today[name]})} == {}


@pytest.mark.parametrize("method", [methods.Bootstrap, methods.Permutation, methods.ClosedLoopSps])
def test_methods_that_took_all_linear_models_still_do(method):
    assert issubclass(ArxData, method.takes)
    assert issubclass(PolynomialData, method.takes)


def test_a_campaign_gives_its_method_tables_in_each_swept_form():
    sweep = {"held": {"method": {"x": {"block": [2, 4]}}}}
    tables = campaign(method={"x": {"kind": "sps"}}, sweep=sweep).method_tables()
    assert {name: table.block for name, table in tables.items()} == {
        "method.x[held = 2]": 2,
        "method.x[held = 4]": 4,
    }
