"""Numbers as names, once pandas has saved a column of them that has blanks."""

import re

import pandas as pd

import workbench


def saved_again(path, **changes):
    table = pd.read_csv(path, dtype={"time": str, "arrival": str})
    table.assign(**changes).to_csv(path, index=False)
    assert re.search(r"\d\.0(,|$)", path.read_text(), re.MULTILINE)


def test_a_parent_is_still_its_track(tmp_path):
    dataset = workbench.simulate("dividing-features", frames=6, out=tmp_path / "cells")
    saved_again(tmp_path / "cells/truth.csv")
    assert workbench.score(dataset.truth, workbench.load(tmp_path / "cells"))["lineage_f1"] == 1


def test_a_label_is_still_its_beacon(tmp_path):
    line = workbench.simulate("ranked-line")
    tables = line.tables | {"beacons": line.tables["beacons"].assign(beacon=lambda table: range(len(table)))}
    numbers = dict(zip(line.tables["beacons"]["beacon"], tables["beacons"]["beacon"], strict=True))
    labels = line.labels.assign(label=line.labels["label"].map(numbers))
    dataset = workbench.Dataset("ranked", tables, line.model, truth=line.truth, labels=labels)
    run = workbench.track(dataset, "ranked-exact")
    folder = workbench.save(dataset, tmp_path / "line")

    edited = run.save(tmp_path, plot=False) / "associations.csv"
    saved_again(edited)
    assert workbench.score(edited.parent, dataset)["label_f1"] == workbench.score(run, dataset)["label_f1"] > 0.2
    (folder / "corrections.csv").write_bytes(edited.read_bytes())
    assert workbench.load(folder).observations.corrections.max() > 0
    saved_again(folder / "labels.csv")
    assert workbench.load(folder).labels["label"].tolist() == dataset.labels["label"].tolist()


def test_a_tag_is_still_at_its_sensor(tmp_path):
    folder = tmp_path / "tags"
    dataset = workbench.simulate("toa-clocks", out=folder)
    saved_again(folder / "arrivals.csv", tag=lambda table: table["tag"].where(table["tag"] < 2))
    assert workbench.load(folder).observations.tag_sites[-2:].tolist() == dataset.observations.tag_sites[:2].tolist()


def test_a_label_is_still_its_true_track(tmp_path):
    dataset = workbench.simulate("dividing-features", frames=6, out=tmp_path / "cells")
    saved_again(tmp_path / "cells/truth.csv", track=lambda table: table["track"].astype(float))
    assert workbench.score(dataset.truth, workbench.load(tmp_path / "cells"))["lineage_f1"] == 1
