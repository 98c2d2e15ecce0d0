"""Files as other programs really write them."""

import io
import struct
import zipfile
import zlib
from pathlib import Path

import h5py
import nptdms
import numpy as np
import pyarrow
import pytest
import xlwt
from pyarrow import parquet
from scipy.io import savemat

from sps_workflow import InputError
from sps_workflow.measured.records import held_warnings, read_columns

CASES = Path(__file__).parents[2] / "cases"
U, Y = np.random.default_rng(0).normal(size=(2, 30))
BOTH = np.c_[U, Y].tolist()


@pytest.mark.parametrize("version", [b"7.3", b"7.0"])
@pytest.mark.parametrize("group", ["run", "day/run"])
def test_a_structures_fields_keep_their_order(tmp_path, version, group):
    with h5py.File(file := tmp_path / "a.mat", "w", userblock_size=512) as content:
        fields = np.empty(2, h5py.vlen_dtype(np.dtype("S1")))
        for place, (name, values) in enumerate({"valve": U, "level": Y}.items()):
            content.create_dataset(f"{group}/{name}", data=[values]).attrs["MATLAB_class"] = (
                b"double"
            )
            fields[place] = np.array(list(name), "S1")
        content[group].attrs["MATLAB_fields"] = fields
    with file.open("r+b") as content:
        content.write(b"MATLAB %s MAT-file" % version)
    assert read_columns(file, [1, 2]).values.tolist() == BOTH


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("compressed", [False, True])
def test_text_beyond_sixteen_bits_does_not_spoil_the_numbers(tmp_path, nested, compressed):
    """MATLAB stores such text as UTF-16, and counts a letter as two."""
    variables, stream = {"u": U, "note": "12345678", "y": Y}, io.BytesIO()
    savemat(stream, {"run": variables} if nested else variables)
    raw = stream.getvalue().replace(struct.pack("<II", 16, 8), struct.pack("<II", 17, 8))
    raw = raw.replace(b"12345678", "ok\N{ROCKET}".encode("utf-16-le"))
    raw = raw.replace(struct.pack("<IIii", 5, 8, 1, 8), struct.pack("<IIii", 5, 8, 1, 4))
    head, rest = raw[:128], raw[128:]
    while compressed and rest:
        size = 8 + struct.unpack_from("<I", rest, 4)[0]
        packed, rest = zlib.compress(rest[:size]), rest[size:]
        head += struct.pack("<II", 15, len(packed)) + packed
    (file := tmp_path / "a.mat").write_bytes(head + rest)
    assert read_columns(file, [1, 2]).values.tolist() == BOTH


def tdms(**properties):
    with nptdms.TdmsWriter(stream := io.BytesIO()) as writer:
        for part in (slice(10), slice(10, None)):
            writer.write_segment(
                [
                    nptdms.ChannelObject("rig", name, values[part], properties.get(name, {}))
                    for name, values in (("u", U), ("y", Y))
                ]
            )
    return stream.getvalue()


def test_a_tdms_file_that_was_left_open_is_read_and_one_that_was_cut_is_not(tmp_path):
    raw, file = tdms(), tmp_path / "a.tdms"
    last = raw.rindex(b"TDSm")
    file.write_bytes(raw[: last + 12] + b"\xff" * 8 + raw[last + 20 :])
    with held_warnings() as doubts:
        assert read_columns(file, ["u", "y"]).values.tolist() == BOTH
    assert "did not close" in doubts[0]
    file.write_bytes(raw[:-20])
    with pytest.raises(InputError, match="middle of a segment"):
        read_columns(file, ["u", "y"])


def test_channels_that_start_apart_are_warned_of(tmp_path):
    own = {"wf_increment": 0.5}
    (tmp_path / "a.tdms").write_bytes(tdms(u=own | {"wf_start_offset": -1.5}, y=own))
    with held_warnings() as doubts:
        for file in (CASES / "shift.tdms", tmp_path / "a.tdms"):
            read_columns(file, [2, 1])
    assert ["50 samples" in doubts[0], "3 samples" in doubts[1]] == [True, True]


def xls(*titles):
    book, stream = xlwt.Workbook(), io.BytesIO()
    for sheet in map(book.add_sheet, titles):
        for i, row in enumerate([["u", "y"], *BOTH]):
            for j, value in enumerate(row):
                sheet.write(i, j, value)
    book.save(stream)
    return stream.getvalue()


def test_a_chart_sheet_is_no_worksheet(tmp_path):
    raw = bytearray(xls("Chart1", "log"))
    raw[raw.index(b"Chart1") - 3] = 2  # its type, in the list of the sheets
    (file := tmp_path / "a.xls").write_bytes(raw)
    assert read_columns(file, ["u", "y"]).values.tolist() == BOTH


def locked_xls():
    """The record FILEPASS takes the place of the code page."""
    return xls("log").replace(bytes.fromhex("42000200b004"), bytes.fromhex("2f0002000100"))


def locked_xlsx():
    """It is a compound file, as an xls file is, with another stream."""
    name = "Workbook".ljust(16, "\0").encode("utf-16-le")
    return xls("log").replace(name, "EncryptedPackage".encode("utf-16-le"))


def locked_ods():
    entry = "<manifest:file-entry><manifest:encryption-data/></manifest:file-entry>"
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", f"<manifest:manifest>{entry}</manifest:manifest>")
        archive.writestr("content.xml", bytes(range(256)))
    return stream.getvalue()


@pytest.mark.parametrize("content", [locked_xls, locked_xlsx, locked_ods])
def test_a_password_is_named(tmp_path, content):
    (file := tmp_path / f"a.{content.__name__[7:]}").write_bytes(content())
    with pytest.raises(InputError, match="protected by a password"):
        read_columns(file, [1, 2])


def test_string_views_are_text(tmp_path):
    views = [pyarrow.array(map(repr, x.tolist()), pyarrow.string_view()) for x in (U, Y)]
    parquet.write_table(pyarrow.table(views, names=["u", "y"]), file := tmp_path / "a.parquet")
    assert read_columns(file, ["u", "y"]).values.tolist() == BOTH


@pytest.mark.parametrize("code", ["-9999", "999.9", "-32768", "9.9E+37"])
def test_a_code_is_named_with_its_line(sps, tmp_path, code):
    lines = ["u,y", *(f"{u},{y}" for u, y in BOTH)]
    lines[7] = lines[20] = f"0.5,{code}"
    (file := tmp_path / "a.csv").write_text("\n".join(lines))
    result = sps(
        "region", file, "--output", "y", "--input", "u", "--na", 0, "--nb", 1, "--effort", 0
    )
    assert "confidence approximately" in result.out
    assert f"line 8: 'y' (column 2) holds {float(code):.10g} (the first of 2" in result.err


@pytest.mark.parametrize(
    "values", [999 * (U > 0), np.r_[999, 400 * U + 500]], ids=["switch", "wide"]
)
def test_an_ordinary_value_is_no_code(tmp_path, values):
    np.savetxt(file := tmp_path / "a.csv", values)
    assert not read_columns(file, [1]).codes


@pytest.mark.parametrize(
    ("head", "seconds"),
    [
        ("time,y", 2.0),
        ("Time (ms),y", 0.002),
        ("t_us,y", 2e-6),
        ("time [min],y", 120.0),
        ("millis,y", 0.002),
        ("Time,y\n(ms),(V)", 0.002),
        ("time (fortnights),y", np.nan),
        ("Time (10^-3 s),y", np.nan),
        ("sample,y", np.nan),
    ],
)
def test_the_sample_time_has_the_columns_unit(tmp_path, head, seconds):
    np.savetxt(tmp_path / "a.csv", np.c_[2 * np.arange(30), Y], "%g", ",", header=head, comments="")
    np.testing.assert_equal(read_columns(tmp_path / "a.csv", ["y"]).seconds, seconds)


@pytest.mark.parametrize(
    ("rows", "gaps"),
    [
        (["0,1", "1,2", "2,", "3,", "4,3", "5,1"], [2]),
        (["0,1", "1,2", "2,5", "9,3", "10,1", "11,", "12,4", "13,2"], [6, 1]),
        (["13,2", "12,4", "11,", "10,1", "9,3", "2,5", "1,2", "0,1"], [6, 1]),
        (["0,1", "1,2", "2,5", "9.5,3", "10.5,1", "11.5,4"], [np.nan]),
        (["0,1", "1,2", "2,5", "3,7", "0,3", "1,1", "2,4", "3,0"], [np.nan]),
    ],
    ids=["missing", "pause", "backwards", "off the beat", "anew"],
)
def test_a_gap_has_its_length_only_if_the_file_tells(tmp_path, rows, gaps):
    (file := tmp_path / "a.csv").write_text("\n".join(["time,y", *rows]))
    with held_warnings():
        np.testing.assert_equal(read_columns(file, ["y"], gaps="split").gaps, gaps)


def test_a_message_among_the_samples_leaves_its_gap_unknown(tmp_path):
    rows = [f"{u},{y}" for u, y in BOTH]
    (file := tmp_path / "a.csv").write_text("\n".join(["u,y", *rows[:9], "reset,done", *rows[9:]]))
    with held_warnings():
        assert np.isnan(read_columns(file, ["y"], gaps="split").gaps).tolist() == [True]


@pytest.mark.parametrize("ticks", [1, 1000, 10**6])
def test_times_since_1970_show_their_unit(tmp_path, ticks):
    table = np.c_[ticks * (1_700_000_000 + 2 * np.arange(30)), Y]
    np.savetxt(tmp_path / "a.csv", table, "%.17g", ",", header="timestamp,y")
    assert read_columns(tmp_path / "a.csv", ["y"]).seconds == 2
