"""`toa-robust` on blocked paths, on the echoes of a room, and on the tests that its warnings must pass."""

import re

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import GLOBE
from workbench.methods.toa.recording import Recording
from workbench.methods.toa.robust import held_out, tuned
from workbench.methods.toa.robust.scene import Heights
from workbench.methods.toa.robust.setting import Options, Setting
from workbench.metrics.coincidence import match_events

pytestmark = pytest.mark.xdist_group("toa-robust")
SPEED = 1500
SIGMA = 0.5  # as a length
EVENTS = 80
ANGLES = 0.63 * np.arange(10)
SENSORS = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]) * np.resize([140, 80, 110], 10)[:, None]
TIMES = np.cumsum(np.random.default_rng(0).uniform(10, 30, EVENTS))
MOVING = np.column_stack([60 * np.cos(np.linspace(0, 5, EVENTS)), 45 * np.sin(np.linspace(0, 6.5, EVENTS))])
RESTING = np.tile([30.0, -20.0], (EVENTS, 1))


def with_excesses(places, excesses, *, sensors=SENSORS, times=TIMES, sigma=SIGMA):
    """Each path (e, s) is longer by its excess. A tenth of the arrivals are missed."""
    rng = np.random.default_rng(1)
    paths = np.linalg.norm(places[:, None] - sensors, axis=-1) + excesses
    event, sensor = np.nonzero(rng.random(paths.shape) < 0.9)
    names = np.array([f"S{number}" for number in range(len(sensors))])
    arrivals = times[event] + rng.normal(paths[event, sensor], sigma) / SPEED
    tables = {
        "sensors": pd.DataFrame({"sensor": names, "x": sensors[:, 0], "y": sensors[:, 1]}),
        "arrivals": pd.DataFrame({"sensor": names[sensor], "time": arrivals}),
    }
    truth = pd.DataFrame({"track": range(len(times)), "time": times, "x": places[:, 0], "y": places[:, 1]})
    return workbench.Dataset("toa", tables, {"signal_speed": SPEED, "sigma": sigma / SPEED}, truth=truth)


def accuracy(run):
    """The median error, and the share of the true events that are found and covered."""
    truth = run.dataset.truth
    pairs = match_events(run.tracks, truth, 200, 0.3)
    covered = pairs.distance <= run.tracks["radius95"].to_numpy()[pairs.estimate]
    return np.median(pairs.distance), covered.sum() / len(truth)


def named(run):
    return set(re.findall(r"\bST?\d+(?:-\d)?", " ".join(run.warnings)))


def warned(run, text):
    return any(text in warning for warning in run.warnings)


@pytest.mark.parametrize("places", [MOVING, RESTING], ids=["moving", "resting"])
def test_neighbours_that_hear_only_reflections_are_named_and_left_out(places):
    excesses = np.zeros((EVENTS, 10))
    excesses[:, [1, 3, 4, 5]] = [25, 9, 14, 18] * np.random.default_rng(2).normal(1, 0.15, (EVENTS, 4))
    run = workbench.track(with_excesses(places, excesses))
    assert run.fitted["blocked"] == pytest.approx(
        {"S1": 25 / SPEED, "S3": 9 / SPEED, "S4": 14 / SPEED, "S5": 18 / SPEED}, rel=0.15
    )
    assert named(run) == {"S1", "S3", "S4", "S5"}
    assert set(run.associations.query("kind == 'blocked'")["sensor"]) == named(run)
    error, coverage = accuracy(run)
    assert error < 0.6
    assert coverage > 0.85


def test_blockages_begin_and_end_beside_a_clock_that_is_early():
    excesses = np.zeros((EVENTS, 10))
    excesses[20:40, 1] = 8
    excesses[20:, 6] = 40
    excesses[:, 8] = -30
    run = workbench.track(with_excesses(MOVING, excesses))
    assert run.fitted["blocked_shares"] == pytest.approx({"S1": 0.25, "S6": 0.75}, abs=0.06)
    assert warned(run, "the arrivals at S8 are 0.02")

    at_sensor = run.associations.query("sensor == 'S1'")
    during = at_sensor["time"].between(TIMES[20], TIMES[40])
    assert (at_sensor["kind"] == "blocked").tolist() == during.tolist()
    assert accuracy(run)[0] < SIGMA


def test_a_steady_excess_is_corrected_if_the_source_moves():
    run = workbench.track(with_excesses(MOVING, 30.0 * (np.arange(10) == 2)))
    assert run.fitted["delays"]["S2"] == pytest.approx(30 / SPEED, rel=0.05)
    assert list(run.fitted["blocked"]) == ["S2"]
    assert "blocked" not in set(run.associations["kind"])


@pytest.mark.parametrize("places", [MOVING, RESTING], ids=["moving", "resting"])
@pytest.mark.parametrize("rival", ["delays both ways", "echoes that are new each time"])
def test_other_errors_are_not_taken_for_blocked_paths(places, rival):
    rng = np.random.default_rng(3)
    excesses = rng.normal(0, 8, 10)
    if rival.startswith("echoes"):
        excesses = (rng.random((EVENTS, 10)) < 0.15) * rng.exponential(20, (EVENTS, 10))
    run = workbench.track(with_excesses(places, excesses))
    assert "blocked" not in run.fitted
    assert accuracy(run)[1] > 0.8


def test_a_resting_source_gets_no_advice_that_its_own_repeats_would_bear_out():
    run = workbench.track(with_excesses(RESTING, np.random.default_rng(3).normal(0, 3, 10)))
    assert warned(run, "the cause is unknown")
    assert not warned(run, "set ")


@pytest.mark.parametrize("rows", [slice(None), slice(1170), slice(1170, None)])
def test_a_tag_in_a_canal(data, rows):
    whole = workbench.load(data / "canal")
    arrivals = whole.observed.iloc[rows]
    truth = whole.truth[whole.truth["time"].between(arrivals["time"].min() - 1, arrivals["time"].max())]
    tables = {"arrivals": arrivals, "sensors": whole.tables["sensors"].query("sensor in @arrivals.sensor")}
    run = workbench.track(workbench.Dataset("toa", tables, whole.model, truth=truth))
    assert named(run) == set(run.fitted["blocked"]) == {"ST07", "ST09", "ST10", "ST12", "ST13"} & {*arrivals["sensor"]}
    error, coverage = accuracy(run)
    assert error < 1
    assert coverage > 0.85


ROOM = np.array([8.0, 6.0])
MICROPHONES = np.array([(1, 1), (4, 0.5), (7, 1.2), (7.5, 3), (6.8, 5.2), (4.2, 5.5), (0.8, 4.9), (0.5, 2.8)])
SOUNDS = np.array([(2.2, 2.0), (5.6, 3.9), (3.1, 4.3), (6.1, 1.8)])


def in_a_room(times, *, walls=True):
    """Each of the four sounds, and after it its image in each wall."""
    images = [SOUNDS]
    if walls:
        images += [SOUNDS * flip + corner * (1 - flip) for flip in 1 - 2 * np.eye(2) for corner in (0, ROOM)]
    return with_excesses(np.concatenate(images), 0, sensors=MICROPHONES, times=np.tile(times, len(images)), sigma=0.005)


def test_the_images_of_a_room_are_flagged_with_their_sounds():
    dataset = in_a_room(np.arange(4.0))
    run = workbench.track(dataset)
    sounds = run.tracks.query("echo_of == ''")
    echoes = run.tracks.query("echo_of != ''")
    assert sounds[["x", "y"]].to_numpy() == pytest.approx(SOUNDS, abs=0.03)
    assert len(echoes) >= 14
    assert sounds.set_index("track")["time"][echoes["echo_of"]].tolist() == pytest.approx(
        echoes["time"].round(), abs=0.01
    )
    assert warned(run, f"{len(echoes)} of {len(run.tracks)} events seem to be echoes")

    apart = workbench.track(dataset, keep_echoes=False)
    assert apart.tracks["track"].tolist() == sounds["track"].tolist()
    assert apart.tables["echoes"]["track"].tolist() == echoes["track"].tolist()
    assert set(apart.associations["label"]) == {"", *sounds["track"]}


def test_sources_that_sound_at_once_are_no_echoes():
    tracks = workbench.track(in_a_room(np.array([0.0, 0.0, 1.0, 1.0]), walls=False)).tracks
    assert tracks["echo_of"].tolist() == [""] * 4


def test_a_far_sources_next_shot_is_no_echo():
    places = np.tile([3000.0, 1000.0], (6, 1))
    tracks = workbench.track(with_excesses(places, 0, times=np.array([0, 0.03, 0.06, 900, 900.03, 900.06]))).tracks
    assert tracks["echo_of"].tolist() == [""] * 6


@pytest.mark.parametrize(("stated_speed", "helps"), [(SPEED, False), (0.97 * SPEED, True)])
def test_a_setting_is_better_only_if_it_mends_the_model(stated_speed, helps):
    dataset = with_excesses(MOVING[::2], 0, times=TIMES[::2]).with_model(signal_speed=stated_speed)
    recording = Recording.of(dataset.observations)
    given = Setting(recording, Options(), Heights(0.0))
    assert held_out.is_better(Setting(recording, Options(), Heights(0.0), fit_speed=True), given) == helps


def test_a_late_share_at_its_bound_is_a_misfit(monkeypatch):
    monkeypatch.setattr(tuned, "MOST_LATE_SHARE", 0.02)  # sigma seldom lets the share reach its usual bound
    rng = np.random.default_rng(0)
    excesses = (rng.random((EVENTS, 10)) < 0.2) * rng.normal(2 * SIGMA, 3 * SIGMA, (EVENTS, 10))
    run = workbench.track(with_excesses(MOVING, excesses))
    assert run.fitted["late_share"] == 0.02
    assert warned(run, "late_share is at its bound")


@pytest.mark.parametrize(("unit", "scale", "wording"), [("m", 1, "m"), ("km", 1e-3, "km"), ("globe", 1, "m")])
def test_the_hint_of_heights_has_the_datasets_unit_and_size(unit, scale, wording, tmp_path):
    places = np.column_stack([100 * MOVING, np.full(EVENTS, 4600)])
    flat = with_excesses(places, 0, sensors=np.pad(100 * SENSORS, ((0, 0), (0, 1))))
    sensors = flat.tables["sensors"].assign(x=lambda table: scale * table["x"], y=lambda table: scale * table["y"])
    if unit == "globe":
        lat, lon = GLOBE.move(np.array([47.0, 8.0]), sensors[["x", "y"]].to_numpy()).T
        sensors = pd.DataFrame({"sensor": sensors["sensor"], "lat": lat, "lon": lon})
    model = {"signal_speed": scale * SPEED, "sigma": 0.02}
    units = {} if unit == "globe" else {"length_unit": unit}
    dataset = workbench.Dataset("toa", flat.tables | {"sensors": sensors}, model, units=units)
    workbench.save(dataset, tmp_path / "flat")
    assert warned(workbench.track(tmp_path / "flat"), f"some {4600 * scale:g} {wording} above or below the sensors")
