"""A file as people really save it gives the values of the clean one, bit for bit."""

import io
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from sps_workflow.measured.records import ReadOptions, decode_text, read_columns

VALUES = np.random.default_rng(0).standard_normal((30, 2)) * [1, 1e-5]
CELLS = [[repr(k / 10), repr(u), repr(y)] for k, (u, y) in enumerate(VALUES.tolist())]


def body(separator=",", first=None, end="\n"):
    return "".join(separator.join([first or t, u, y]) + end for t, u, y in CELLS)


def commas(text):
    return text.replace(".", ",")


CLEAN = "t,u,y\n" + body()
NAMED_FORMS = {
    "clean": CLEAN,
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned with spaces": "  t   u   y\n  " + body("   ", end=" \n  "),
    "spaces and tabs": "t u y\n" + "".join(f"{t} {u}\t{y}\n" for t, u, y in CELLS),
    "space after comma": CLEAN.replace(",", ", "),
    "semicolons": CLEAN.replace(",", ";"),
    "semicolons, decimal commas": "t;u;y\n" + commas(body(";")),
    "tabs, decimal commas": "t\tu\ty\n" + commas(body("\t")),
    "spaces, decimal commas": "t u y\n" + commas(body(" ")),
    "quoted decimal commas": "t,u,y\n"
    + "".join(",".join(f'"{commas(cell)}"' for cell in row) + "\n" for row in CELLS),
    "quoted header": '"time, s","u","y"\n' + body(),
    "quoted header over spaces": '"the time" "u" "y"\n' + body(" "),
    "header cell of two lines": '"time\n(s)",u,y\n' + body(),
    "case and stray spaces": "T , U , Y \n" + body(),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in samples only": "t,u,y\n" + body(end=",\n"),
    "header in a comment": "# run 3\n# t u y\n" + body(" "),
    "comment header with other separators": "% t, u, y\n" + body(" "),
    "title": "Furnace, run 3\n\n" + CLEAN,
    "padded title": "Furnace,,\n,,\n" + CLEAN,
    "export details": "Rate,100\nOperator,Ann\nDate,2024-03-01\n" + CLEAN,
    "comments": '# a "quote, b, c\n// more\n' + CLEAN + "# end\n",
    "group names": "clock,signals,signals\n" + CLEAN,
    "separator hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "units": "t,u,y\ns,m³/h,°C\n" + body(),
    "bracketed units": "t,u,y\n[tick],[-],(furlong)\n" + body(),
    "blank lines": "\n" + CLEAN.replace("\n", "\n\n \n"),
    "empty rows at the end": CLEAN + ",,\n,,\n",
    "dates": "t,u,y\n" + body(first="2024-03-01 12:00:00"),
    "dates between spaces": "t u y\n" + body(" ", first="2024-03-01 12:00:00.5"),
    "dotted dates, decimal commas": "t;u;y\n" + commas(body(";", "@")).replace("@", "01.03.2024"),
    "labels": "t,u,y\n" + body(first="run one"),
    "typeset minus": CLEAN.replace("-", "−"),
}
UNNAMED_FORMS = {
    "commas": body(),
    "spaces": body(" "),
    "decimal commas": commas(body(";")),
    "title": "Furnace run\n" + body(),
    "dates": body(first="2024-03-01T12:00:00Z"),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "record.dat"


def is_clean(record):
    return record.values.shape == VALUES.shape and record.values.tobytes() == VALUES.tobytes()


@pytest.mark.parametrize("columns", [["u", "y"], [2, "3"]])
@pytest.mark.parametrize("form", NAMED_FORMS)
def test_text_form_gives_the_clean_values_and_names(path, form, columns):
    path.write_bytes(NAMED_FORMS[form].encode())
    record = read_columns(path, columns)
    assert is_clean(record)
    assert [name.lower() for name in record.names] == ["u", "y"]


@pytest.mark.parametrize("form", UNNAMED_FORMS)
def test_file_without_header_keeps_its_first_row(path, form):
    path.write_text(UNNAMED_FORMS[form])
    record = read_columns(path, [2, 3])
    assert is_clean(record)
    assert record.names == ("column 2", "column 3")


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_is_read_with_or_without_a_byte_order_mark(path, encoding, mark):
    path.write_bytes((mark + "θ,u,y\r\n" + body()).encode(encoding))
    assert is_clean(read_columns(path, ["u", "y"]))
    assert decode_text(path.read_bytes(), "record") == "θ,u,y\n" + body()


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "Höhe °C"), ("cp1250", "Hőfok"), ("cp1251", "Выход"), ("cp932", "温度")],
)
def test_name_in_a_legacy_code_page_is_found(path, encoding, name):
    path.write_bytes((f"t,u,{name}\n" + body()).encode(encoding))
    record = read_columns(path, ["u", name])
    assert is_clean(record)
    assert record.names == ("u", name)


@pytest.mark.parametrize(
    ("encoding", "text"),
    [("cp1252", 'name = "Größe ± 5 µm"\n'), ("cp1251", "# Проверка покрытия при разном шуме\n")],
)
def test_legacy_text_is_decoded_without_help(encoding, text):
    assert decode_text(text.encode(encoding), "campaign") == text


def test_stated_encoding_overrides_the_guess():
    assert decode_text("ő".encode("cp1250"), "campaign", "cp1250") == "ő"


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_savetxt_output_is_read_by_name(path, delimiter):
    np.savetxt(path, VALUES, header="u y", delimiter=delimiter)
    assert is_clean(read_columns(path, ["u", "y"]))


def test_pandas_output_with_its_index_is_read_by_name(path):
    pd.DataFrame(VALUES, columns=["u", "y"]).to_csv(path)
    assert is_clean(read_columns(path, ["u", "y"]))


def test_units_beside_names_stay_with_them_between_spaces(path):
    path.write_text("t [s] u [V] y [m/s]\n" + body(" "))
    assert is_clean(read_columns(path, ["u [V]", "y [m/s]"]))


@pytest.mark.parametrize("columns", [[], ["y"]])
def test_single_named_column_may_have_decimal_commas(path, columns):
    path.write_text("y\n1,5\n-2,25\n3\n4,5\n")
    assert read_columns(path, columns).values.tolist() == [[1.5], [-2.25], [3], [4.5]]


@pytest.mark.parametrize("cell", ["1.234,5", "1\u00a0234,5", "1234,5", "1,2345D3"])
def test_thousands_and_exponents_are_read_where_they_are_clear(path, cell):
    path.write_bytes(f"u;y\n0,5;{cell}\n1;2\n".encode())
    assert read_columns(path, ["y"]).values.tolist() == [[1234.5], [2]]


def test_long_record_keeps_every_row_and_finds_a_late_decimal_comma(path):
    path.write_text("u;y\n" + "".join(f"{k};0\n" for k in range(40_000)) + "0,5;0\n")
    assert read_columns(path, ["u"]).values[:, 0].tolist() == [*range(40_000), 0.5]


def test_damage_in_a_column_that_is_not_chosen_does_no_harm(path):
    path.write_text(CLEAN.replace("\n0.0,", "\nstart,").replace("\n0.5,", "\n#N/A,"))
    assert is_clean(read_columns(path, ["u", "y"]))


def test_only_numeric_column_needs_no_choice(path):
    path.write_text("day,y\n2024-03-01,1.5\n2024-03-02,2.5\n")
    record = read_columns(path, [])
    assert (record.names, record.values.tolist()) == (("y",), [[1.5], [2.5]])


def test_exact_spelling_tells_apart_names_that_differ_in_case(path):
    path.write_text("t,T,y\n" + body())
    assert is_clean(read_columns(path, ["T", "y"]))


def test_name_typed_under_an_ascii_locale_is_found(path):
    path.write_bytes(("t,débit,y\n" + body()).encode())
    assert is_clean(read_columns(path, ["débit".encode().decode("ascii", "surrogateescape"), "y"]))


def test_options_give_a_layout_that_is_not_detected(path):
    path.write_text("1:2:3\nt:u:y\n" + body(":"))
    assert is_clean(read_columns(path, ["u", "y"], ReadOptions(delimiter=":", skip_rows=1)))


@pytest.mark.parametrize("options", [ReadOptions(), ReadOptions(decimal=",", sheet=" DATA")])
def test_workbook_with_title_units_dates_and_notes_is_read(tmp_path, options):
    # openpyxl writes 16 digits, so the expected values have fewer.
    values = VALUES.round(9)
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("data")
    samples = [[pd.Timestamp(2024, 3, 1).to_pydatetime(), *row] for row in values.tolist()]
    for row in [["Furnace"], [], ["t", "u", "y"], [None, "V", "°C"], *samples]:
        sheet.append(row)
    sheet["E20"] = "valve opened"
    book.save(tmp_path / "record.xlsx")
    record = read_columns(tmp_path / "record.xlsx", ["u", "y"], options)
    assert np.array_equal(record.values, values)


VECTORS = {"u": VALUES[:, 0], "y": VALUES[:, 1]}
ARRAY_FORMS = {
    "rows.mat": (lambda p: savemat(p, {"Ts": 0.1, "note": "x", **VECTORS}), ["U", 2]),
    "packed.mat": (lambda p: savemat(p, VECTORS, do_compression=True, oned_as="column"), [1, "y"]),
    "version4.mat": (lambda p: savemat(p, VECTORS, format="4"), ["u", "y"]),
    "struct.mat": (lambda p: savemat(p, {"run": VECTORS}), ["run.u", "run.y"]),
    "matrix.mat": (lambda p: savemat(p, {"z": VALUES}), [1, 2]),
    "mixed.mat": (lambda p: savemat(p, {"t": np.arange(30), "z": VALUES}), ["z:1", "z:2"]),
    "ascii.mat": (lambda p: np.savetxt(p, VALUES), [1, 2]),
    "vectors.npz": (lambda p: np.savez_compressed(p, notes={"a": 1}, **VECTORS), ["u", "y"]),
    "matrix.npy": (lambda p: np.save(p, VALUES), [1, 2]),
    "wide.npy": (lambda p: np.save(p, VALUES.T), [1, 2]),
    "fields.npy": (lambda p: np.save(p, np.rec.fromarrays(VALUES.T, names="u,y")), ["u", "y"]),
}


@pytest.mark.parametrize("form", ARRAY_FORMS)
def test_array_file_gives_the_clean_values(tmp_path, form):
    save, columns = ARRAY_FORMS[form]
    save(tmp_path / form)
    assert is_clean(read_columns(tmp_path / form, columns))


def test_standard_input_takes_text_and_binary_formats(monkeypatch):
    archive = io.BytesIO()
    np.savez(archive, **VECTORS)
    for raw in (CLEAN.encode("utf-16"), archive.getvalue()):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(raw)))
        assert is_clean(read_columns("-", ["u", "y"]))


def test_importing_the_reader_loads_no_format_library():
    code = "import sys, sps_workflow.measured.records; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"pandas", "scipy", "openpyxl", "charset_normalizer"} & set(run.stdout.split())
