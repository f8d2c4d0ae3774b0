"""Arrivals with a column for each receiver."""

import pandas as pd
import pytest

import workbench

EXPECTED = [["ST18-2", 1.5], ["128367", 1.25], ["North Pier", 1.75], ["ST18-2", 9.5], ["b", 9.125]]


def loaded(folder, text, sigma=0.01):
    (folder / "dataset.toml").write_text(f'problem = "toa"\n[model]\nsignal_speed = 1470\nsigma = {sigma}\n')
    (folder / "sensors.csv").write_text("sensor,x,y\nST18-2,0,0\n128367,90,0\nNorth Pier,0,80\nb,70,70\n")
    (folder / "arrivals.csv").write_text(text)
    return workbench.load(folder)


@pytest.mark.parametrize(
    "text",
    [
        "ST18-2,128367,North Pier,b\n1.5,1.25,1.75,\n9.5,,,9.125\n",
        '"","ST18.2","X128367","North.Pier","b"\n"1",1.5,1.25,1.75,NA\n"2",9.5,NA,NA,9.125\n',
        "Tag 12, June\n\nping;st18-2;128367;NORTH PIER;b\n1;1,5;1,25;1,75;NaN\n2;9,5;;;9,125\n3;;;;\n",
        "event,time,ST18-2,128367,North Pier,b\n1,1,1.5,1.25,1.75,\n2,9,9.5,,,9.125\n",
    ],
)
def test_each_filled_cell_is_an_arrival(tmp_path, text):
    dataset = loaded(tmp_path, text)
    assert dataset.observed[["sensor", "time"]].values.tolist() == EXPECTED
    assert not dataset.warnings


def test_a_rows_tag_goes_to_its_arrivals_and_an_unknown_receiver_is_named(tmp_path):
    dataset = loaded(tmp_path, "tag,ST18-2,128367,b,ST15\n007,1,2,3,4\n8,5,,,6\n")
    assert dataset.observed["tag"].tolist() == ["007", "007", "007", "8"]
    assert ["'st15' is not used" in warning for warning in dataset.warnings] == [True]


def test_a_bad_cell_is_named_by_its_row_in_the_file(tmp_path):
    with pytest.raises(workbench.InputError, match=r"arrivals.csv, row 3: .*'soon'"):
        loaded(tmp_path, "ST18-2,128367,b\n1,2,3\n4,soon,6\n")


def test_instants_and_nanoseconds_are_kept(tmp_path):
    day = "2019-09-09 16:00:0"
    dated = loaded(tmp_path, f"ST18-2,128367,b\n{day}1.25,{day}1.5,\n,{day}3,{day}3.125\n").observed["time"]
    assert (dated - dated.iloc[0]).dt.total_seconds().tolist() == [0, 0.25, 1.75, 1.875]

    text = "ST18-2,128367,b\n1700000000.000000001,1700000000.000000051,1700000000.000000091\n"
    data = loaded(tmp_path, text, sigma=1e-8).observations
    assert data.times - 1700000000 + data.remainders == pytest.approx([1e-9, 51e-9, 91e-9], abs=1e-12)


def test_both_forms_give_the_same_events(tmp_path):
    long = workbench.simulate("toa-stream", events=6, outlier_rate=0, seed=1)
    folder = workbench.save(long, tmp_path / "wide")
    long.labels.pivot(index="label", columns="sensor", values="time").rename_axis("ping").to_csv(
        folder / "arrivals.csv"
    )
    (folder / "labels.csv").unlink()
    run = workbench.track(folder)
    pd.testing.assert_frame_equal(run.tracks, workbench.track(long).tracks)
    assert len(run.tracks) == 6
    assert len(pd.read_csv(run.save(tmp_path / "run") / "associations.csv")) == len(long.observed)
