"""A truth that is sparse or partial makes no right row false, and excuses no wrong one that it can see."""

import numpy as np
import pandas as pd
import pytest

import workbench

pytestmark = pytest.mark.filterwarnings("ignore::workbench.WorkbenchWarning")
LIVES = [(0, 200), (12.5, 97.5), (40.3, 164), (4.3, 68), (102.5, 107.5), (120, 200)]
IRREGULAR = np.cumsum(np.random.default_rng(0).uniform(0.01, 0.4, 1000)).round(3) - 0.5
IRREGULAR = IRREGULAR[IRREGULAR < 200.5]
EVERY_FOURTH = np.arange(0, 201, 4.0)
CLOCKS = {
    "sparse-truth": (np.arange(0, 201, 2.5), np.arange(0, 201, 10.0)),
    "second-radar": (np.union1d(EVERY_FOURTH, EVERY_FOURTH + 0.3), EVERY_FOURTH),
    "second-radar-for-a-while": (np.union1d(EVERY_FOURTH, EVERY_FOURTH[:3] + 0.3), EVERY_FOURTH),
    "between-the-scans": (np.arange(0.7, 200, 2.5), np.arange(0, 201, 10.0)),
    "frames": (np.arange(201.0), np.arange(0, 201, 5.0)),
    "irregular-scans": (IRREGULAR, np.arange(201.0)),
    "irregular-truth": (np.arange(0, 201, 2.5), np.delete(np.arange(0, 201, 2.5), slice(1, None, 4))),
}


def exact(times, lives=LIVES):
    """Parallel tracks, 100 apart, at those of the times at which each is alive."""
    tracks = []
    for number, (birth, death) in enumerate(lives):
        alive = times[(times >= birth) & (times <= death)]
        tracks.append(pd.DataFrame({"track": str(number), "time": alive, "x": 3 * alive, "y": 100.0 * number}))
    return pd.concat(tracks, ignore_index=True)


def ghost(times):
    return pd.DataFrame({"track": "ghost", "time": times, "x": 0.0, "y": -500.0})


def recording(scans, truth, *, listed=False):
    tables = {"detections": ghost(scans).drop(columns="track")}
    if listed:
        tables["scans"] = pd.DataFrame({"time": scans})
    return workbench.Dataset("multitarget", tables, {"sigma": 1}, truth=truth)


@pytest.mark.parametrize("name", CLOCKS)
def test_a_perfect_result_is_perfect_and_a_ghost_counts_at_each_instant(name):
    scans, instants = CLOCKS[name]
    dataset = recording(scans, exact(instants))
    scores = workbench.score(exact(scans), dataset)
    assert scores["mota"] == 1
    assert scores["rms_gospa"] == pytest.approx(0, abs=1e-9)
    haunted = workbench.score(pd.concat([exact(scans), ghost(scans)]), dataset)
    assert haunted["false_positives"] == scores["instants"] == len(instants)


def test_rows_are_false_where_the_truth_says_that_nothing_is_there():
    scans, instants = CLOCKS["sparse-truth"]
    dataset = recording(scans, exact(instants, [(0, 50), (150, 200)]))
    empty_scans = scans[(scans >= 60) & (scans <= 140)]
    assert workbench.score(ghost(empty_scans), dataset)["false_positives"] == len(empty_scans)


def test_an_absence_from_a_dense_truth_is_no_gap_in_its_record():
    scans = np.arange(0, 201, 2.5)
    tracks = exact(scans, [(0, 200)])
    dataset = recording(scans, tracks.drop(index=[30, 31, 32]))
    assert workbench.score(tracks, dataset)["false_positives"] == 3


@pytest.mark.parametrize("name", ["sparse-truth", "second-radar", "between-the-scans"])
def test_tracks_of_one_row_count_once_at_an_instant(name):
    scans, instants = CLOCKS[name]
    dataset = recording(scans, exact(instants, [(0, 190)]))
    tracks = exact(scans, [(0, 191)])
    scores = workbench.score(tracks.assign(track=range(len(tracks))), dataset)
    assert (scores["misses"], scores["false_positives"]) == (0, 0)


def test_rows_between_the_instants_gain_nothing():
    scans, instants = CLOCKS["sparse-truth"]
    dataset = recording(scans, exact(instants))
    tracks = exact(scans)
    at_an_instant = tracks["time"].isin(instants)
    poor = tracks.assign(y=tracks["y"] + 5 * at_an_instant)
    between = tracks[~at_an_instant]
    carpet = between.assign(track=between["track"] + "-" + (between["time"] // 10).astype(str))
    assert workbench.score(poor, dataset)["rmse"] == 5
    assert workbench.score(pd.concat([poor, carpet]), dataset)["gospa"] >= workbench.score(poor, dataset)["gospa"]


@pytest.mark.parametrize("phase", [0, 0.002, 1, 2, 3.9, "beam"])
def test_a_row_for_each_turn_of_an_antenna(phase):
    lives = [(0, 202)] * 6
    beams = [exact(EVERY_FOURTH + 0.1 + 0.7 * number, lives).query(f"track == '{number}'") for number in range(6)]
    plots = pd.concat(beams)
    tracks = plots if phase == "beam" else exact(EVERY_FOURTH + phase, lives)
    dataset = recording(plots["time"].sort_values(), exact(EVERY_FOURTH, lives))
    assert workbench.score(tracks, dataset)["mota"] == 1


def test_no_row_is_due_while_no_sensor_looks():
    scans = IRREGULAR[(IRREGULAR < 50.2) | (IRREGULAR > 53.8)]
    truth = exact(np.arange(201.0), [(0, 200)])
    tracks = exact(scans, [(0, 200)])
    assert workbench.score(tracks, recording(scans, truth, listed=True))["misses"] == 0
    assert workbench.score(tracks, recording(scans, truth))["misses"] == 3  # they may have looked, and seen nothing


def test_an_uncounted_row_is_not_missed_and_excuses_one_estimate():
    tracks = exact(np.arange(10.0), [(0, 9), (0, 9)])
    truth = tracks.assign(counted=np.where((tracks["track"] == "1") & (tracks["time"] > 3), 0, 1))
    for estimate in (tracks, tracks[truth["counted"] == 1]):
        assert workbench.score(estimate, truth, cutoff=5)["hota"] == 1
    doubled = pd.concat([tracks, tracks.query("track == '1' and time > 3").assign(track="copy")])
    assert workbench.score(doubled, truth, cutoff=5)["false_positives"] == 6
    assert workbench.score(doubled, truth, cutoff=5, set={"scoring.within": 50})["false_positives"] == 0
    assert workbench.score(tracks[:0], truth, cutoff=5)["misses"] == 14
    with pytest.raises(workbench.InputError, match="row 0: counted must be 1 or 0, and not 'maybe'"):
        workbench.score(tracks, truth.assign(counted="maybe"))


def test_a_far_row_is_not_replaced_by_its_neighbour():
    truth = exact(np.arange(10.0), [(0, 9)])
    tracks = exact(np.arange(37) / 4, [(0, 9)])
    tracks.loc[tracks["time"] == 5, "y"] = 99
    assert workbench.score(tracks, truth, cutoff=5, set={"scoring.within": 10})["misses"] == 1
