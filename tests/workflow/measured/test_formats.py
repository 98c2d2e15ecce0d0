"""Packed files, and the binary formats of the extra `formats`."""

import bz2
import gzip
import importlib.util
import io
import lzma
import tarfile
import zipfile

import h5py
import nptdms
import numpy as np
import pandas as pd
import pytest
import xlwt

from sps_workflow.errors import InputError
from sps_workflow.measured.records import ReadOptions, held_warnings, read_columns, size_limits

U, Y = np.random.default_rng(0).normal(size=(2, 30))
FRAME = pd.DataFrame({"when": pd.date_range("2024-01-01", periods=30, freq="h"), "u": U, "y": Y})
CSV = FRAME.to_csv(index=False).encode()


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, raw in members.items():
            archive.writestr(name, raw)
    return content.getvalue()


def xls(file, frame):
    sheet, dated = (book := xlwt.Workbook()).add_sheet("log"), xlwt.easyxf("", "YYYY-MM-DD hh:mm")
    for i, row in enumerate([frame.columns, *frame.itertuples(index=False)]):
        for j, value in enumerate(row):
            if not pd.isna(value):
                sheet.write(i, j, value, *[dated] * isinstance(value, pd.Timestamp))
    book.save(file)


def tdms(file, frame, **steps):
    with nptdms.TdmsWriter(file) as writer:
        for part in (frame[:10], frame[10:]):
            writer.write_segment(
                [
                    nptdms.ChannelObject(
                        "rig", k, part[k].to_numpy(), {"wf_increment": steps.get(k, 0.1)}
                    )
                    for k in frame
                ]
            )


def mat(file, frame, **keys):
    """As MATLAB lays it out, with text and an object beside the numbers."""
    arrays = {
        "time": (frame.when - frame.when.min()).dt.total_seconds(),
        "u": frame.u,
        "y": frame.y,
    }
    with h5py.File(file, "w", userblock_size=512) as content:
        for name, values in arrays.items():
            content.create_dataset(name, data=[values], **keys).attrs["MATLAB_class"] = np.bytes_(
                "double"
            )
        content.create_dataset("note", data=np.ones((30, 1), "u2")).attrs["MATLAB_class"] = (
            np.bytes_("char")
        )
        content.create_dataset("run/z", data=[U, Y]).attrs["MATLAB_class"] = np.bytes_("double")
    with file.open("r+b") as content:
        content.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(124) + b"\0\x02IM")


def packed(pack):
    return lambda file, frame: file.write_bytes(pack(frame.to_csv(index=False).encode()))


WRITERS = {
    "csv.gz": packed(gzip.compress),
    "csv.bz2": packed(lambda raw: bz2.compress(raw, 3)),
    "csv.xz": packed(lzma.compress),
    "zip": packed(lambda raw: zipped(**{"rig/log.csv": raw, "__MACOSX/rig/._log.csv": b"\0"})),
    "xls": xls,
    "ods": lambda file, frame: frame.to_excel(file, index=False, engine="odf"),
    "parquet": lambda file, frame: frame.to_parquet(file, index=False),
    "tdms": tdms,
    "mat": mat,
}
NEEDS_THE_EXTRA = {
    "xls": "xls",
    "ods": "ods",
    "parquet": "Parquet",
    "tdms": "TDMS",
    "mat": "MATLAB 7.3",
}


@pytest.fixture
def save(tmp_path):
    def write(kind, frame=FRAME):
        WRITERS[kind](file := tmp_path / f"record.{kind}", frame)
        return file

    return write


@pytest.mark.parametrize("kind", WRITERS)
def test_values_gaps_and_times_are_read_as_from_text(save, kind):
    with held_warnings() as doubts:
        assert read_columns(save(kind), ["y", "u"]).values.tolist() == np.c_[Y, U].tolist()
    assert doubts == []
    faulty = FRAME.assign(y=FRAME.y.mask(FRAME.index == 5)).drop(index=[20, 21])[::-1]
    with held_warnings() as doubts:
        found = read_columns(save(kind, faulty), ["y"], gaps="split")
    assert found.values[:, 0].tolist() == np.delete(Y, [5, 20, 21]).tolist()
    assert found.lengths == (5, 14, 8)
    assert "turned round" in doubts[0]


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_that_is_cut_short_is_refused(save, kind):
    file = save(kind)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match=r"is damaged|middle of a segment"):
        read_columns(file, ["y"])


@pytest.mark.parametrize("kind", ["csv.gz", "csv.bz2", "csv.xz", "zip", "ods", "parquet", "mat"])
def test_the_limit_holds_after_unpacking(tmp_path, monkeypatch, kind):
    file, count = tmp_path / f"record.{kind}", 1500 if kind == "ods" else 20_000
    frame = pd.DataFrame({"when": FRAME.when[0], "u": np.zeros(count), "y": 0.0})
    WRITERS[kind](file, frame, **{"compression": "gzip"} if kind == "mat" else {})
    monkeypatch.setattr(size_limits, "MAX_BYTES", 30_000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_columns(file, ["y"])


@pytest.mark.parametrize("kind", NEEDS_THE_EXTRA)
def test_without_the_extra_the_message_names_it(save, monkeypatch, kind):
    file = save(kind)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(
        InputError, match=rf"{NEEDS_THE_EXTRA[kind]} format.*sps-workflow\[formats\]"
    ):
        read_columns(file, ["y"])


def test_matlab_structures_and_matrices_keep_their_shape_and_text_is_no_signal(save):
    file = save("mat")
    assert read_columns(file, ["run.z:2"]).values[:, 0].tolist() == Y.tolist()
    with pytest.raises(InputError, match="no column named 'note'"):
        read_columns(file, ["note"])


def test_tdms_channels_with_different_rates_are_refused(tmp_path):
    tdms(tmp_path / "record.tdms", FRAME, u=0.2)
    with pytest.raises(InputError, match=r"sampled every 0\.1 and 0\.2 s"):
        read_columns(tmp_path / "record.tdms", ["y", "u"])


def test_parquet_columns_count_as_they_stand_whatever_they_hold(tmp_path):
    others = {"tags": [[1, 2]] * 30, "rig": pd.Categorical(['a,"b"\n'] * 30), "on": U > 0}
    pd.DataFrame(others | {"y": Y.astype("f4")}).to_parquet(tmp_path / "record.parquet")
    found = read_columns(tmp_path / "record.parquet", [3, 4])
    assert found.names == ("on", "y")
    assert found.values.tolist() == np.c_[U > 0, Y.astype("f4")].tolist()


def test_a_file_among_several_in_an_archive_is_chosen_by_name(tmp_path):
    (file := tmp_path / "all.zip").write_bytes(
        zipped(**{"notes.txt": b"hello", "a/log.csv.gz": gzip.compress(CSV)})
    )
    with pytest.raises(
        InputError, match=r"several files; with --member, choose from notes\.txt, a/"
    ):
        read_columns(file, ["y"])
    assert (
        read_columns(file, ["y"], ReadOptions(member="log.csv.gz")).values[:, 0].tolist()
        == Y.tolist()
    )


def test_other_archives_are_refused_by_name(tmp_path):
    (tmp_path / "log.csv").write_bytes(CSV)
    with tarfile.open(tmp_path / "log.tgz", "w:gz") as archive:
        archive.add(tmp_path / "log.csv", "log.csv")
    with pytest.raises(InputError, match="is a tar archive"):
        read_columns(tmp_path / "log.tgz", ["y"])
    with pytest.raises(InputError, match="--member applies only to a zip"):
        read_columns(tmp_path / "log.csv", ["y"], ReadOptions(member="x"))
