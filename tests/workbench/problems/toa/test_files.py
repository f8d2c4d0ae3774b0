"""Raven's selection tables, a file of time differences, and the Cramer-Rao bound."""

import shutil
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench.problems import toa

HEADER = ("Selection", "View", "Channel", "Begin Time (s)", "End Time (s)", "Species")
BEGIN = "Begin Time (s)"
WITH_OFFSETS = (BEGIN, "Begin File", "File Offset (s)")


def write_table(path, header, rows):
    lines = ["\t".join(map(str, row)) for row in [header, *rows]]
    path.write_text("\n".join(lines) + "\n")


def folder_with(folder, sensor_names, tables):
    """A dataset with those sensors, and with Raven tables of the columns `HEADER`, given as rows by file name."""
    (folder / "dataset.toml").write_text('problem = "toa"\n[model]\nsignal_speed = 340\nsigma = 0.01\n')
    sensors = pd.DataFrame({"sensor": sensor_names, "x": range(len(sensor_names)), "y": 0})
    sensors.to_csv(folder / "sensors.csv", index=False)
    for name, rows in tables.items():
        write_table(folder / name, HEADER, rows)
    return folder


def arrivals(folder):
    return workbench.load(folder).observed[["sensor", "time"]].values.tolist()


def test_a_raven_table_gives_a_row_for_each_selection_and_channel(tmp_path):
    rows = [
        (1, "Waveform 1", 1, 0.5, 9),
        (1, "Spectrogram 1", 1, 0.5, 9),
        (1, "Waveform 1", 2, 1.0, 9),
        (1, "Spectrogram 1", 2, 1.0, 9),
    ]
    folder = folder_with(tmp_path, ["mic2", "mic1"], {"day1.selections.txt": rows})
    assert arrivals(folder) == [["mic1", 0.5], ["mic2", 1]]


def test_raven_tables_of_single_recorders_are_matched_by_file(tmp_path):
    tables = {
        "A1_0427.Table.1.selections.txt": [(1, "S", 1, 1, 9)],
        "A10_0427.Table.1.selections.txt": [(1, "S", 1, 2, 9)],
    }
    folder = folder_with(tmp_path, ["A1", "A10"], tables)
    assert sorted(arrivals(folder)) == [["A1", 1], ["A10", 2]]


def test_a_channel_of_no_sensor_is_named(tmp_path):
    rows = [(1, "S", 1, 1, 9), (2, "S", 7, 1, 9)]
    folder = folder_with(tmp_path, ["1", "2"], {"t.txt": rows})
    with pytest.raises(workbench.InputError, match=r"t\.txt, row 3: channel 7 is no sensor's"):
        arrivals(folder)


class Loaded(NamedTuple):
    sensors: list[str]
    times: list[float]
    warnings: str


def load_sequence(folder, header, rows, name="all.selections.txt", **files):
    """Add a table with these columns after Selection to a dataset of the sensors A1 and A2, and load that."""
    folder_with(folder, ["A1", "A2"], {})
    numbered_rows = [(number, *row) for number, row in enumerate(rows)]
    write_table(folder / name, ("Selection", *header), numbered_rows)
    dataset = workbench.load(folder, files=files)
    return Loaded(dataset.observed["sensor"].tolist(), dataset.observed["time"].tolist(), str(dataset.warnings))


def test_a_sequence_of_recorders_counts_from_each_file(tmp_path):
    rows = [(1.5, "A1.wav", 1.5), (61.75, "A2.wav", 1.75)]
    loaded = load_sequence(tmp_path, WITH_OFFSETS, rows)
    assert loaded.sensors == ["A1", "A2"]
    assert loaded.times == pytest.approx([1.5, 1.75])
    assert load_sequence(tmp_path, WITH_OFFSETS, rows, file_starts="ignore").times == pytest.approx([1.5, 61.75])

    without_offsets = load_sequence(tmp_path, (BEGIN, "Begin File"), [row[:2] for row in rows])
    assert "without the measurement File Offset" in without_offsets.warnings


def test_the_gaps_between_files_are_put_back(tmp_path):
    rows = [
        (1.5, r"D:\spring\A1\20240501_235900.WAV", 1.5),
        (57.25, r"D:\spring\A1\20240502_000000.WAV", 2.25),
        (110.125, "/cards/A2/20240502_000002.WAV", 0.125),
    ]
    loaded = load_sequence(tmp_path, (BEGIN, "Begin Path", "File Offset (s)"), rows)
    assert loaded.sensors == ["A1", "A1", "A2"]
    assert loaded.times == pytest.approx([1.5, 62.25, 62.125])
    assert "from 2024-05-01 23:59:00" in loaded.warnings


@pytest.mark.parametrize("names", [("A1_20240501_060000.wav", "A1_20240501_060100.wav"), ("A1_a.wav", "A1_b.wav")])
def test_files_without_gaps_keep_their_begin_times(tmp_path, names):
    rows = [(1.5, names[0], 1.5), (62.4, names[1], 2)]
    assert load_sequence(tmp_path, WITH_OFFSETS, rows).times == pytest.approx([1.5, 62.4])


@pytest.mark.parametrize("in_two_columns", [False, True])
def test_real_clock_times(tmp_path, in_two_columns):
    header = (BEGIN, "Begin File", "Begin Date Time")
    rows = [(1.500012, "A1.wav", "2024/5/1  06:00:01.5000"), (1.250034, "A2.wav", "2024/5/1  06:00:04.2500")]
    if in_two_columns:
        header = (BEGIN, "Begin File", "Begin Date", "Begin Clock Time")
        rows = [(begin, file, *clock.split()) for begin, file, clock in rows]
    assert load_sequence(tmp_path, header, rows).times == pytest.approx([1.500012, 4.250034])


def test_tables_that_are_named_after_their_files(tmp_path):
    load_sequence(tmp_path, [BEGIN], [(2,)], name="A1_20240501_060000.Table.1.selections.txt")
    both = load_sequence(tmp_path, [BEGIN], [(3,)], name="A1_20240501_070000.Table.1.selections.txt")
    assert both.times == pytest.approx([2, 3603])


def test_files_of_one_recorder_are_not_laid_over_each_other(tmp_path):
    with pytest.raises(workbench.InputError, match=r"A1_a.wav and A1_b.wav are both of A1, and nothing says when"):
        load_sequence(tmp_path, WITH_OFFSETS, [(1, "A1_a.wav", 1), (2, "A1_b.wav", 2)])


def test_a_selection_without_a_time_is_skipped(tmp_path):
    loaded = load_sequence(tmp_path, WITH_OFFSETS, [(1, "A1.wav", 1), ("", "A2.wav", "")])
    assert "time is empty in row 3" in loaded.warnings


def test_an_unknown_sensor_among_differences_is_named_with_its_row(tmp_path):
    (tmp_path / "differences.csv").write_text("time,sensor,reference,delay\n1,A1,A2,0.1\n2,A1,A3,0.1")
    with pytest.raises(workbench.InputError, match=r"differences.csv, row 3: unknown sensor 'A3'"):
        arrivals(folder_with(tmp_path, ["A1", "A2"], {}))


def test_real_raven_tables(tmp_path, data):
    shutil.copytree(data / "raven", tmp_path / "tables")
    table = workbench.load(folder_with(tmp_path, ["MSD-0003", "raven", "EmptyExample"], {})).observed
    assert table["sensor"].value_counts().to_dict() == {"MSD-0003": 10, "raven": 1}
    assert table["time"].iloc[0] == 1.897648165999982
    assert table["species"].iloc[0] == "WOTH"


def test_the_bound_at_the_centre_of_a_ring():
    """Each axis has the information s / (2 sigma^2), and time has none in common with them."""
    angles = np.arange(6) * np.pi / 3
    sensors = pd.DataFrame({"sensor": range(6), "x": np.cos(angles), "y": np.sin(angles)})
    tables = {"sensors": sensors, "arrivals": pd.DataFrame({"sensor": [], "time": []})}
    data = workbench.Dataset("toa", tables, {"signal_speed": 2, "sigma": 0.1}).observations
    bound = toa.bound.cramer_rao(data, positions=np.zeros((1, 2)), heard=np.ones((1, 6), bool))
    assert bound == pytest.approx(4 * 0.2**2 / 6)
