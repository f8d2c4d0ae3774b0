"""Boxes as people's files have them: by corners, in MOTChallenge's text, and in KITTI's."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import InputError, WorkbenchWarning
from workbench.core.outlines import projected
from workbench.files.dialect import Dialect
from workbench.files.following import read_as_it_comes
from workbench.files.tracks import read_tracks
from workbench.problems.multitarget import TABLES

BOX = ["time", "x", "y", "width", "height"]


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def detections(folder, text):
    write(folder / "dataset.toml", 'problem = "multitarget"\n')
    write(folder / "detections.csv", text)
    return workbench.load(folder)


@pytest.mark.parametrize(
    "text",
    [
        "frame,id,x_min,y_min,x_max,y_max,confidence\n3,7,10,20,40,100,0.5",
        "Frame;ID;XMin;YMin;XMax;YMax;Conf\n3;7;10,0;20;40;100;0,5",
        "frame_id,id,x1,y1,x2,y2,conf\n3,7,10,20,40,100,0.5",
        "frame,id,x0,y0,x1,y1,score\n3,7,10,20,40,100,0.5",
        "frame,id,top,left,bottom,right,score\n3,7,20,10,100,40,0.5",
        "frame,id,left (px),top (px),w (px),h (px),score\n3,7,10,20,30,80,0.5",
        "frame,id,bb_left,bb_top,bb_width,bb_height,conf,x,y,z\n3,7,10,20,30,80,0.5,-1,-1,-1",
        "frame,id,x1,y1,W,H,conf\n3,7,10,20,30,80,0.5",
        "frame,id,x,y,w,h,conf\n3,7,25,60,30,80,0.5",
        "frame,id,cx,cy,width,height,conf\n3,7,25,60,30,80,0.5",
        "frame,id,x,y,width,height,left,top,conf\n3,7,25,60,30,80,0,0,0.5",
    ],
)
def test_a_box_may_be_stated_in_many_ways(tmp_path, text):
    dataset = detections(tmp_path, text)
    assert dataset.observed[[*BOX, "score"]].to_numpy().tolist() == [[3, 25, 60, 30, 80, 0.5]]
    assert not {"sensor", "z"} & set(dataset.observed)
    assert not dataset.warnings

    tracks = read_tracks(tmp_path / "detections.csv", "tracks")
    assert tracks[["track", *BOX]].astype(float).to_numpy().tolist() == [[7, 3, 25, 60, 30, 80]]
    (live,) = read_as_it_comes(io.BytesIO(text.encode()), "input", TABLES[0], Dialect())
    assert live[BOX].to_numpy().tolist() == [[3, 25, 60, 30, 80]]


@pytest.mark.parametrize("more", ["x1,y1,x2,y2", "u,v,w,h", "x_min,x_max,left,top"])
def test_such_headers_beside_a_position_make_no_box(tmp_path, more):
    dataset = detections(tmp_path, f"time,x,y,{more}\n0,1,2,3,4,5,6")
    assert dataset.observations.points.tolist() == [[1, 2]]
    assert dataset.observations.sizes is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("frame,x1,y1,x2,y2\n1,500,300,40,90", "are those columns a width and a height"),
        ("frame,left,top\n1,500,300", "needs a right and a bottom"),
        ("frame,left,top,w,h\n1,5,3,4,4\n1,5,x,4,4", "row 3: top 'x' is not a number"),
    ],
)
def test_a_bad_box_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        detections(tmp_path, text)


def test_trackmates_whole_spot_table_opens_without_a_warning(tmp_path):
    text = (
        "LABEL,ID,TRACK_ID,QUALITY,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME,RADIUS,MIN_INTENSITY_CH1,SNR_CH1\n"
        "Label,Spot ID,Track ID,Quality,X,Y,Z,T,Frame,Radius,Min intensity ch1,Signal/Noise ratio ch1\n"
        "Label,Spot ID,Track ID,Quality,X,Y,Z,T,Frame,R,Min ch1,SNR ch1\n"
        ",,,(quality),(micron),(micron),(micron),(sec),,(micron),(counts),\n"
        "ID9,9,0,3.5,1.0,2.0,3.0,4.0,8,2.5,113.0,0.9\n"
    )
    with warnings.catch_warnings(action="error"):
        assert "sensor" not in detections(tmp_path, text).observed
        write(tmp_path / "dataset.toml", 'problem = "linking"\n[model]\nmax_speed = 1\n')
        spots = workbench.load(tmp_path)
    assert spots.observed[["x", "y", "z", "time", "radius"]].to_numpy().tolist() == [[1, 2, 3, 4, 2.5]]
    assert not spots.warnings


@pytest.mark.parametrize(
    "text",
    [
        "3;7;10,0;20;30;80;1;1;1\r\n",
        "3\t7\t10,0\t20\t30\t80\n",
        "# frame id box\n\n3 7 10 20 30 80 1 -1 -1 -1\n",
        '"3", "7", "10", "20", "30", "80", "1",\n',
        ",".join(f"{value:.18e}" for value in (3, 7, 10, 20, 30, 80, 1, -1, -1, -1)),
        "Frame,Id,Left,Top,Width,Height,Conf\n3,7,10,20,30,80,1\n",
    ],
)
def test_a_sequence_opens_in_any_spelling_and_case(tmp_path, text):
    write(tmp_path / "DET/Det.TXT", text)
    write(tmp_path / "GT/GT.txt", text)
    dataset = workbench.load(tmp_path)
    assert dataset.observed[BOX].to_numpy().tolist() == [[3, 25, 60, 30, 80]]
    scores = workbench.score(write(tmp_path / "result.txt", text), dataset)
    assert (scores["hota"], scores["scoring.trackeval"]) == (1, 1)


def test_cells_after_the_tenth_are_features_and_a_file_is_a_dataset(tmp_path):
    file = write(tmp_path / "dance.txt", "1,-1,10,20,30,80,0.5,-1,-1,-1,0.1,0.2,0.3,0.4,0.5\n")
    dataset = workbench.load(file)
    assert dataset.name == "dance"
    assert dataset.observations.features.tolist() == [[0.1, 0.2, 0.3, 0.4, 0.5]]


def test_frames_from_0_are_scans_and_are_exported(tmp_path):
    write(tmp_path / "det/det.txt", "0,-1,10,20,30,80,0.5\n2,-1,10,20,30,80,0.5\n")
    dataset = workbench.load(tmp_path / "det/det.txt")
    assert dataset.observations.scans.times.tolist() == [0, 1, 2]
    out = workbench.export(dataset.observed.assign(track="a"), tmp_path / "out.txt", format="mot")
    assert [line[:4] for line in out.read_text().splitlines()] == ["0,1,", "2,1,"]


CAMERA = [[100, 600, 0, 0], [0, 200, -100, 0], [0, 1, 0, 0]]  # a focal length of 100, about the pixel 600, 200
CALIBRATION = "P0: 1 0 0 0 0 1 0 0 0 0 1 0\nP2: 100 0 600 0 0 100 200 0 0 0 1 0\n"
# A car of 4 by 2 by 2 m, side on. Its near side is 4 m ahead, from 1 to 5 m to the right, and 1 m above and below.
OUTLINE = [600 + 100 / 6, 175, 725, 225]
LABEL = "{} 5 Car 0 0 -0.540420 616.666667 175 725 225 2 2 4 3 1 5 0"
DETECTION = "{},2,616.7,175,725,225,8.5,2,2,4,3,1,5,0,-0.54"


@pytest.mark.parametrize(
    ("box", "outline"),
    [
        ([3, 5, 0, 4, 2, 2, 90], OUTLINE),
        ([3, 5, 0, 4, 2, 2, 270], OUTLINE),
        ([3, 0, 0, 4, 2, 2, 0], [700, 0, 999, 299]),  # half of it is behind the camera
        ([3, -5, 0, 4, 2, 2, 0], [0, 0, 0, 0]),
        ([30, 5, 0, 4, 2, 2, 90], [0, 0, 0, 0]),
    ],
)
def test_an_outline_is_of_what_the_camera_sees(box, outline):
    assert projected(np.array([box], float), CAMERA, (1000, 300))[0] == pytest.approx(outline)


@pytest.fixture
def drive(tmp_path):
    """A parked car in four frames, and a pedestrian that a second detector imagines once."""
    write(tmp_path / "calib/0007.txt", CALIBRATION)
    unlabelled = "0 -1 DontCare -1 -1 -10 0 0 50 50 -1000 -1000 -1000 -10 -1 -1 -1"
    write(tmp_path / "label_02/0007.txt", "\n".join([unlabelled, *map(LABEL.format, range(4))]))
    write(tmp_path / "found/car/0007.txt", "\n".join(map(DETECTION.format, range(4))))
    write(tmp_path / "found/pedestrian/0007.txt", "1,1,0,0,9,9,-0.5,2,1,1,-3,1,5,0,0\n")
    write(tmp_path / "found/cyclist/0007.txt", "")
    return tmp_path


def by_class(dataset):
    return dataset.observed.assign(track=dataset.observed["class"])


def test_kittis_files_are_a_dataset_that_keeps_its_rules_when_saved(drive):
    dataset = workbench.load(drive / "found/*/0007.txt")
    assert dataset.name == "0007"
    assert dataset.observed.iloc[0].tolist() == [0, 3, 5, 0, 4, 2, 2, 90, "car", 8.5]
    assert dataset.observed["time"].tolist() == [0, 0.1, 0.1, 0.2, 0.3]

    saved = workbench.save(dataset, drive / "ours")
    assert np.loadtxt(saved / "scoring/camera.txt").tolist() == CAMERA
    for truth in (dataset, saved, drive / "label_02/0007.txt"):
        scores = workbench.score(by_class(dataset), truth)
        assert (scores["hota.car"], scores["false_positives"], scores["rmse"]) == (1, 1, 0)
    assert workbench.score(by_class(dataset), saved, set={"scoring.image": "1242x200"})["hota.car"] < 0.6
    camera = {"calibration": str(saved / "scoring/camera.txt")}
    out = workbench.export(by_class(dataset), drive / "out.txt", format="kitti", files=camera)
    assert workbench.score(out, saved)["hota.car"] == 1
    assert workbench.score(write(drive / "none.txt", ""), saved)["misses.car"] == 4
    assert "hota.car" not in workbench.score(by_class(dataset), saved, set={"scoring.match": "distance"})


def test_a_run_is_exported_with_its_datasets_camera(cli, drive):
    @workbench.method("by-class", problem="multitarget")
    def method(data, rng):
        return workbench.Estimate(by_class(workbench.load(drive / "found/*/0007.txt")))

    files = sorted(drive.glob("found/*/0007.txt"))
    assert cli("track", *files, "--method", "by-class", "--no-plot").status == 0
    assert cli("export", "results/0007", "--out", "out/0007.txt", "--format", "kitti").status == 0
    written = pd.read_csv(drive / "out/0007.txt", sep=" ", header=None)
    assert written.iloc[0, :5].tolist() == [0, 0, "Car", -1, -1]
    assert written.iloc[0, 5:].tolist() == pytest.approx([*map(float, LABEL.split()[5:]), 8.5])
    assert workbench.score(drive / "out", drive / "label_02")["hota.car"] == 1


def test_what_kittis_rules_need_is_asked_for(drive):
    tracks = by_class(workbench.load(drive / "found/car/0007.txt"))
    labels = drive / "label_02/0007.txt"
    with pytest.warns(WorkbenchWarning, match="4 estimated rows have no class"):
        assert workbench.score(tracks.drop(columns="class"), labels)["false_positives"] == 4
    with pytest.warns(WorkbenchWarning, match="look like frame numbers"):
        workbench.score(tracks.assign(time=range(4)), labels, set={"scoring.max_gap": 1})

    (drive / "calib").rename(drive / "cameras")
    with pytest.raises(InputError, match="--read calibration"):
        workbench.score(tracks, labels)
    with pytest.raises(InputError, match="--read calibration"):
        workbench.export(tracks, drive / "out.txt", format="kitti")
    assert workbench.score(tracks, labels, files={"calibration": str(drive / "cameras")})["hota"] == 1


def test_two_classes_may_share_an_id(drive):
    rows = [LABEL.format(0), LABEL.format(0).replace("Car", "Pedestrian") + " 0.5"]
    assert read_tracks(write(drive / "both.txt", "\n".join(rows)), "both")["track"].nunique() == 2
