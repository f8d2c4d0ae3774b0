"""A default method's result does not depend on the order of rows, on names, or on the origins of space and time."""

import numpy as np
import pytest

import workbench

CASES = {
    "ranked-smoother": ("ranked-line", {"steps": 25}, {}),
    "toa-robust": ("toa-inside", {}, {}),
    "linking": ("eddy-features", {"features": 20, "frames": 10}, {}),
    "binary": ("binary-circle", {"steps": 8}, {}),
    "cooperative": ("robots-moving", {"steps": 5, "robots": 8}, {}),
    "multitarget": ("targets-crowd", {"targets": 10}, {}),
}
NAMES = {"beacon", "sensor", "node", "a", "b", "track"}
SHIFT = np.array([524288.0, -4194304.0])


def shuffled(table, rng):
    return table.sample(frac=1, random_state=rng)


def renamed(table, rng):
    return table.assign(**{name: table[name].map(lambda text: f"{text[::-1]} ü") for name in NAMES & set(table)})


def shifted(table, rng):
    table = (
        table.assign(time=table["time"] + (np.timedelta64(3000, "D") if table["time"].dtype.kind == "M" else 2**30))
        if "time" in table
        else table
    )
    return table.assign(x=table["x"] + SHIFT[0], y=table["y"] + SHIFT[1]) if "x" in table else table


def shapes(tracks, origin):
    """The tracks without their names, in the order of their first x."""
    own = [group.sort_values("time")[["x", "y"]].to_numpy() - origin for _, group in tracks.groupby("track")]
    return sorted(own, key=lambda points: points[0, 0])


@pytest.mark.slow
@pytest.mark.parametrize("change", [shuffled, renamed, shifted])
@pytest.mark.parametrize("case", [pytest.param(case, marks=pytest.mark.xdist_group(case)) for case in CASES])
def test_the_tracks_are_the_same(case, change):
    scenario, parameters, options = CASES[case]
    dataset = workbench.simulate(scenario, **parameters)
    rng = np.random.default_rng(0)
    tables = {name: change(table, rng) for name, table in dataset.tables.items()}
    other = workbench.Dataset(dataset.problem.name, tables, dataset.model.model_dump(exclude_unset=True))
    expected = shapes(workbench.track(dataset, **options).tracks, 0)
    found = shapes(workbench.track(other, **options).tracks, SHIFT * (change is shifted))
    assert list(map(len, found)) == list(map(len, expected))
    # A shift changes the last digits of the input, after which a sampler may draw differently.
    tolerance = 0.02 if change is shifted else 1e-9
    assert (
        np.abs(np.concatenate(found) - np.concatenate(expected)).mean() < tolerance * np.concatenate(expected).std() * 2
    )
