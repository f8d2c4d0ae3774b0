"""An experiment file's `[cases]`, and what the arguments of `run` add to a file."""

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench.experiments.conducting import define_from_file
from workbench.experiments.plan import plan

FILE = """
scenarios = ["eddy-features", "dividing-features"]
methods = ["lnn", "mha"]
trials = 2
set = { features = 5, frames = 6, mha.lookahead = 1, model.max_speed = 2, lnn.ignore_branches = true }

[cases.eddy-features]
trials = 3
set = { features = 7, mha.lookahead = 2 }
developed_on = true

[cases.dividing-features]
without = ["mha"]
"""
SUITE = 'suite = { name = "mine", version = 2 }\n' + FILE


def written(tmp_path, text):
    file = tmp_path / "mine.toml"
    file.write_text(text)
    return file


def methods_of(cells):
    return {cell.source.name: [configured.method.name for configured in cell.methods] for cell in cells}


def test_a_case_has_its_own_trials_settings_and_methods(tmp_path):
    comparison = workbench.run(written(tmp_path, FILE), jobs=0)
    assert comparison.failures.empty
    counts = comparison.trials.groupby(["scenario", "method"]).size().to_dict()
    assert counts == {("eddy-features", "lnn"): 3, ("eddy-features", "mha"): 3, ("dividing-features", "lnn"): 2}
    eddies, drops = comparison.record["cells"]
    assert (eddies["parameters"]["features"], drops["parameters"]["features"]) == (7, 5)
    assert eddies["options"]["mha"]["lookahead"] == 2
    assert (eddies["developed_on"], drops["developed_on"]) == (True, False)

    alone = workbench.compare("eddy-features", ["lnn", "mha"], trials=3, set=eddies["settings"], jobs=0)
    in_case = comparison.trials.query("scenario == 'eddy-features'")
    assert np.array_equal(in_case["idf1"], alone.trials["idf1"])


@pytest.mark.slow
def test_the_copy_of_a_suite_runs_the_same_trials_but_is_no_suite(tmp_path):
    first = workbench.run(written(tmp_path, SUITE), jobs=0, out=tmp_path / "out")
    suite_page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    again = workbench.run(tmp_path / "out/experiment.toml", jobs=0, out=tmp_path / "out")
    assert first.record["suite"] == {"name": "mine", "version": 2}
    assert again.record["suite"] is None
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert suite_page.index('id="across"') < suite_page.index('id="answers"')
    assert page.index('id="across"') > page.index('id="answers"')
    pd.testing.assert_frame_equal(first.trials, again.trials)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[cases.eddy-features]", "[cases.eddy-feature]", "did you mean 'eddy-features'"),
        ('without = ["mha"]', 'without = ["mah"]', "without: unknown method 'mah'"),
        ('without = ["mha"]', 'without = ["mha", "lnn"]', "none of the methods here suits dividing-features"),
        ("features = 7", "featurs = 7", "the case of eddy-features: unknown parameter 'featurs'"),
        ("trials = 3", "trails = 3", "trails"),
        ("set = { features = 5, ", "sweep = { features = [5, 6] }\nset = { ", "both set for eddy-features and swept"),
    ],
)
def test_a_mistake_in_a_case_is_named(tmp_path, old, new, message):
    with pytest.raises(workbench.InputError, match=message):
        define_from_file(written(tmp_path, FILE.replace(old, new)))


def test_added_methods_run_beside_the_files(tmp_path):
    cells = plan(*define_from_file(written(tmp_path, SUITE), ["deep=mha", "lnn"], {"deep.lookahead": 3}))
    assert methods_of(cells) == {"eddy-features": ["lnn", "mha", "deep"], "dividing-features": ["lnn", "deep"]}
    assert cells[1].methods[1].options["lookahead"] == 3


@pytest.mark.parametrize(
    ("text", "added", "reference"),
    [(SUITE, ["deep=mha", "lnn"], "deep"), (SUITE, ["deep=mha", "gnn"], None), (FILE, ["deep=mha"], None)],
)
def test_the_one_newcomer_to_a_suite_is_the_reference(tmp_path, text, added, reference):
    experiment, _ = define_from_file(written(tmp_path, text), added)
    assert experiment.reference == reference


def test_a_file_that_names_no_methods_keeps_them_all(tmp_path):
    file = written(tmp_path, 'scenarios = ["eddy-features"]')
    assert methods_of(plan(*define_from_file(file, "gnn"))) == {"eddy-features": ["link-optimal", "mha", "lnn", "gnn"]}


@pytest.mark.parametrize("key", ["features", "mha.lookahead", "model.max_speed"])
def test_a_suite_is_frozen(tmp_path, key):
    with pytest.raises(workbench.InputError, match="a suite is frozen"):
        define_from_file(written(tmp_path, SUITE), ["mha"], {key: 3})


def test_only_reads_nothing_else_and_says_that_the_suite_is_not_whole(tmp_path):
    file = written(tmp_path, 'datasets = ["absent"]\n' + SUITE)
    experiment, sources = define_from_file(file, only="dividing-features")
    assert methods_of(plan(experiment, sources)) == {"dividing-features": ["lnn"]}
    assert experiment.suite.name == "mine (in part)"
    with pytest.raises(workbench.InputError, match="did you mean 'absent'"):
        define_from_file(file, only="absen")


def test_only_drops_the_settings_of_other_sources_but_not_a_misspelt_one(tmp_path):
    text = 'scenarios = ["eddy-features", "toa-inside"]\nsweep = { events = [2, 3] }\nset = { features = 5 }'
    (cell,) = plan(*define_from_file(written(tmp_path, text), only="eddy-features"))
    assert cell.parameters["features"] == 5
    with pytest.raises(workbench.InputError, match="did you mean 'features'"):
        define_from_file(written(tmp_path, text.replace("features =", "featurs =")), only="eddy-features")


def test_a_named_method_runs_only_where_it_suits_if_it_suits_anywhere(tmp_path):
    both = written(tmp_path, 'scenarios = ["targets-boxes", "targets-crowd"]\nmethods = ["gnn", "sort"]')
    assert methods_of(plan(*define_from_file(both))) == {"targets-boxes": ["gnn", "sort"], "targets-crowd": ["gnn"]}
    points = written(tmp_path, 'scenarios = ["targets-crowd"]\nmethods = ["gnn", "sort"]')
    assert methods_of(plan(*define_from_file(points))) == {"targets-crowd": ["gnn", "sort"]}


def test_a_model_value_that_is_a_table_can_be_set(tmp_path):
    workbench.simulate("toa-phases", events=3, out=tmp_path / "quakes")
    file = written(tmp_path, 'datasets = ["quakes"]\nset = { phase_speeds = { P = 5000, S = 3000 } }')
    (cell,) = plan(*define_from_file(file))
    assert cell.source.model.phase_speeds == {"P": 5000, "S": 3000}
