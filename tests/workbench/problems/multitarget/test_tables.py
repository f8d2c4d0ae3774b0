"""The multitarget problem's tables, and MOTChallenge's files."""

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import Dataset, InputError

POSITIONS = pd.DataFrame({"time": [2, 1, 1], "x": [5.0, 9.0, 1.0], "y": [0.0, 1.0, 2.0]})
POLAR = pd.DataFrame({"time": [0, 1], "range": [10.0, 20.0], "bearing": [90.0, 180.0]})
SITE = pd.DataFrame({"sensor": ["a"], "x": [1.0], "y": [2.0]})


def observed(model=None, **tables):
    return Dataset("multitarget", tables, model).observations


def test_detections_are_sorted_into_scans_and_labels_go_back_to_their_rows():
    data = observed(detections=POSITIONS, scans=pd.DataFrame({"time": [0, 1, 2, 3]}))
    assert data.points[:, 0].tolist() == [1, 9, 5]
    assert data.scans.starts.tolist() == [0, 0, 2, 3, 3]

    estimate = data.estimate([8, 8], [2, 1], data.points[[2, 0]], labels=[8, -1, 8])
    assert estimate.associations["label"].tolist() == ["1", "", "1"]
    assert estimate.tracks[["track", "time", "x"]].to_numpy().tolist() == [[1, 1, 1], [1, 2, 5]]


def test_a_method_may_have_a_column_of_its_own_that_is_named_velocities():
    data = observed(detections=POSITIONS)
    tracks = data.estimate([0, 0], [2, 1], data.points[:2], velocities=[3.0, 4.0]).tracks
    assert tracks["velocities"].tolist() == [4, 3]


@pytest.mark.parametrize(("times", "skipped"), [([0, 1, 2, 3, 4, 6, 7], [5]), ([0, 2, 3, 4, 6, 8, 9], [])])
def test_only_a_regular_sensor_has_skipped_scans(times, skipped):
    scans = observed(detections=pd.DataFrame({"time": times, "x": 0.0, "y": 0.0})).scans
    assert scans.times[scans.sensor < 0].tolist() == skipped


def test_a_bearing_is_clockwise_from_north_and_its_error_lies_across_the_sight():
    data = observed({"sigma": 0.01, "sigma_bearing": 0.1}, detections=POLAR, sensors=SITE)
    assert data.points == pytest.approx(np.array([[11, 2], [1, -18]]), abs=1e-3)
    sigma_bearing = np.radians(0.1)
    sigmas = np.array([[0.01, 10 * sigma_bearing], [20 * sigma_bearing, 0.01]])
    assert data.noise().diagonal(axis1=1, axis2=2) == pytest.approx(sigmas**2, rel=1e-3)


def test_positions_and_ranges_mix_and_each_sensor_has_its_own_values(tmp_path):
    detections = pd.concat([POLAR.assign(sensor="a"), POSITIONS.assign(sensor="b")])
    sensors = pd.concat([SITE, pd.DataFrame({"sensor": ["b"], "sigma": [3.0]})])
    dataset = Dataset(
        "multitarget", {"detections": detections, "sensors": sensors}, {"sigma": 1}, labels=detections.assign(label="1")
    )
    data = workbench.load(workbench.save(dataset, tmp_path)).observations
    assert data.sensors.sigma.tolist() == [1, 3]
    assert data.polar.sum() == 2
    assert data.points == pytest.approx(dataset.observations.points)


def test_on_the_globe_a_covariance_is_east_and_north_of_its_own_place():
    data = observed(detections=pd.DataFrame({"time": 0, "lat": [80.0, 80.0], "lon": [-90.0, 90.0]}))
    radial = data.points[0] / np.linalg.norm(data.points[0])  # towards the pole, which is the chart's centre
    covariance = 100 * np.outer(radial, radial) + np.eye(2)
    tracks = data.estimate([0], [0], data.points[:1], [covariance]).tracks
    assert tracks[["lat", "var_x", "var_y"]].to_numpy()[0] == pytest.approx([80, 1, 101], rel=0.02)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"detections": POSITIONS[["time", "x"]]}, "x, y or lat, lon or range, bearing"),
        ({"detections": POLAR}, "its sensor's position"),
        ({"detections": POLAR.assign(range=-1), "sensors": SITE}, "negative"),
        ({"detections": POSITIONS.assign(height=2)}, "call an altitude z"),
        ({"detections": POSITIONS.assign(width=0, height=2)}, "width is not positive"),
        ({"detections": POSITIONS.assign(z=[1, None, 2])}, "z is empty"),
        ({"detections": POSITIONS.assign(sensor="b"), "sensors": SITE}, "unknown sensor 'b'"),
        ({"detections": POSITIONS, "sensors": pd.concat([SITE, SITE])}, "listed twice"),
        ({"detections": POSITIONS, "sensors": pd.concat([SITE, SITE.assign(sensor="b")])}, "needs the column 'sensor'"),
        ({"detections": POSITIONS, "sensors": SITE.assign(p_detect=90)}, "over 1"),
        ({"detections": POSITIONS, "births": SITE.assign(sigma=1, sigma_v=1, rate=-1)}, "rate -1"),
    ],
)
def test_bad_tables_are_refused_with_their_cause(tables, cause):
    with pytest.raises(InputError, match=cause):
        observed(**tables)


def test_a_region_in_the_wrong_order_is_refused_or_warned_of():
    with pytest.raises(InputError, match="xmin, xmax"):
        observed({"region": [0, 0, 10, 10]}, detections=POSITIONS)
    dataset = Dataset("multitarget", {"detections": POSITIONS}, {"region": [0, 2, 0, 9]})
    assert "outside the region" in dataset.warnings[0]


@pytest.fixture
def sequence(tmp_path):
    """A walker, a reflection that is detected too, and a car that is not."""
    for name in ("det", "gt"):
        (tmp_path / name).mkdir()

    truth = []
    detections = []
    for frame in range(20, 0, -1):
        walker = f"{10 + 2 * frame},50,40,100"
        reflection = "300,50,40,100"
        car = "500,50,40,100"
        # After a box come its flag, its class and its visibility; or a detector's score.
        truth += [f"{frame},1,{walker},1,1,1", f"{frame},2,{reflection},0,12,1", f"{frame},3,{car},0,3,1"]
        detections += [f"{frame},-1,{walker},0.9", f"{frame},-1,{reflection},0.9"]
    (tmp_path / "gt/gt.txt").write_text("\n".join(truth) + "\n")
    (tmp_path / "det/det.txt").write_text("\n".join(detections) + "\n")
    (tmp_path / "seqinfo.ini").write_text("[Sequence]\nname=walk\nseqLength=22\n")
    return tmp_path


def test_a_sequence_opens_as_it_is_and_survives_saving(sequence, tmp_path):
    dataset = workbench.load(sequence)
    assert dataset.observed.iloc[0][["time", "x", "y", "width", "score"]].tolist() == [20, 70, 100, 40, 0.9]
    assert dataset.observations.scans.times.tolist() == list(range(1, 23))
    again = workbench.load(workbench.save(dataset, tmp_path / "copy"))
    assert pd.to_numeric(again.truth["height"]).eq(100).all()
    assert "z" not in again.truth


def test_it_is_scored_by_trackevals_rules_and_exports_in_its_format(sequence):
    truth = workbench.load(sequence).truth
    out = workbench.export(truth[truth["track"] != "3"], sequence / "result.txt", format="mot")
    assert out.read_text().splitlines()[0] == "1,1,12.000,50.000,40.000,100.000,1,-1,-1,-1"
    scores = workbench.score(out, sequence)
    assert (scores["scoring.trackeval"], scores["hota"], scores["mota"]) == (1, pytest.approx(1), 1)
    assert workbench.score(out, sequence, set={"scoring.convention": "motmetrics"})["misses"] == 20


@pytest.mark.slow
@pytest.mark.xdist_group("multitarget")
def test_boxes_are_tracked_drawn_and_ranked_by_hota(sequence):
    run = workbench.track(sequence)
    assert run.tracks["height"].to_numpy() == pytest.approx(100)
    assert len(run.plot().axes[0].patches) == 5
    comparison = workbench.compare(sequence, ["multi-smoother", "gnn"], progress=False, out=sequence / "out")
    assert set(comparison.summary["metric"]) == {"hota"}
    assert comparison.summary["mean"].min() > 0.8
    assert "gnn (online)" not in (sequence / "out/report.html").read_text()  # it had to fit its values


def test_a_broken_row_is_named(sequence):
    (sequence / "det/det.txt").write_text("1,-1,1,1,5,5,1\n2,-1,1,x,5,5,1\n")
    with pytest.raises(InputError, match=r"det.txt, row 2: top 'x' is not a number"):
        workbench.load(sequence)
    with pytest.raises(InputError, match="is of boxes"):
        workbench.export(POSITIONS.assign(track=range(3)), sequence / "out.txt", format="mot")


def test_rms_gospa_and_a_partial_truth():
    truth = pd.DataFrame({"track": 1, "time": [1, 2], "x": 0.0, "y": 0.0})
    tracks = pd.DataFrame({"track": [1, 1, 2], "time": [1, 2, 2], "x": [3.0, 4.0, 60.0], "y": 0.0})
    assert workbench.score(tracks, truth, cutoff=10)["rms_gospa"] == pytest.approx(np.sqrt((9 + 16 + 50) / 2))
    near = workbench.score(tracks, truth, cutoff=10, set={"scoring.within": 50})
    assert near["rms_gospa"] == pytest.approx(np.sqrt(25 / 2))
