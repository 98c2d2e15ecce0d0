"""Exports of oscilloscopes and loggers give their samples, all of them and nothing else."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from sps_workflow.errors import InputError
from sps_workflow.measured.records import ReadOptions, read_columns

VALUES = np.random.default_rng(0).standard_normal((24, 2)).round(4)


def lines(form, before=(), ticks=range(24)):
    """One line for each sample. `before` has the settings that stand beside the first ones."""
    start = datetime(2024, 3, 12, 23, 50)
    return "".join(
        form.format(
            **{"k": k, "t": (k - 12) * 1e-3, "at": start + timedelta(minutes=k), "u": u, "y": y},
            side=before[k] if k < len(before) else ",,",
            other=before[k].replace("CH1", "CH2") if k < len(before) else ",,",
        )
        + "\n"
        for k, (u, y) in zip(ticks, VALUES.tolist(), strict=True)
    )


PLAIN = lines("{t:.6E},{u},{y}")
SETTINGS = [
    *("Record Length,2.400000e+01,", "Sample Interval,1.000000e-03,", "Trigger Point,12,", ",,"),
    *("Source,CH1,", "Vertical Units,V,", "Vertical Scale,2.0,", "Model Number,TDS2012C,"),
]
HOBO = (
    '"Plot Title: tank"\n"#","Date Time, GMT+01:00","Temp, °C (LGR S/N: 1, SEN S/N: 1)",'
    '"RH, % (LGR S/N: 1, SEN S/N: 1)","Host Connected (LGR S/N: 1)"\n'
    + lines("{k},{at:%m/%d/%y %I:%M:%S %p},{u},{y},").replace(
        "\n5,", "\n5,03/12/24 11:54:31 PM,,,Logged\n5,"
    )
    + "25,03/13/24 12:13:20 AM,,,Logged\n"
)
TOA5 = (
    '"TOA5","rig","CR1000","1","CR1000.Std.32","CPU:rig.CR1","2","Table1"\n'
    '"TIMESTAMP","RECORD","u_Avg","y"\n"TS","RN","Deg C",""\n"","","Avg","Smp"\n'
)
TOA5_ROW = '"{at:%Y-%m-%d %H:%M:%S}",{k},{u},{y}'
LECROY = (
    "LECROYHDO4034,1,Waveform\nSegments,{},SegmentSize,24\nSegment,TrigTime,TimeSinceSegment1\n"
    "#1,12-Mar-2024 10:00:00,0\n{}Time,Ampl1,Ampl2\n"
)

#: The text, the names of two channels, and their numbers.
EXPORTS = {
    "Keysight": ("x-axis,1,2\nsecond,Volt,Volt\n" + PLAIN, ["1", "2"], [2, 3]),
    "Keysight with empty ends": (
        "x-axis,3,4\nsecond,Volt,Volt\n-13.0E-03,,\n" + PLAIN + "+12.0E-03,,\n",
        ["3", "4"],
        [2, 3],
    ),
    "Keysight logger": (
        "Name:,Data Instr\nOwner:,lab\nTotal Channels:,2\n"
        "Scan,Time,101 (C),Alarm 101,102 (VDC),Alarm 102\n"
        + lines("{k},{at:%m/%d/%Y %H:%M:%S}:017,{u},0,{y},0"),
        ["101", "102"],
        [3, 5],
    ),
    "Tektronix, settings beside": (
        lines("{side},{t:.9f},  {u},,{other},{t:.9f},  {y},", SETTINGS),
        ["CH1", "CH2"],
        [5, 11],
    ),
    "Tektronix, settings above": (
        "Model,MDO3024\nFirmware Version,1.30\n\nSample Interval,0.001,0.001\n"
        "Record Length,24,24\nVertical Units,V,V\n,,\nLabel,in,out\nTIME,CH1,CH2\n" + PLAIN,
        ["CH1", "CH2"],
        [2, 3],
    ),
    "Rigol": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1.2e-02,1.0e-03\n" + lines("{k},{u},{y},"),
        ["CH1", "CH2"],
        [2, 3],
    ),
    "Rigol with times": (
        "X,CH1,CH2,\nSecond,Volt,Volt,\n" + lines("{t:.5e},{u},{y},"),
        ["CH1", "CH2"],
        [2, 3],
    ),
    "Rigol without times": (
        "CH1(V),CH2(V),t0 = -0.012s, tInc = 0.001s,\n" + lines("{u},{y},,"),
        ["CH1", "CH2"],
        [1, 2],
    ),
    "Siglent": (
        "Record Length,Analog:24\nSample Interval,CH1:0.001,CH2:0.001\nVertical Units,CH1:V,CH2:V\n"
        "Model Number,SDS1104X-E\nSource,CH1,CH2\nSecond,Value,Value\n" + PLAIN,
        ["CH1", "CH2"],
        [2, 3],
    ),
    "Siglent, settings beside": (
        "Record Length,24,,Source,CH1,CH2\nSample Interval,0.001,,Second,Volt,Volt\n"
        + lines("{side},{t:.6f},{u},{y}", ["Vertical Unit,CH1:V,", "Vertical Scale,1.0,"]),
        ["CH1", "CH2"],
        [5, 6],
    ),
    "LeCroy": (LECROY.format(1, "") + PLAIN, ["Ampl1", "Ampl2"], [2, 3]),
    "PicoScope": (
        "Time;Channel A;Channel B\n(ms);(V);(mV)\n\n" + lines("{t:.8f};{u};{y}").replace(".", ","),
        ["Channel A", "Channel B"],
        [2, 3],
    ),
    "Rohde & Schwarz": ("in s,C1 in V,C2 in V\n" + PLAIN, ["C1", "C2 in V"], [2, 3]),
    "WaveForms": (
        "#Digilent WaveForms Oscilloscope Acquisition\n#Sample rate: 1000Hz\n#Samples: 24\n\n"
        "Time (s),Channel 1 (V),Channel 2 (V)\n" + PLAIN,
        ["Channel 1", "Channel 2 (V)"],
        [2, 3],
    ),
    "Campbell": (TOA5 + lines(TOA5_ROW), ["u_Avg", "y"], [3, 4]),
    "HOBO": (HOBO, ["Temp", "RH"], [3, 4]),
    "HOBO saved by a spreadsheet": (HOBO.replace('"#"', "#"), ["Temp", "RH"], [3, 4]),
    "Graphtec": (
        "Vendor,GRAPHTEC Corporation\nModel,GL240\nSampling interval,1min\nAMP settings\n"
        'CH,Signal name,Input,Range,Filter,Span\nCH1,"CH 1",DC,5V,Off,5.0,-5.0,V\nData\n'
        "Number,Date&Time,ms,CH1,CH2,Alarm1-10,AlarmOut\nNO.,Time,ms,V,degC,A1234567890,A1234\n"
        + lines("{k},{at:%Y/%m/%d %H:%M:%S},  0,{u:=+9.4f},{y:=+9.4f},LLLLLLLLLL,LLLL"),
        ["CH1", "CH2"],
        [4, 5],
    ),
    "Yokogawa": (
        '"Header Size",11\n"Model Name","DLM2000"\n"Comment",""\n"BlockNumber",1,1\n'
        '"TraceName","CH1   ","CH2   "\n"BlockSize",24,24\n"VUnit","V","V"\n'
        '"HResolution",1.0E-03,1.0E-03\n"HUnit","s","s"\n"Date","2024/03/12","2024/03/12"\n'
        '"Time","10:00:00.10","10:00:00.10"\n\n' + lines(",{u},{y},"),
        ["CH1", "CH2"],
        [2, 3],
    ),
}


@pytest.fixture
def read(tmp_path):
    def run(text, columns, **options):
        (tmp_path / "export.csv").write_bytes(text.replace("\n", "\r\n").encode())
        return read_columns(tmp_path / "export.csv", columns, ReadOptions(**options))

    return run


@pytest.mark.parametrize("by", ["name", "number"])
@pytest.mark.parametrize("export", EXPORTS)
def test_export_gives_its_samples_without_a_warning(read, caplog, export, by):
    text, names, numbers = EXPORTS[export]
    record = read(text, names if by == "name" else [f"column {number}" for number in numbers])
    assert record.values.tolist() == VALUES.tolist()
    assert list(record.numbers) == numbers
    assert all(map(str.startswith, record.names, names))
    assert caplog.messages == []


@pytest.mark.parametrize("export", EXPORTS)
def test_title_above_an_export_changes_nothing(read, export):
    text, names, _ = EXPORTS[export]
    assert read("Tank, second run\n\n" + text, names).values.tolist() == VALUES.tolist()


@pytest.mark.parametrize("sample", [0, 10, 23])
@pytest.mark.parametrize("export", EXPORTS)
def test_damaged_sample_of_an_export_is_never_dropped(read, export, sample):
    text, names, _ = EXPORTS[export]
    digits = str(abs(VALUES[sample, 1]))
    digits = digits if digits in text else digits.replace(".", ",")
    line = text[: text.index(digits)].count("\n") + 1
    with pytest.raises(InputError, match=f"line {line}, column"):
        read(text.replace(digits, "OVER"), names)


def test_keysight_row_without_values_between_samples_is_a_gap(read):
    with pytest.raises(InputError, match="line 27, column '1': the value is missing"):
        read("x-axis,1,2\nsecond,Volt,Volt\n" + PLAIN + "12E-03,,\n13E-03,1.5,2.5\n", ["1", "2"])


def test_lecroy_sequence_is_read_one_segment_at_a_time(read):
    text = LECROY.format(2, "#2,12-Mar-2024 10:00:05,5\n") + lines("{t:.6E},0,0") + PLAIN
    with pytest.raises(InputError, match=r"--segment from 1 \(lines 7 to 30\), 2 \(lines 31 to"):
        read(text, [2, 3])
    assert read(text, [2, 3], segment=2).values.tolist() == VALUES.tolist()


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("time,u,y\n", "{t:.6f},{u},{y}"),
        ("", "{k},{u},{y}"),
        ("when,u,y\n", "{at:%d.%m.%Y %H:%M},{u},{y}"),
        ("day,hour,u,y\n", "{at:%d/%m/%Y},{at:%H:%M:%S},{u},{y}"),
        (TOA5, TOA5_ROW.replace("{k}", "7")),
    ],
)
@pytest.mark.parametrize("resumed", [0, 17, 40], ids=["restart", "lost sample", "pause"])
def test_break_in_time_is_warned_of_at_its_line(read, caplog, heading, form, resumed):
    column = form.count(",") + 1
    read(heading + lines(form), [column])
    assert caplog.messages == []
    read(heading + lines(form, ticks=[*range(16), *range(resumed, resumed + 8)]), [column])
    (message,) = caplog.messages
    assert f"line {heading.count(chr(10)) + 17}: " in message
    assert "not its usual step;" in message


@pytest.mark.parametrize("step", [0.25, 1.3, 2.5])
def test_times_with_too_few_digits_are_no_break(read, caplog, step):
    rows = "".join(f"{k * step:.0f},{u}\n" for k, u in enumerate(VALUES[:, 0]))
    assert len(read("time,u\n" + rows, ["u"]).values) == 24
    assert caplog.messages == []
