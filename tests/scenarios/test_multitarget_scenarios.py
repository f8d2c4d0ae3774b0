"""The multitarget scenarios keep their random streams, and state the model that they draw from."""

import numpy as np
import pytest

import workbench

RELEASED = {
    "coalescing": (1102, 92578214.23758039),
    "twelve": (3786, -85381871.88658711),
    "radars": (4071, 1459744137.4117537),
    "crowd": (3412, 1077323737.2907016),
}  # for seed 1: the detections, and the sum of their last column times their row


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_scenario_keeps_its_stream(name):
    rows = workbench.simulate(f"targets-{name}", seed=1).observed
    count, total = RELEASED[name]
    assert len(rows) == count
    assert rows.iloc[:, -1] @ np.arange(count) == pytest.approx(total, rel=1e-12)


def squared_errors(dataset):
    """Of each true detection's readings, in the stated standard deviations; and its sensor's name."""
    data = dataset.observations
    rows = dataset.labels.iloc[data.rows][["label", "time"]]
    truth = rows.merge(dataset.truth.rename(columns={"track": "label"}), how="left")
    errors = {}
    for index, sensor in enumerate(data.parts().sensors):
        its = (data.sensor == index) & truth["x"].notna().to_numpy()
        expected = sensor.read(truth.loc[its, list(sensor.state)].to_numpy(), data.readings.poses[its])
        differences = workbench.toolkit.kalman.wrap(data.readings.values[its] - expected, sensor.periods)
        errors[data.sensors.names[index]] = np.mean((differences / sensor.sigmas) ** 2)
    return errors


@pytest.mark.parametrize(
    ("name", "parameters"), [("turning", {}), ("doppler", {}), ("bearings", {}), ("bearings", {"moving": True})]
)
def test_the_stated_model_is_the_true_one(name, parameters):
    dataset = workbench.simulate(f"targets-{name}", **parameters)
    assert not dataset.warnings
    assert list(squared_errors(dataset).values()) == pytest.approx(
        [1] * len(dataset.observations.sensors.names), abs=0.2
    )


def test_the_ten_turns_are_in_the_half_disc_until_the_last_scans():
    truth = workbench.simulate("targets-turning").truth
    assert truth["track"].nunique() == 10
    assert truth["y"].min() > 0
    assert truth["time"][np.hypot(truth["x"], truth["y"]) > 2000].min() > 95


@pytest.mark.parametrize("kind", ["position", "range", "north", "time"])
def test_each_offset_is_there_and_is_not_stated(kind):
    sizes = {"position_offset": 300.0, "range_offset": 300.0, "north_offset": 3.0, "time_offset": 4.0}
    parameters = {key: size * key.startswith(kind) for key, size in sizes.items()}
    dataset = workbench.simulate("targets-biased", **parameters)
    errors = squared_errors(dataset)
    assert list(dataset.tables["sensors"]) == ["sensor", "x", "y"]
    assert errors.pop("west") == pytest.approx(1, abs=0.2)
    assert max(errors.values()) > 3


def test_the_radars_can_stamp_each_plot():
    dataset = workbench.simulate("targets-radars", scans=20, beam_times=True)
    assert dataset.observed["time"].is_unique
    assert dataset.observations.scans.times.tolist() == dataset.tables["scans"]["time"].tolist()
