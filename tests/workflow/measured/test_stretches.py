"""Parts of a file, gaps in it, and cells with labels or units."""

import numpy as np
import pytest

from sps_workflow.errors import InputError
from sps_workflow.measured.records import ReadOptions, held_warnings, read_columns, read_experiments

U, Y = np.random.default_rng(0).normal(size=(2, 40)).round(3)


@pytest.fixture
def save(tmp_path):
    def write(lines, name="log.txt"):
        (tmp_path / name).write_text("".join(f"{line}\n" for line in lines), "utf-8")
        return str(tmp_path / name)

    return write


def table(times=range(40), header="t,u,y"):
    return [header, *(f"{t},{u},{y}" for t, u, y in zip(times, U, Y, strict=True))]


@pytest.mark.parametrize("rows", ["4:", ":7", "3:-2", "-5:", "10:1000", ":"])
def test_rows_are_a_python_slice(save, tmp_path, rows):
    np.savez(tmp_path / "log.npz", u=U, y=Y)
    expected = Y[slice(*(int(end) if end else None for end in rows.split(":")))].tolist()
    for file in (save(table()), tmp_path / "log.npz"):
        found = read_columns(file, ["y"], ReadOptions(rows=rows))
        assert (found.names, found.values[:, 0].tolist()) == (("y",), expected)


@pytest.mark.parametrize("rows", ["4", "1:2:3", "a:b", "", "7:7", "50:", "1.5:"])
def test_rows_that_choose_nothing_are_refused(save, rows):
    with pytest.raises(InputError, match="--rows"):
        read_columns(save(table()), ["y"], ReadOptions(rows=rows))


@pytest.mark.parametrize(
    "damage", ["9,1.5,", "9,NaN,2", ",,", "9,1", "9,#N/A,1", "t,u,y", "9,1,210,2,3"]
)
def test_a_gap_is_refused_with_both_remedies_and_each_works(save, damage):
    file = save([*table()[:10], damage, *table()[11:]])
    with pytest.raises(
        InputError, match=r"line 11.*--rows 10: takes.*30 samples, and --gaps split"
    ):
        read_columns(file, ["y", "u"], gaps="refuse")
    assert (
        read_columns(file, ["y", "u"], ReadOptions(rows="10:")).values[:, 0].tolist()
        == Y[10:].tolist()
    )
    with held_warnings() as doubts:
        found = read_columns(file, ["y", "u"], gaps="split")
    assert (found.lengths, found.values[:, 0].tolist()) == ((9, 30), np.delete(Y, 9).tolist())
    assert "2 stretches of 9 to 30 samples, and leaves out 1 with" in "".join(doubts)


def test_a_word_is_damage_and_no_gap(save):
    with pytest.raises(InputError, match=r"'1\.5x2' is not a finite number"):
        read_columns(save([*table()[:10], "9,1,1.5x2", *table()[11:]]), ["y"], gaps="split")


@pytest.mark.parametrize("times", [[*range(15), *range(60, 85)], [*range(15), *range(25)]])
def test_pauses_and_restarts_part_the_record(save, times):
    with held_warnings() as doubts:
        assert read_columns(save(table(times)), ["y"], gaps="split").lengths == (15, 25)
        assert read_columns(save(table(times)), ["y"], gaps="refuse").lengths == (40,)
    assert len(doubts) == 2


def test_files_that_share_samples_are_not_pooled(save):
    whole, part = save(table()), save([table()[0], *table()[5:]], "part.txt")
    for pair in ([whole, whole], [whole, part], [part, whole]):
        with pytest.raises(InputError, match="not independent experiments"):
            read_experiments(pair, ["y"], ReadOptions(), "refuse")


def test_files_with_other_units_or_rates_are_pooled_with_a_warning(save):
    files = [save(table(header="t,u,y (V)")), save(table(range(0, 80, 2), "t,y (mV),u"), "b.txt")]
    with held_warnings() as doubts:
        found = read_experiments(files, ["y"], ReadOptions(), "refuse")
    assert (found.lengths, found.values[:, 0].tolist()) == ((40, 40), [*Y, *U])
    assert "same unit" in doubts[0]
    assert "one sampling interval" in doubts[1]


STAMP = "12:00:{i:02}.000 -> "


@pytest.mark.parametrize("stamp", ["", STAMP])
@pytest.mark.parametrize(
    "form",
    [
        "u:{u},y:{y}",
        "u:{u} y:{y}",
        "u:{u}\ty:{y}\t",
        "u: {u}, y: {y}",
        "u = {u}  y = {y}",
        "u={u}V;y={y} °C",
        "u: {u} V y: {y} %",
    ],
)
def test_labels_in_the_cells_name_the_columns(save, stamp, form):
    lines = [
        (stamp + form).format(i=i, u=u, y=y) for i, (u, y) in enumerate(zip(U, Y, strict=True))
    ]
    with held_warnings() as doubts:
        found = read_columns(save([stamp.format(i=0) + "Starting up", *lines]), ["y", "u"])
    assert (found.values.tolist(), doubts) == (np.c_[Y, U].tolist(), [])


@pytest.mark.parametrize(
    "form",
    [
        "{u}V, {y}A",
        "{u} mV;{y} m/s2",
        "{u}%\t{y}°C",
        "{u}V {y}A",
        STAMP + "{u} {y}",
        STAMP + "{u},{y}",
    ],
)
def test_a_unit_that_a_column_shares_is_passed_over(save, form):
    lines = [form.format(i=i, u=u, y=y) for i, (u, y) in enumerate(zip(U, Y, strict=True))]
    assert read_columns(save(lines), [2, 1]).values.tolist() == np.c_[Y, U].tolist()


@pytest.mark.parametrize(
    ("form", "odd"), [("{}V,{}A", "1V,250mA"), ("{}V,{}A", "1V,2."), ("u:{},y:{}", "y:1,u:2")]
)
def test_a_cell_with_another_unit_or_label_is_refused(save, form, odd):
    lines = [form.format(u, y) for u, y in zip(U, Y, strict=True)]
    with pytest.raises(InputError, match=r"line 8.*is not a finite number"):
        read_columns(save([*lines[:7], odd, *lines[7:]]), [2])


@pytest.mark.parametrize(
    "first",
    [
        [f"Mar 02 {i // 60:02}:{i % 60:02}" for i in range(58, 98)],
        [f"Mon {i // 60}:{i % 60:02}" for i in range(50, 90)],
        ["rig=1"] * 40,
        [""] * 5 + ["gain=2"] * 35,
        ["warm:1"] * 5 + ["run:1"] * 35,
    ],
)
def test_a_column_that_only_looks_labelled_costs_no_name_and_no_sample(save, first):
    assert read_columns(save(table(first, "note,u,y")), ["y"]).values[:, 0].tolist() == Y.tolist()


def test_a_label_that_stands_apart_counts_as_a_column(save):
    file = save([f"u: {u} y: {y}" for u, y in zip(U, Y, strict=True)])
    assert read_columns(file, [4, 2]).values.tolist() == np.c_[Y, U].tolist()


def test_the_case_of_a_label_drops_no_sample(save):
    lines = [f"u:{u},y:{y}" for u, y in zip(U, Y, strict=True)]
    assert (
        read_columns(save([lines[0].upper(), *lines[1:]]), ["y"]).values[:, 0].tolist()
        == Y.tolist()
    )


def test_a_decimal_comma_before_a_unit_parts_no_columns(save):
    lines = [f"{y:.2f}V".replace(".", ",") for y in np.abs(Y)]
    with pytest.raises(InputError, match="decimal comma or two columns"):
        read_columns(save(lines), [1])
    found = read_columns(save(lines), [1], ReadOptions(decimal=","))
    assert found.values[:, 0] == pytest.approx(np.abs(Y), abs=0.0051)


def test_a_last_line_that_is_cut_inside_a_number_is_doubted(tmp_path):
    text = "\n".join(f"u:{u:.2f},y:{50 + y:.2f}" for u, y in zip(U, Y, strict=True))
    for ending, count in ((text, 0), (text[:-4], 1), (text[:-4] + "\n", 0)):
        (tmp_path / "log.txt").write_text(ending)
        with held_warnings() as doubts:
            read_columns(tmp_path / "log.txt", ["y"])
        assert ["--rows :-1" in doubt for doubt in doubts] == [True] * count


def test_units_in_the_cells_of_pooled_files_must_agree(save):
    files = [save([f"y:{y}V" for y in Y]), save([f"y:{u}mV" for u in U], "b.txt")]
    with pytest.raises(InputError, match=r"'y' is in mV, and in .* it is in V"):
        read_experiments(files, ["y"], ReadOptions(), "refuse")


def test_samples_that_a_file_holds_twice_are_not_pooled(save):
    file = save([*table(), *table()[4:]])
    with pytest.raises(InputError, match=r"stretch 1 of .* and stretch 2 of .* share a run"):
        read_experiments([file], ["y"], ReadOptions(), "split")


def test_a_counter_of_milliseconds_in_any_column_shows_a_pause(save):
    lines = [f"u:{u},ms:{100 * i + 3000 * (i > 9)}" for i, u in enumerate(U)]
    assert read_columns(save(lines), ["u"], gaps="split").lengths == (10, 30)
