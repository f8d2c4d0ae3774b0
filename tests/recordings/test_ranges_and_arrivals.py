"""The recordings of ranges and of arrival times, against tables that were converted independently."""

import pytest

import workbench

OFFICES = ("office1", "office3", "office5")


@pytest.mark.parametrize("name", ["mrclam6", "tiers", *(f"wifi/{office}" for office in OFFICES)])
def test_ranges_agree(agrees, name):
    agrees(name, f"ranges/{name}")


@pytest.mark.parametrize("name", ["salton", "aircraft", "seagap", *(f"wifi-signs/{office}" for office in OFFICES)])
def test_arrivals_and_signs_agree(agrees, name):
    agrees(name, name)


@pytest.mark.slow
def test_every_test_in_pittsburgh_agrees(agrees, data):
    parts = sorted(folder.name for folder in (data / "pittsburgh").iterdir())
    assert len(parts) == 72
    for part in parts:
        agrees(f"pittsburgh/{part}", f"pittsburgh/{part}")


@pytest.mark.usefixtures("mirror")
@pytest.mark.parametrize(
    ("name", "is_partial"), [("salton", True), ("pittsburgh/FP4_test_055", True), ("pittsburgh/FP4_test_056", False)]
)
def test_an_unlisted_event_is_false_only_where_the_truth_is_whole(name, is_partial):
    dataset = workbench.load(f"data:{name}")
    events = dataset.truth.reset_index(drop=True)
    events.loc[len(events)] = events.iloc[0].to_dict() | {"track": "extra", "time": events["time"].min() - 5}
    events["track"] = events["track"].astype(str)
    precision = workbench.score(events, dataset)["event_precision"]
    assert precision == pytest.approx(1 if is_partial else 1 - 1 / len(events))
