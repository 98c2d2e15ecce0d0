"""LabVIEW files in their usual forms, and segments that may or may not make one record."""

import numpy as np
import pytest

from sps_workflow.errors import InputError
from sps_workflow.measured.records import ReadOptions, read_columns

VALUES = np.random.default_rng(0).standard_normal((24, 2)).round(6)
SPECIAL = "***Start_Special***\nPacket_Notes\n\t7.5\t8.5\n***End_Special***\n"


def lvm(x="One", starts=(0,), *, headings=True, clock=None, step=0.001, between="\t\n"):
    """`starts` has each segment's first X value, and `clock` its time of day, both in steps."""
    text = (
        "LabVIEW Measurement\t\nWriter_Version\t2\nReader_Version\t2\nSeparator\tTab\n"
        f"Decimal_Separator\t.\nMulti_Headings\t{'Yes' if headings else 'No'}\nX_Columns\t{x}\n"
        "Date\t2024/03/12\nTime\t10:00:00.0\n***End_of_Header***\t\n"
    )
    blocks = np.split(VALUES, len(starts))
    for index, (start, tick, block) in enumerate(zip(starts, clock or starts, blocks, strict=True)):
        text += between
        if headings or not index:
            tags = {
                "Samples": len(block),
                "Date": "2024/03/12",
                "Time": f"10:00:{tick * step:012.9f}",
                "X0": f"{start * step:.16E}",
                "Delta_X": f"{step:.6f}",
            }
            gap = "\t\t" if x == "Multi" else "\t"
            text += "Channels\t2\t\t\n"
            text += "".join(f"{tag}\t{value}{gap}{value}\t\n" for tag, value in tags.items())
            text += "***End_of_Header***\t\t\t\n"
            text += "X_Value\tu\t" + "X_Value\t" * (x == "Multi") + "y\tComment\n"
        for k, (u, y) in enumerate(block, start):
            time = "" if x == "No" else f"{k * step:.6f}"
            text += f"{time}\t{u:.6f}\t" + f"{time}\t" * (x == "Multi") + f"{y:.6f}"
            text += '\tvalve 2" open\n' if k % 5 == 0 else "\n"
    return text


@pytest.fixture
def read(tmp_path):
    def run(text, columns=("u", "y"), **options):
        (tmp_path / "run.lvm").write_bytes(text.replace("\n", "\r\n").encode())
        return read_columns(tmp_path / "run.lvm", columns, ReadOptions(**options)).values.tolist()

    return run


NOTATIONS = {
    "tabs": lambda text: text,
    "decimal commas": lambda text: text.replace(".", ","),
    "commas": lambda text: text.replace("\t", ",").replace("Tab", "Comma"),
    "version 1": lambda text: text.replace("Decimal_Separator\t.\n", "").replace(".", ","),
}


@pytest.mark.parametrize("starts", [(0,), (0, 8, 16)], ids=str)
@pytest.mark.parametrize("x", ["No", "One", "Multi"])
@pytest.mark.parametrize("notation", NOTATIONS)
def test_every_form_gives_the_samples(read, caplog, notation, x, starts):
    assert read(NOTATIONS[notation](lvm(x, starts))) == VALUES.tolist()
    assert caplog.messages == []


@pytest.mark.parametrize(
    "text",
    [
        lvm("One", (0, 8, 16), headings=False),
        lvm("One", (0, 8, 16), headings=False, between=""),
        lvm("One", (0, 0, 0), clock=(0, 8, 16)),
        lvm("No", (0, 8, 16), clock=(0, 0, 0)),
        lvm("No", (0, 8, 16), step=1 / 1024),
        lvm("One", (0, 12), between=SPECIAL),
        lvm("One", (0, 12)).replace("Channels", SPECIAL + "Channels"),
        lvm("One", range(24)).replace("Delta_X\t0.001000\t0.001000", "Delta_X\t1.0\t1.0"),
        lvm("One", range(24), headings=False, between=""),
        lvm("No") + "\t\t\tone more comment\n",
    ],
    ids=range(10),
)
def test_segments_that_follow_each_other_are_one_record(read, caplog, text):
    assert read(text) == VALUES.tolist()
    assert caplog.messages == []


@pytest.mark.parametrize(
    "text",
    [
        lvm("No", (0, 8, 17)),
        lvm("Multi", (0, 8, 0)),
        lvm("One", (0, 8, 500), headings=False, between=""),
        lvm("One", (0, 0, 0), clock=(0, 8, 9000)),
        lvm("No", (0, 8, 16), clock=(0, 8, 9000)),
    ],
    ids=range(5),
)
def test_segments_apart_in_time_are_joined_only_on_request(read, caplog, text):
    with pytest.raises(InputError, match=r"segment 3 of 3 does not follow.* from 1-2 \(lines"):
        read(text)
    assert read(text, segment="1-2") == VALUES[:16].tolist()
    assert read(text, segment=3) == VALUES[16:].tolist()
    assert caplog.messages == []
    assert read(text, segment="1-3") == VALUES.tolist()
    assert "do not follow each other" in caplog.text


@pytest.mark.parametrize("between", ["", "\t\n"])
def test_segments_without_times_are_joined_with_a_warning(read, caplog, between):
    assert read(lvm("No", (0, 12), headings=False, between=between)) == VALUES.tolist()
    assert "does not say whether they follow" in caplog.text


def test_segment_with_other_channels_is_not_joined(read):
    upper, _, lower = lvm("One", (0, 12)).rpartition("\tu\ty")
    for options in ({}, {"segment": "1-2"}):
        with pytest.raises(InputError, match="has other channels"):
            read(upper + "\ty\tu" + lower, **options)
    assert read(upper + "\ty\tu" + lower, segment=2) == VALUES[12:, ::-1].tolist()


def test_declared_decimal_mark_settles_what_could_be_thousands(read):
    text = lvm("No").replace(".", ",").partition("Comment\n")[0] + "Comment\n\t1,500\t2,250\n"
    assert read(text) == [[1.5, 2.25]]


def test_channels_that_start_apart_are_warned_of(read, caplog):
    read(lvm("Multi").replace("00.000000000\t\n", "00.250000000\t\n"))
    assert "start 0.25 s apart" in caplog.text


@pytest.mark.parametrize(
    ("text", "columns", "options", "words"),
    [
        (lvm("Multi").replace("\t\t0.001000", "\t\t0.002000"), "uy", {}, "every 0.001 and 0.002"),
        (lvm("No"), "12", {}, r"'X_Value' \(column 1\) holds no samples"),
        (lvm("No").replace("\n\t", "\n"), "u", {}, "columns may have slid"),
        (lvm().replace("\n0.007000", "\noops"), "uy", {}, "line 27: 'oops' is neither a sample"),
        (lvm().replace(f"{VALUES[3, 1]:.6f}", "NaN"), "uy", {}, "line 23, column 'y'"),
        (lvm().replace(".", ",").replace("\t", ","), "uy", {}, "both as separator and as decimal"),
        (lvm() + "***Start_Special***\n", "uy", {}, "has no ...End_Special"),
        (lvm().partition("X_Value")[0], "uy", {}, "has no samples"),
        (lvm(), "uy", {"segment": 2}, "choose from 1 to 1"),
        (lvm(), "uy", {"segment": "2-1"}, "a range as 2-5"),
        ("u,y\n1,2\n", "uy", {"segment": 1}, "applies only to LabVIEW"),
    ],
    ids=range(11),
)
def test_fault_is_explained(read, text, columns, options, words):
    with pytest.raises(InputError, match=words):
        read(text, list(columns), **options)
