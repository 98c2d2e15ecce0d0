"""A choice that can be read in two ways is read as plainly meant, or both readings are shown."""

import numpy as np
import openpyxl
import pytest

from sps_workflow import Campaign
from sps_workflow.errors import InputError
from sps_workflow.measured.records import ReadOptions, read_columns
from support import settings

TABLE = np.c_[np.arange(20) / 8 + 0.01, np.random.default_rng(0).standard_normal((20, 3)).round(6)]


@pytest.fixture
def save(tmp_path):
    def write(*headings, kind="csv"):
        path, names = tmp_path / f"record.{kind}", headings[0].split(",")
        table = TABLE[:, : len(names)]
        if kind == "npz":
            np.savez(path, **dict(zip(names, table.T, strict=True)))
        elif kind == "xlsx":
            book = openpyxl.Workbook()
            for heading in headings:
                book.active.append([int(c) if c.isdigit() else c for c in heading.split(",")])
            for row in table.tolist():
                book.active.append(row)
            book.save(path)
        else:
            np.savetxt(path, table, "%.6f", ",", header="\n".join(headings), comments="")
        return path

    return write


def gives(record, *numbers):
    expected = TABLE[:, [number - 1 for number in numbers]]
    return record.numbers == numbers and np.allclose(record.values, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("kind", ["csv", "xlsx", "npz"])
@pytest.mark.parametrize(
    ("headings", "columns", "numbers"),
    [
        (["t,1,2", "s,V,V"], ["2", "1"], (3, 2)),
        (["t,1,2"], ["2", "1"], (3, 2)),
        (["t,1,2", "s,V,V"], ["1"], (2,)),
        (["t,2,4", "s,V,V"], ["4", "2"], (3, 2)),
        (["0,1,2", "s,V,V"], ["1", "2"], (2, 3)),
        (["t,1,2,3", "s,V,V,V"], ["column 3", "column 2"], (3, 2)),
    ],
)
def test_digits_are_names_where_numbers_make_no_sense(
    save, caplog, kind, headings, columns, numbers
):
    assert gives(read_columns(save(*headings, kind=kind), columns), *numbers)
    assert caplog.messages == []


@pytest.mark.parametrize("kind", ["csv", "xlsx", "npz"])
def test_digits_that_make_sense_both_ways_are_refused_with_both_readings(save, kind):
    with pytest.raises(InputError) as caught:
        read_columns(save("t,1,2,3", "s,V,V,V", kind=kind), ["3", "2"])
    assert str(caught.value).endswith(
        "'3' and '2' may mean '3' (column 4) and '2' (column 3) by name, or '2' (column 3) and "
        "'1' (column 2) by number; write 'column 4' and 'column 3' or 'column 3' and 'column 2'"
    )


def test_digits_that_cannot_all_be_names_are_numbers_with_a_warning(save, caplog):
    assert gives(read_columns(save("t,1,2", "s,V,V"), ["3", "2"]), 3, 2)
    assert "write 'column 3' and 'column 2'" in caplog.text


def test_a_name_and_a_number_of_one_column_are_refused(save):
    with pytest.raises(InputError, match="'1' is chosen twice"):
        read_columns(save("t,1,2", "s,V,V"), ["1", "column 2"])


def test_a_name_in_the_row_of_units_does_not_hide_the_column_of_that_name(save, caplog):
    assert gives(read_columns(save("time,V,I", "s,mV,V"), ["V"]), 2)
    assert caplog.messages == []


def test_names_in_two_rows_of_headings_are_taken_from_the_lower_with_a_warning(save, caplog):
    assert gives(read_columns(save("plan,y,u", "t,u,y"), ["u", "y"]), 2, 3)
    assert "line 1 has the chosen names in other columns" in caplog.text


def test_a_setting_above_the_names_is_no_header(save):
    assert read_columns(save("Points,20", "Time,Volt"), ["2"]).values.shape == (20, 1)
    assert read_columns(save("Points,20", "Time,Volt"), ["2"]).names == ("Volt",)


def test_a_name_without_its_unit_must_fit_one_column(save):
    path = save("t (s),u (V),u (mA),T (K)")
    assert gives(read_columns(path, ["T"]), 4)
    with pytest.raises(InputError, match="2 columns are named 'u'"):
        read_columns(path, ["u"])


def test_channel_numbers_below_the_names_are_not_taken_for_a_sample(save):
    with pytest.raises(InputError, match=r"line 2: '1 2' may number the columns.*--skip-rows 2"):
        read_columns(save("t,u,y", ",1,2"), ["u", "y"])


def test_first_row_of_whole_numbers_above_decimals_is_warned_of(save, caplog):
    assert len(read_columns(save("100,101,102"), [2]).values) == 21
    assert "--header or --no-header" in caplog.text


@pytest.mark.parametrize("kind", ["csv", "npz"])
def test_chosen_time_axis_is_warned_of(save, caplog, kind):
    assert gives(read_columns(save("a,u,y", kind=kind), ["2", "1"]), 2, 1)
    (message,) = caplog.messages
    assert "'a' (column 1) rises like a time axis" in message


@pytest.mark.parametrize(
    "signal", [np.arange(40) % 10, np.arange(40) > 9, 1 - 0.8 ** np.arange(40), np.ones(40)]
)
def test_sawtooth_step_and_step_response_are_no_time_axis(tmp_path, caplog, signal):
    np.save(tmp_path / "u.npy", signal)
    assert len(read_columns(tmp_path / "u.npy", []).values) == 40
    assert caplog.messages == []


def test_sheet_named_as_the_number_of_another_is_warned_of(tmp_path, caplog):
    book = openpyxl.Workbook()
    for title in ("1", "2"):
        book.create_sheet(title).append([int(title) + 0.5])
    book.save(tmp_path / "r.xlsx")
    assert read_columns(tmp_path / "r.xlsx", [], ReadOptions(sheet="2")).values.tolist() == [[2.5]]
    assert "for sheet number 2, give its name '1'" in caplog.text


@pytest.mark.parametrize(
    ("headings", "kind", "options", "flag"),
    [
        (["t"], "csv", {"delimiter": ";"}, "--delimiter ';'"),
        (["t,u"], "xlsx", {"decimal": ","}, "--decimal"),
        (["x-axis,1", "second,Volt"], "csv", {"header": False}, "--no-header"),
    ],
)
def test_option_without_effect_is_warned_of(save, caplog, headings, kind, options, flag):
    assert gives(read_columns(save(*headings, kind=kind), ["column 1"], ReadOptions(**options)), 1)
    assert f"{flag} has no effect" in caplog.text


def campaign_input(path, **keys):
    values = settings(n=[12], input={"kind": "file", "file": str(path), **keys})
    return Campaign.from_dict(values).input.values()


def test_campaign_column_is_a_name_as_text_and_a_number_as_an_integer(save, caplog):
    path = save("t,1,2", "s,V,V")
    assert np.array_equal(campaign_input(path, column="1"), TABLE[:, 1])
    assert caplog.messages == []
    assert np.array_equal(campaign_input(path, column=2), TABLE[:, 1])
    (message,) = caplog.messages
    assert "or 'column 3' for the column named '2'" in message


@pytest.mark.parametrize("column", [1, "2"])
def test_campaign_column_in_doubt_is_refused_with_both_readings(save, column):
    with pytest.raises(InputError, match=r"by name, or .* by number; write 'column"):
        campaign_input(save("t,1,2", "s,V,V"), column=column)


def test_campaign_warning_names_the_key_and_not_the_flag(save, caplog):
    campaign_input(save("t,u", kind="xlsx"), column="u", decimal=",")
    assert "`decimal` has no effect" in caplog.text
