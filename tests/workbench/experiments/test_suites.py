"""The standard suites are frozen. For a new version, run this file as a script to add it to `frozen_suites.json`."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from workbench.core import registry
from workbench.experiments.conducting import define_from_file
from workbench.experiments.definition import read_experiment
from workbench.experiments.plan import plan
from workbench.experiments.record import describe_experiment
from workbench.experiments.suites import suite_files

ROOT = Path(__file__).parents[3]
FROZEN = Path(__file__).with_name("frozen_suites.json")
VERSIONS = [name for name in suite_files() if "@" in name]
LATEST = [name for name in suite_files() if "@" not in name]


def checksums(suite, kind):
    """For each of its scenarios or datasets, the count and the sum of the numbers in its first trial."""
    sums = {}
    for cell in plan(*define_from_file(suite, only=getattr(read_experiment(suite_files()[suite]), kind))):
        dataset = cell.dataset(cell.seed(0))
        tables = [*dataset.tables.values(), dataset.truth]
        numbers = [table.select_dtypes("number").to_numpy(float).ravel() for table in tables]
        values = [*dataset.model.model_dump(exclude_unset=True).values(), *dataset.scoring.values()]
        numbers.append([value for value in values if isinstance(value, int | float)])
        sizes = np.abs(np.concatenate(numbers))
        name = getattr(cell.source, "collection", None) or cell.source.name
        sums[name] = sums.get(name, 0) + np.array([sizes.size, sizes[np.isfinite(sizes)].sum()])
    return {name: pair.tolist() for name, pair in sums.items()}


def assert_frozen(suite, kind):
    frozen = json.loads(FROZEN.read_text())[suite][kind]
    found = checksums(suite, kind)
    assert found == {name: pytest.approx(pair, rel=1e-8) for name, pair in frozen.items()}


def test_no_released_file_is_edited_or_gone():
    files = {suite: tomllib.loads(suite_files()[suite].read_text()) for suite in VERSIONS}
    assert files == {suite: frozen["file"] for suite, frozen in json.loads(FROZEN.read_text()).items()}
    assert [f"suite:{file['suite']['name']}@{file['suite']['version']}" for file in files.values()] == VERSIONS


@pytest.mark.parametrize("suite", VERSIONS)
def test_the_scenarios_draw_what_they_drew(suite):
    assert_frozen(suite, "scenarios")


@pytest.mark.slow
@pytest.mark.parametrize("suite", VERSIONS)
def test_the_recordings_are_what_they_were(suite, mirror):
    assert_frozen(suite, "datasets")


def test_every_problem_has_a_suite_and_every_method_is_in_one():
    assert {f"suite:{problem.name}" for problem in registry.problems} <= set(LATEST)
    entered = {name for suite in LATEST for name in read_experiment(suite_files()[suite]).methods}
    assert entered == {method.name for method in registry.methods if not method.superseded}


@pytest.mark.parametrize("suite", LATEST)
def test_the_published_table_is_of_the_latest_version(suite):
    experiment = read_experiment(suite_files()[suite])
    table = (ROOT / f"results/suites/{experiment.suite.name}.md").read_text(encoding="utf-8")
    assert table.startswith(f"# Suite {experiment.suite.name}, version {experiment.suite.version}")
    assert ("§" in table) == any(case.developed_on for case in experiment.cases.values())


@pytest.mark.slow
def test_a_plugin_gets_a_table_against_every_baseline(cli, mirror):
    assert cli("new-method", "mine", "--problem", "binary").status == 0
    outcome = cli("run", "suite:binary", "--only", "wifi-signs", "--plugin", "mine.py", "--method", "mine", "--jobs", 0)
    assert outcome.status == 0
    summary = pd.read_csv("results/suite-binary/summary.csv")
    assert set(summary["method"]) == {"mine", *read_experiment(suite_files()["suite:binary"]).methods}
    assert 'reference = "mine"' in Path("results/suite-binary/experiment.toml").read_text()


@pytest.mark.slow
def test_parts_are_pooled_and_unrelated_recordings_are_not(mirror):
    cells = plan(*define_from_file("suite:cooperative", only=["mrclam6", "tiers", "wifi"]))
    pools = [cell["scenario"] for cell in describe_experiment(cells)["cells"] if "pools" in cell]
    assert pools == ["all 3 wifi datasets"]


def test_list_shows_the_suites_and_prints_one(cli):
    assert all(suite in cli("list").out for suite in LATEST)
    assert tomllib.loads(cli("list", "suite:toa@1").out)["suite"] == {"name": "toa", "version": 1}


def test_an_unknown_suite_or_version_is_refused(refused):
    assert "did you mean 'suite:multitarget'" in refused("run", "suite:multi-target")
    assert "suite:toa@1" in refused("run", "suite:toa@99")


if __name__ == "__main__":
    frozen = json.loads(FROZEN.read_text()) if FROZEN.exists() else {}
    for suite in sorted(set(VERSIONS) - set(frozen)):
        file = tomllib.loads(suite_files()[suite].read_text())
        frozen[suite] = {"file": file} | {kind: checksums(suite, kind) for kind in ("scenarios", "datasets")}
    lines = [f"{json.dumps(suite)}: {json.dumps(entry)}" for suite, entry in frozen.items()]
    FROZEN.write_text("{\n" + ",\n".join(lines) + "\n}\n")
