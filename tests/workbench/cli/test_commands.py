"""The commands, end to end, and their answers to bad input."""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import workbench

COMPILING_METHOD = """
import numba
from workbench import Estimate, method

@numba.njit(cache=True)
def zero():
    return 0.0

@method("jit", problem="sightings")
def jit(data, rng):
    return Estimate.from_arrays(data.space, data.times, data.positions + zero())
"""


@pytest.fixture
def folder(cli):
    assert cli("simulate", "ranked-line", "--set", "steps=12", "--out", "line").status == 0
    return Path("line")


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


def test_simulate_track_score(cli, folder):
    assert cli("track", folder, "--method", "ranked-exact", "--set", "ranked-exact.particles=300").status == 0
    out = Path("results/line")
    assert list(pd.read_csv(out / "tracks.csv"))[:4] == ["track", "time", "x", "y"]
    associations = pd.read_csv(out / "associations.csv")
    arrivals = pd.read_csv(folder / "arrivals.csv")
    pd.testing.assert_frame_equal(associations[list(arrivals)], arrivals)
    record = json.loads((out / "run.json").read_text())
    assert (record["method"], record["parameters"]["particles"], record["seed"]) == ("ranked-exact", 300, 0)
    assert (out / "tracks.png").read_bytes().startswith(b"\x89PNG")

    scores = json.loads(cli("score", out / "tracks.csv", folder / "truth.csv", "--json").out)
    run = workbench.track(workbench.simulate("ranked-line", steps=12), "ranked-exact", particles=300)
    assert scores["rmse"] == workbench.score(run, run.dataset)["rmse"]
    assert {"ospa", "gospa", "mota", "idf1", "switches"} <= set(scores)


def test_list_shows_options_and_marks(cli):
    assert "[oracle]" in next(line for line in cli("list").out.splitlines() if "ranked-genie" in line)
    assert "arrivals.csv" in cli("list", "ranked").out
    assert json.loads(cli("list", "ranked-bp", "--json").out)[0]["options"]["particles"]["default"] == 1000


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("arrivals.csv", "arrival", "arival", "the column 'arrival' is missing; is it 'arival'?"),
        ("beacons.csv", "B2,", "B2,north", ", row 3: x 'north"),
        ("beacons.csv", "B2,", "B1,", ", row 3: the beacon 'B1' is listed twice"),
        ("labels.csv", ",B", ",Q", "unknown beacon 'Q"),
        ("dataset.toml", "p_detect = 0.7", "p_detect = 1.7", "p_detect = 1.7: should be less than or equal to 1"),
        ("dataset.toml", "p_detect", "p_detcet", "did you mean 'p_detect'"),
        ("dataset.toml", '"ranked"', '"rnaked"', "did you mean 'ranked'"),
        ("dataset.toml", "format = 1", "format = 99", "format 99"),
        ("dataset.toml", "[model]", "[model", "not valid TOML"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(refused, folder, file, old, new, expected):
    edit(folder / file, old, new)
    message = refused("track", folder)
    assert file in message and expected in message


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("track nowhere", "nowhere: no such folder"),
        ("track line --method ranked-pb", "did you mean 'ranked-bp'"),
        ("track line --method ranked-bp --set ranked-bp.particels=3", "did you mean 'particles'"),
        ("track line --method ranked-bp --set particles=3", "write ranked-bp.particles"),
        ("track line --set p_detect=2", "p_detect = 2"),
        ("simulate ranked-line --set steps=many --out x", "steps = 'many'"),
        ("compare ranked-lin", "did you mean 'ranked-line'"),
        ("compare ranked-line --trials 0", "trials = 0"),
        ("compare ranked-line --sweep sigma", "KEY=VALUE"),
        ("score line/truth.csv line/absent.csv", "absent.csv: no such file"),
        ("score line/truth.csv line/truth.csv --cutoff 0", "cutoff"),
        ("report line", "results.sqlite: no such file"),
        ("figures rankd", "did you mean 'ranked'"),
    ],
)
def test_a_bad_argument_is_named(refused, folder, arguments, expected):
    assert expected in refused(*arguments.split())


def test_a_missing_table_is_named(refused, folder):
    (folder / "fixes.csv").unlink()
    assert "fixes.csv: no such file" in refused("track", folder)


def test_a_failed_run_leaves_the_earlier_result(cli, folder):
    @workbench.method("broken", problem="ranked")
    def broken(data, rng):
        raise ZeroDivisionError("no luck")

    cli("track", folder, "--method", "ranked-exact", "--no-plot")
    before = {path: path.read_bytes() for path in Path("results/line").iterdir()}
    outcome = cli("track", folder, "--method", "broken")
    assert (outcome.status, outcome.err) == (1, "error: broken failed on line: ZeroDivisionError: no luck\n")
    assert {path: path.read_bytes() for path in Path("results/line").iterdir()} == before


def test_a_dataset_that_the_method_refuses_spares_the_rest(cli):
    workbench.simulate("dividing-features", out="first")
    workbench.simulate("eddy-features", features=5, out="second")
    outcome = cli("track", "first", "second", "--method", "lnn", "--no-plot")
    assert outcome.status == 2 and "error: lnn cannot run on first" in outcome.err
    assert [path.name for path in Path("results").iterdir()] == ["second"]


def test_a_simulation_never_replaces_a_recording(refused, folder):
    manifest = folder / "dataset.toml"
    manifest.write_text(manifest.read_text().partition("[simulation]")[0])
    assert "not from a simulation" in refused("simulate", "ranked-line", "--out", folder)


@pytest.mark.parametrize(
    "arguments",
    [
        "ranked-line --set steps=100000 --set beacons=1000",
        "toa-stream --set events=1000000 --set sensors=500",
        "eddy-features --set features=100000 --set frames=10000",
        "binary-circle --set steps=100000 --set sensors=10000",
        "robots-moving --set robots=5000 --set steps=1000",
    ],
)
def test_a_size_past_the_limit_is_refused(refused, arguments):
    assert "and the limit is" in refused("simulate", *arguments.split(), "--out", "d")


@pytest.mark.slow
def test_a_first_run_says_once_that_it_is_compiling(tmp_path, sightings):
    (tmp_path / "jit.py").write_text(COMPILING_METHOD)
    words = f"-m workbench compare sightings-walk --method jit --trials 4 --jobs 2 --plugin jit.py --plugin {sightings}"
    done = subprocess.run([sys.executable, *words.split()], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stderr.count("compiling for this machine") == 1


def test_a_quick_run_says_that_its_verdicts_are_not_to_be_trusted(cli):
    workbench.paper("tiny", problem="toa")(lambda folio: folio.claim("Figure 1", "It works.", "It runs.", "1", True))
    for flags, told in ((["--quick"], True), ([], False)):
        printed = cli("figures", "tiny", *flags, "--out", "f").out
        for text in (printed, Path("f/index.md").read_text(), Path("f/tiny/README.md").read_text()):
            assert ("too few trials" in text) == told
