"""Time differences, nanoseconds, phases and tags, from their files to what a method receives."""

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench.problems import toa

pytestmark = pytest.mark.xdist_group("toa-robust")
START = 1_700_000_000 * 10**9  # nanoseconds since 1970


def differences(dataset, every_pair):
    """The delays between each event's arrivals: those of every pair, or those from the first arrival."""
    references = dataset.labels.rename(columns={"sensor": "reference", "time": "reference_time"})
    pairs = dataset.labels.merge(references, on="label")
    pairs["delay"] = pairs["time"] - pairs["reference_time"]
    pairs["time"] = pairs.groupby("label")["reference_time"].transform("min")
    if not every_pair:
        pairs = pairs[pairs["reference_time"] == pairs["time"]]
    pairs = pairs[pairs["delay"] > 0].sort_values(["label", "reference_time"])
    return pairs[["time", "sensor", "reference", "delay"]]


def events(dataset):
    return workbench.track(dataset).tracks[["time", "x", "y"]].to_numpy()


@pytest.mark.parametrize("every_pair", [False, True])
def test_differences_give_the_events_that_their_arrivals_do(tmp_path, every_pair):
    dataset = workbench.simulate("toa-inside", outlier_rate=0)
    workbench.save(workbench.Dataset("toa", dataset.tables, dataset.model), tmp_path)
    (tmp_path / "arrivals.csv").unlink()
    table = differences(dataset, every_pair)
    if every_pair:
        table.loc[table.index[3], "delay"] += 0.7  # a wrong peak, which the other pairs outvote
    table.to_csv(tmp_path / "differences.csv", index=False)

    loaded = workbench.load(tmp_path)
    assert sorted(loaded.observed["time"]) == pytest.approx(dataset.observed["time"].tolist(), abs=1e-4)
    assert events(loaded) == pytest.approx(events(dataset), abs=0.5)


def test_differences_at_instants_keep_nanoseconds_and_their_tags():
    table = pd.DataFrame({"sensor": ["B", "C"], "reference": "A", "delay": [3e-9, -1.000000007], "tag": "x"})
    arrivals = toa.arrivals_from_differences(table.assign(time="2023-11-14T22:13:20.000000001Z"))
    assert (arrivals["time"].astype("int64") - START).tolist() == [-1_000_000_006, 1, 4]
    assert arrivals["sensor"].tolist() == ["C", "A", "B"]
    assert set(arrivals["tag"]) == {"x"}
    assert toa.arrivals_from_differences(table.assign(time=0).head(0)).empty


@pytest.mark.parametrize(("pairs", "cause"), [(["AB", "CD"], "no pairs lead from 'C'"), (["AA"], "against itself")])
def test_differences_that_cannot_be_one_sound_are_refused(pairs, cause):
    table = pd.DataFrame(map(list, pairs), columns=["sensor", "reference"]).assign(time=0, delay=0.1)
    with pytest.raises(workbench.InputError, match=cause):
        toa.arrivals_from_differences(table)


SPELLINGS = {
    "instants": lambda nanoseconds: pd.Timestamp(nanoseconds).isoformat() + "Z",
    "local": lambda nanoseconds: pd.Timestamp(nanoseconds).isoformat(),
    "seconds": lambda nanoseconds: f"{nanoseconds // 10**9}.{nanoseconds % 10**9:09d}",
}
RADIO_MODEL = {"signal_speed": 340e6, "sigma": 2e-9}


def radio_tables(spell):
    """A scene with a millionth of sound's travel times. `spell` writes a whole number of nanoseconds as a time."""
    dataset = workbench.simulate("toa-inside", outlier_rate=0, sigma=0.002)
    nanoseconds = np.round(dataset.observed["time"] * 1e3).astype(np.int64)
    return dataset.tables | {"arrivals": dataset.observed.assign(time=nanoseconds.map(spell))}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_nanoseconds_are_kept_however_they_are_written(tmp_path, spelling):
    from_zero = workbench.Dataset("toa", radio_tables(lambda nanoseconds: nanoseconds / 1e9), RADIO_MODEL)
    expected = workbench.track(from_zero).tracks

    workbench.save(from_zero, tmp_path / "first")
    from_1970 = radio_tables(lambda nanoseconds: SPELLINGS[spelling](START + nanoseconds))
    from_1970["arrivals"].to_csv(tmp_path / "first" / "arrivals.csv", index=False)
    loaded = workbench.load(tmp_path / "first", files={"time_zone": "UTC"})
    workbench.save(loaded, tmp_path / "again")
    tracks = workbench.track(tmp_path / "again").tracks

    assert tracks[["x", "y"]].to_numpy() == pytest.approx(expected[["x", "y"]].to_numpy(), abs=1e-3)
    if spelling == "seconds":
        nanoseconds = (tracks["time"] - START // 10**9 + tracks["time_remainder"]) * 1e9
    else:
        nanoseconds = tracks["time"].astype("int64") - START
    assert nanoseconds.tolist() == pytest.approx((expected["time"] * 1e9).tolist(), abs=0.6)


def test_floats_that_are_too_coarse_are_named():
    tables = radio_tables(lambda nanoseconds: (START + nanoseconds) / 1e9)
    assert "more than sigma" in workbench.Dataset("toa", tables, RADIO_MODEL).warnings[-1]


def test_phases_and_tags_become_numbers():
    dataset = workbench.simulate("toa-inside", events=1, p_miss=0, outlier_rate=0)
    arrivals = dataset.observed.assign(phase=[*"PSps", None, *"PPP"], tag=[*"bbaa", None, *"aaa"])
    sync_tags = pd.DataFrame({"tag": ["b", "c"], "sensor": "S2"})
    tables = dataset.tables | {"arrivals": arrivals, "sync_tags": sync_tags}
    unstated = workbench.Dataset("toa", tables, dataset.model)
    assert "no arrival has the tag c" in unstated.warnings[1]
    assert "give each its speed" in unstated.warnings[0]

    data = unstated.with_model(phase_speeds={"S": 1, "P": 2}).observations
    assert data.phase.tolist() == [1, 0, 1, 0, -1, 1, 1, 1]
    assert data.tags == ["", "a", "b"]
    assert data.tag.tolist() == [2, 2, 1, 1, 0, 1, 1, 1]
    assert data.tag_sites.tolist() == [-1, -1, data.names.index("S2")]
    with pytest.raises(workbench.InputError, match="the phase 'S' has no speed"):
        unstated.with_model(phase_speeds={"P": 2})


@pytest.mark.parametrize(
    ("value", "cause"), [({"heights": [0, -9]}, "lower height comes first"), ({"time_keeper": "S0"}, "unknown sensor")]
)
def test_bad_model_values_are_refused(value, cause):
    with pytest.raises(workbench.InputError, match=cause):
        workbench.simulate("toa-inside").with_model(**value)
