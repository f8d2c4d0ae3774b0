import pytest

import workbench


def test_a_picture_that_fails_costs_nothing_else(tmp_path, monkeypatch):
    run = workbench.track(workbench.simulate("eddy-features", features=5, frames=4), "lnn")
    folder = run.save(tmp_path)
    monkeypatch.setattr(workbench.Run, "plot", lambda _: 1 / 0)
    with pytest.warns(workbench.WorkbenchWarning, match="tracks.png could not be drawn.*ZeroDivisionError"):
        run.save(tmp_path)
    assert {file.name for file in folder.iterdir()} == {"tracks.csv", "associations.csv", "run.json", "tracks.html"}
