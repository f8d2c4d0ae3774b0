import shutil

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench.problems import toa

HEADER = "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tSpecies\n"


def folder_with(tmp_path, names, tables):
    (tmp_path / "dataset.toml").write_text('problem = "toa"\n[model]\nsignal_speed = 340\nsigma = 0.01\n')
    pd.DataFrame({"sensor": names, "x": range(len(names)), "y": 0}).to_csv(tmp_path / "sensors.csv", index=False)
    for name, rows in tables.items():
        (tmp_path / name).write_text(HEADER + "".join("\t".join(map(str, row)) + "\n" for row in rows))
    return tmp_path


def arrivals(folder):
    return workbench.load(folder).observed[["sensor", "time"]].values.tolist()


def test_a_raven_table_gives_a_row_for_each_selection_and_channel(tmp_path):
    rows = [(1, view, channel, 0.5 * channel, 9) for channel in (1, 2) for view in ("Waveform 1", "Spectrogram 1")]
    assert arrivals(folder_with(tmp_path, ["mic2", "mic1"], {"day1.selections.txt": rows})) == [
        ["mic1", 0.5],
        ["mic2", 1],
    ]


def test_raven_tables_of_single_recorders_are_matched_by_file(tmp_path):
    tables = {f"{name}_0427.Table.1.selections.txt": [(1, "S", 1, time, 9)] for name, time in (("A1", 1), ("A10", 2))}
    assert sorted(arrivals(folder_with(tmp_path, ["A1", "A10"], tables))) == [["A1", 1], ["A10", 2]]


def test_a_channel_of_no_sensor_is_named(tmp_path):
    with pytest.raises(workbench.InputError, match=r"t\.txt, row 3: channel 7 is no sensor's"):
        arrivals(folder_with(tmp_path, ["1", "2"], {"t.txt": [(1, "S", 1, 1, 9), (2, "S", 7, 1, 9)]}))


def sequence(tmp_path, header, *rows, name="all.selections.txt", **files):
    """The arrivals of a table with these columns after Selection, and the warnings."""
    lines = ["\t".join(map(str, row)) for row in [("Selection", *header), *((n, *row) for n, row in enumerate(rows))]]
    (folder_with(tmp_path, ["A1", "A2"], {}) / name).write_text("\n".join(lines))
    dataset = workbench.load(tmp_path, files=files)
    return dataset.observed["sensor"].tolist(), pytest.approx(dataset.observed["time"].tolist()), str(dataset.warnings)


OFFSETS = "Begin Time (s)", "Begin File", "File Offset (s)"


def test_a_sequence_of_recorders_counts_from_each_file(tmp_path):
    rows = [(1.5, "A1.wav", 1.5), (61.75, "A2.wav", 1.75)]
    assert sequence(tmp_path, OFFSETS, *rows)[:2] == (["A1", "A2"], [1.5, 1.75])
    assert sequence(tmp_path, OFFSETS, *rows, file_starts="ignore")[1] == [1.5, 61.75]
    assert "without the measurement File Offset" in sequence(tmp_path, OFFSETS[:2], *(row[:2] for row in rows))[2]


def test_the_gaps_between_files_are_put_back(tmp_path):
    rows = [
        (1.5, r"D:\spring\A1\20240501_235900.WAV", 1.5),
        (57.25, r"D:\spring\A1\20240502_000000.WAV", 2.25),
        (110.125, "/cards/A2/20240502_000002.WAV", 0.125),
    ]
    sensors, times, warnings = sequence(tmp_path, ("Begin Time (s)", "Begin Path", "File Offset (s)"), *rows)
    assert (sensors, times) == (["A1", "A1", "A2"], [1.5, 62.25, 62.125]) and "from 2024-05-01 23:59:00" in warnings


def test_files_without_gaps_keep_their_begin_times(tmp_path):
    rows = [(1.5, "A1_20240501_060000.wav", 1.5), (62.4, "A1_20240501_060100.wav", 2)]
    assert sequence(tmp_path, OFFSETS, *rows)[1] == [1.5, 62.4]
    assert sequence(tmp_path, OFFSETS, (1.5, "A1_a.wav", 1.5), (62.4, "A1_b.wav", 2))[1] == [1.5, 62.4]


@pytest.mark.parametrize("apart", [False, True])
def test_real_clock_times(tmp_path, apart):
    rows = [(1.500012, "A1.wav", "2024/5/1  06:00:01.5000"), (1.250034, "A2.wav", "2024/5/1  06:00:04.2500")]
    header = ("Begin Date", "Begin Clock Time") if apart else ("Begin Date Time",)
    rows = [(*row[:2], *row[2].split()) for row in rows] if apart else rows
    assert sequence(tmp_path, (*OFFSETS[:2], *header), *rows)[1] == [1.500012, 4.250034]


def test_tables_that_are_named_after_their_files(tmp_path):
    sequence(tmp_path, OFFSETS[:1], (2,), name="A1_20240501_060000.Table.1.selections.txt")
    assert sequence(tmp_path, OFFSETS[:1], (3,), name="A1_20240501_070000.Table.1.selections.txt")[1] == [2, 3603]


def test_files_of_one_recorder_are_not_laid_over_each_other(tmp_path):
    with pytest.raises(workbench.InputError, match=r"A1_a.wav and A1_b.wav are both of A1, and nothing says when"):
        sequence(tmp_path, OFFSETS, (1, "A1_a.wav", 1), (2, "A1_b.wav", 2))


def test_a_selection_without_a_time_is_skipped(tmp_path):
    assert "time is empty in row 3" in sequence(tmp_path, OFFSETS, (1, "A1.wav", 1), ("", "A2.wav", ""))[2]


def test_an_unknown_sensor_among_differences_is_named_with_its_row(tmp_path):
    (tmp_path / "differences.csv").write_text("time,sensor,reference,delay\n1,A1,A2,0.1\n2,A1,A3,0.1")
    with pytest.raises(workbench.InputError, match=r"differences.csv, row 3: unknown sensor 'A3'"):
        arrivals(folder_with(tmp_path, ["A1", "A2"], {}))


def test_real_raven_tables(tmp_path, data):
    shutil.copytree(data / "raven", tmp_path / "tables")
    found = workbench.load(folder_with(tmp_path, ["MSD-0003", "raven", "EmptyExample"], {})).observed
    assert found["sensor"].value_counts().to_dict() == {"MSD-0003": 10, "raven": 1}
    assert found["time"].iloc[0] == 1.897648165999982 and found["species"].iloc[0] == "WOTH"


def test_the_bound_at_the_centre_of_a_ring():
    """Each axis has the information s / (2 sigma^2), and time has none in common with them."""
    turn = np.arange(6) * np.pi / 3
    sensors = pd.DataFrame({"sensor": range(6), "x": np.cos(turn), "y": np.sin(turn)})
    tables = {"sensors": sensors, "arrivals": pd.DataFrame({"sensor": [], "time": []})}
    data = workbench.Dataset("toa", tables, {"signal_speed": 2, "sigma": 0.1}).observations
    assert toa.bound.cramer_rao(data, np.zeros((1, 2)), np.ones((1, 6), bool)) == pytest.approx(4 * 0.2**2 / 6)
