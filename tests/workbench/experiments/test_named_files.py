"""A file that an option names counts in the hash of its method, scenario or metric."""

import tomllib
from pathlib import Path

import pytest

import workbench
from workbench.core import registry
from workbench.experiments.conducting import define_from_file
from workbench.experiments.fingerprints.files import FileHasher
from workbench.experiments.named_files import with_absolute_paths

PLUGIN = """
from pathlib import Path
from typing import Literal

import workbench


def number_in(file):
    return float(Path(file).read_text())


@workbench.method("shifted", problem="sightings")
def shifted(data, rng, *, weights: Path = Path("method.txt"), more: list[str] = (), text: str = "",
            mode: Literal["fast", "slow"] = "fast"):
    estimate = workbench.Estimate.from_arrays(data.space, data.times, data.positions)
    estimate.diagnostics = {"weight": number_in(weights), "sigma": data.model.sigma}
    return estimate


workbench.preset("other", "shifted", "With other weights.", weights="preset.txt")


@workbench.scenario("from-file", problem="sightings")
def from_file(rng, *, noise: str = "scenario.txt"):
    return workbench.simulate("sightings-walk", steps=3, sigma=number_in(noise))


@workbench.metric("from_file", problem="sightings")
def metric_from_file(scoring, *, file: str = "metric.txt"):
    return number_in(file)
"""


@pytest.fixture(autouse=True)
def _plugin(sightings, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("shifted.py").write_text(PLUGIN)
    workbench.load_plugin("shifted.py")


def hash_of(**options):
    method = registry.methods["shifted"]
    return FileHasher().with_hashes(method, method.resolve(options))


@pytest.mark.slow
def test_new_contents_give_new_scores():
    def scores(value):
        for name in "method", "preset", "scenario", "metric":
            Path(f"{name}.txt").write_text(str(value.get(name, 1)))
        trials = workbench.compare("from-file", ["shifted", "other"], trials=1, jobs=0, out="out").trials
        return [*trials["diagnostics.weight"], trials["diagnostics.sigma"].iloc[0], trials["from_file"].iloc[0]]

    assert scores({}) == [1, 1, 1, 1]
    assert scores({"method": 2, "preset": 3, "metric": 5}) == [2, 3, 1, 5]
    assert scores({"scenario": 4}) == [1, 1, 4, 1]
    Path("method.txt").write_text("6")
    with pytest.warns(workbench.WorkbenchWarning, match="method.txt has changed"):
        workbench.write_report("out", jobs=0)


@pytest.mark.parametrize(
    "options", [{"weights": "net/inner/w"}, {"text": "net/inner/w"}, {"more": ["a", "net/inner/w"]}, {"text": "net"}]
)
def test_a_path_a_text_a_list_and_a_folder_count_by_their_contents(options):
    file = Path("net/inner/w")
    file.parent.mkdir(parents=True)
    file.write_text("1")
    before = hash_of(**options)
    file.write_text("2")
    assert hash_of(**options) != before
    file.write_text("1")
    Path("net/.hidden").write_text("")
    assert hash_of(**options) == before


@pytest.mark.parametrize("options", [{"mode": "fast"}, {"text": "."}, {"text": "out"}, {"text": "x" * 5000}])
def test_a_choice_a_separator_and_a_comparisons_folder_name_no_input(options):
    for file in Path("fast/file"), Path("out/results.sqlite"):
        file.parent.mkdir()
        file.write_text("")
    assert options.items() <= hash_of(**options).items()


def test_an_experiment_files_paths_count_from_its_folder():
    Path("study/fast").mkdir(parents=True)
    for name in "study/a.txt", "study/b.txt", "here.txt":
        Path(name).write_text("1")
    Path("study/study.toml").write_text("""
        scenarios = ["from-file"]
        methods = ["mine=shifted"]
        set = { noise = "a.txt", "mine.mode" = "fast", "mine.more" = ["b.txt", "here.txt", "word"] }
        sweep = { "mine.weights" = ["a.txt", "b.txt"] }
    """)
    experiment, _ = define_from_file("study/study.toml")
    first = str(Path("study/a.txt"))
    second = str(Path("study/b.txt"))
    assert experiment.set == {"noise": first, "mine.mode": "fast", "mine.more": [second, "here.txt", "word"]}
    assert experiment.sweep == {"mine.weights": [first, second]}
    assert tomllib.loads(with_absolute_paths(experiment).toml())["set"]["noise"] == str(Path(first).absolute())
