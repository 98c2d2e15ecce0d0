"""A bad or ambiguous file gives one message that says where, what and what to do."""

import struct

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from sps_workflow.errors import InputError
from sps_workflow.measured.records import ReadOptions, read_columns, size_limits

ROWS = [[f"{k}.5", f"{k}.25", f"-{k}.75"] for k in range(8)]
BODY = "".join(",".join(row) + "\n" for row in ROWS)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "record.csv"


def refusal(path, columns=("u", "y"), **options):
    with pytest.raises(InputError) as caught:
        read_columns(path, columns, ReadOptions(**options))
    message = str(caught.value)
    assert message.startswith(str(path))
    assert "\n" not in message
    return message


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


@pytest.mark.parametrize("bad", ["", "NaN", "-inf", "1e999", "#N/A", "oops", "1_0", "1.2.3"])
@pytest.mark.parametrize("row", [0, 4, 7])
@pytest.mark.parametrize("header", ["u,x,y\n", ""])
def test_bad_value_is_reported_with_its_line_and_column(path, header, row, bad):
    lines = BODY.splitlines()
    lines[row] = ",".join([bad, *ROWS[row][1:]])
    path.write_text(header + "\n".join(lines))
    if header:
        assert f"line {row + 2}, column 'u'" in refusal(path)
    else:
        assert f"line {row + 1}, column 1" in refusal(path, [1, 3])


@pytest.mark.parametrize("columns", [["u", "y"], [2, 3]])
@pytest.mark.parametrize("line", [",,", "NA,NA,NA", "-,,?", "bad,worse,worst", "0.5", "0.5,1"])
@pytest.mark.parametrize("before", ["", BODY], ids=["first", "inside"])
def test_wholly_damaged_row_is_never_dropped(path, before, line, columns):
    path.write_text(f"t,u,y\n{before}{line}\n{BODY}")
    assert f"line {len(before.splitlines()) + 2}, column" in refusal(path, columns)


@pytest.mark.parametrize("line", ["-,-,-", "–,–,–", ",-,-"])
def test_dashes_are_units_under_the_header_and_missing_values_elsewhere(path, line):
    path.write_text(f"t,u,y\n{BODY}")
    expected = read_columns(path, ["u", "y"]).values.tolist()
    path.write_text(f"t,u,y\n{line}\n{BODY}", "utf-8")
    assert read_columns(path, ["u", "y"]).values.tolist() == expected
    path.write_text(f"t,u,y\n{BODY}{line}\n{BODY}", "utf-8")
    assert f"line {len(BODY.splitlines()) + 2}, column" in refusal(path, ["u", "y"])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("u,y\n1,2\n3,4\n5,6\n7", "line 5, column 'y': a value is missing"),
        ("# note\n\nu,y\n\n1,2\n3,x\n", "line 6, column 'y': 'x' is not a finite number"),
        ("u y z\n1 2 3\n1 3\n1 2 3\n1 2 3\n", "line 3, column 'z': a value is missing"),
        ("u,y\n1,2\n1,234.5,2\n1,2\n1,2\n", "line 3: has 3 cells for 2 columns"),
        ('u,y,note\n1,2,"\n3,4,"\n5,6,\n', "line 2: a quotation mark is not closed"),
        ("u;y\n1,5;2\n1.234;2\n", "line 3, column 'u': '1.234' does not fit the decimal mark"),
        ("u,y\n12:00,2\n12:01,3\n", "line 2, column 'u': '12:00' is a date or time"),
        ("u,y\n1,5,2,5\n3,5,4,5\n", "line 1: has 2 names for 4 columns"),
        ("t,u,y\n" + BODY + "Total,30,-34\n", "line 10, column 't': 'Total' makes the last row"),
        ("# u y\nbad bad\n1.5 2\n2.5 3\n", "line 2, column 'u': 'bad' is not a finite number"),
        ("u,y\n", "no rows of numbers"),
        ("", "is empty"),
        ("\x01\x02\0junk", "binary data"),
        ("# Created by Octave\n# name: u\n1\n2\n", "save -v7"),
        ("a,b\n1,2\n", "no column named 'u'; choose from a, b"),
        ("u,u,y\n1,2,3\n", "2 columns are named 'u'; choose by number from u (1), u (2), y (3)"),
    ],
)
def test_bad_text_is_explained(path, text, expected):
    path.write_text(text)
    assert expected in refusal(path)


@pytest.mark.parametrize("bad", ["", '""', "n/a", "oops", "(2.25)"])
@pytest.mark.parametrize("before", ["", "1.5\n"])
def test_gap_in_a_single_column_is_reported(path, before, bad):
    path.write_text(f"y\n{before}{bad}\n2.5\n3.5\n")
    assert f"line {3 if before else 2}, column" in refusal(path, [])


@pytest.mark.parametrize(
    ("text", "column", "flag", "options", "expected"),
    [
        ("1,5\n2,5\n", 1, "--decimal", {"decimal": ","}, [1.5, 2.5]),
        ("1,5\n2,5\n", 1, "--delimiter", {"delimiter": ","}, [1, 2]),
        ("u\ty\n1,234\t1\n987\t2\n", "u", "--decimal", {"decimal": "."}, [1234, 987]),
        ("u\ty\n1,234\t1\n987\t2\n", "u", "--decimal", {"decimal": ","}, [1.234, 987]),
        ("u;y\n1.234;1\n987;2\n", "u", "--decimal", {"decimal": ","}, [1234, 987]),
        ("0,1\n0.5,1.5\n2.5,3.5\n", 2, "--header", {"header": True}, [1.5, 3.5]),
        ("0,1\n0.5,1.5\n2.5,3.5\n", 2, "--no-header", {"header": False}, [1, 1.5, 3.5]),
        ("t,50\n0.5,1.5\n2.5,3.5\n", 2, "--header", {"header": True}, [1.5, 3.5]),
        ("rate,50\n0.5,1.5\n2.5,3.5\n", 2, "--skip-rows 1", {"skip_rows": 1}, [1.5, 3.5]),
        ("1.5x\n2.5\n3.5\n", 1, "--header", {"header": True}, [2.5, 3.5]),
        ("who,Ann\nu,y\n0.5,1.5\n", 2, "--skip-rows 1", {"skip_rows": 1}, [1.5]),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(path, text, column, flag, options, expected):
    path.write_text(text)
    assert flag in refusal(path, [column])
    assert read_columns(path, [column], ReadOptions(**options)).values[:, 0].tolist() == expected


def test_digits_that_name_one_column_and_number_another_must_be_spelled_out(path):
    path.write_text("t,1,500\n" + BODY)
    assert "write 'column 2' or 'column 1'" in refusal(path, ["1"], header=True)
    record = read_columns(path, [1, "column 2", "500"], ReadOptions(header=True))
    assert record.names == ("t", "1", "500")


@pytest.mark.parametrize("columns", [[], [0], [4], ["u", 2]])
def test_bad_choice_lists_the_columns(path, columns):
    path.write_text("t,u,y\n" + BODY)
    assert "t (1), u (2), y (3)" in refusal(path, columns)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("delimiter", ""),
        ("delimiter", "ab"),
        ("decimal", ";"),
        ("encoding", "klingon"),
        ("encoding", "hex"),
        ("encoding", "utf-32"),
        ("skip_rows", -1),
        ("skip_rows", 10**30),
        ("sheet", "data"),
    ],
)
def test_bad_option_is_named_by_its_flag(path, key, value):
    path.write_text("t,u,y\n" + BODY)
    assert "--" + key.replace("_", "-") in refusal(path, **{key: value})


def test_missing_file_and_folder_are_told_apart(path):
    assert "no such file" in refusal(path)
    assert "is a folder" in refusal(path.parent)


SAVERS = {
    "record.xlsx": lambda path, u: save_workbook(path, data=[["u"], *u[:, None].tolist()]),
    "record.mat": lambda path, u: savemat(path, {"u": u}, do_compression=True),
    "record.npz": lambda path, u: np.savez_compressed(path, u=u),
    "record.npy": np.save,
}


@pytest.mark.parametrize("name", SAVERS)
def test_truncated_binary_file_is_called_damaged(tmp_path, name):
    path = tmp_path / name
    SAVERS[name](path, np.arange(500.0))
    path.write_bytes(path.read_bytes()[:-100])
    assert "is damaged" in refusal(path, [1])


@pytest.mark.parametrize("name", ["record.xlsx", "record.mat", "record.npz"])
def test_size_limit_holds_after_unpacking(tmp_path, monkeypatch, name):
    SAVERS[name](tmp_path / name, np.zeros(3000))
    monkeypatch.setattr(size_limits, "MAX_BYTES", 23_000)
    assert "unpacks to more than the limit" in refusal(tmp_path / name, [1])


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_LINE_LENGTH"])
def test_text_past_a_limit_is_refused(path, monkeypatch, limit):
    path.write_text("t,u,y\n" + BODY.rstrip())
    monkeypatch.setattr(size_limits, limit, 5)
    assert "than the limit" in refusal(path)


def test_workbook_with_two_tables_needs_a_sheet(tmp_path):
    path = tmp_path / "record.xlsx"
    save_workbook(path, one=[["u"], [1.5]], two=[["u"], [2.5]])
    assert "--sheet from one, two" in refusal(path, ["u"])
    assert "did you mean two?" in refusal(path, ["u"], sheet="twoo")
    assert read_columns(path, ["u"], ReadOptions(sheet="two")).values.tolist() == [[2.5]]


@pytest.mark.parametrize("bad", [None, True, "#DIV/0!"])
def test_bad_cell_is_reported_with_its_sheet_and_row(tmp_path, bad):
    path = tmp_path / "record.xlsx"
    save_workbook(path, data=[["u", "y"], [1, 2], [3, 4], [5, bad]])
    assert "sheet 'data', row 4, column 'y'" in refusal(path)


@pytest.mark.parametrize(
    ("y", "expected"),
    [
        ([1, 2, np.nan], "row 3, y: nan is not a finite number"),
        ([1, 2], "u has 3, y has 2"),
        ([1, 2, 3j], "y is complex"),
    ],
)
def test_bad_vector_is_explained(tmp_path, y, expected):
    np.savez(tmp_path / "record.npz", u=[1, 2, 3], y=y)
    assert expected in refusal(tmp_path / "record.npz")


def test_pickled_numbers_are_not_loaded(tmp_path):
    np.save(tmp_path / "record.npy", np.array([1.0, 2.0], dtype=object))
    assert "pickled" in refusal(tmp_path / "record.npy", [1])


def test_mat_file_with_an_unknown_type_code_is_called_damaged(tmp_path):
    path = tmp_path / "record.mat"
    savemat(path, {"u": np.arange(20.0)})
    doubles, unknown = (struct.pack("=II", code, 160) for code in (9, 0))
    path.write_bytes(path.read_bytes().replace(doubles, unknown))
    assert "is damaged" in refusal(path, [1])
