"""The catalogue's mechanism, on made-up recordings from a server that can be told to fail."""

import hashlib
import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from http.server import SimpleHTTPRequestHandler
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

import workbench
from workbench.files.catalogue import downloading

ROOT = Path(__file__).parents[3]
WALKS = {"a": "time,x,y\n0,0,0\n1,1,0\n2,2,0\n3,3,0\n", "b": "time,x,y\n0,5,5\n1,5,6\n2,5,7\n3,5,8\n"}
HASHES = {name: hashlib.sha256(text.encode()).hexdigest() for name, text in WALKS.items()}
PAUSES = downloading.PAUSES
GITHUB = "https://raw.githubusercontent.com"
PLUGIN = """
import pandas as pd
import workbench

FILES = [workbench.RemoteFile(f"{base}/{{name}}.csv", sha256, {size}) for name, sha256 in {hashes}.items()]
PARTS = {{"a": "a.csv", "b": "b.csv"}}


@workbench.recording("walks", problem="linking", files=FILES, parts=PARTS, credit="Ann", licence="CC0", caveats="Few.")
@workbench.recording("strolls", problem="linking", files=FILES, parts=PARTS, licence="Own", terms="Not for sale")
@workbench.recording("walk", problem="linking", files=FILES[:1])
def walks(download):
    "Straight lines."
    with open({log!r}, "a") as log:
        print(download.part or "whole", file=log)
    rows = pd.read_csv(download.file())
    return workbench.Dataset("linking", {{"detections": rows}}, {{"max_speed": 2}}, truth=rows.assign(track="t"))
"""


@pytest.fixture
def site(serving, tmp_path, monkeypatch):
    """A plugin, and the mirror of its files. Each of the `faults` spoils one answer."""
    site = SimpleNamespace(requests=[], faults=[], cache=tmp_path / "cache", plugin=tmp_path / "walks.py")

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

        def do_GET(self):
            site.requests.append(self.path)
            fault = site.faults.pop(0) if site.faults else None
            if fault is None:
                super().do_GET()
            elif isinstance(fault, int):
                self.send_error(fault)
            elif fault == "silence":
                self.rfile.read(1)  # until the client gives up
            elif fault != "hang up":
                body = b"x" * len(WALKS["a"]) if fault == "other" else WALKS["a"][:9].encode()
                self.send_response(200)
                if fault != "cut, of no length":
                    self.send_header("Content-Length", str(len(WALKS["a"])))
                self.end_headers()
                self.wfile.write(body)

    def write_plugin(base=GITHUB, edit=("", "")):
        text = PLUGIN.format(base=base, hashes=HASHES, size=len(WALKS["a"]), log=str(log))
        site.plugin.write_text(text.replace(*edit))
        workbench.load_plugin(site.plugin)

    log = tmp_path / "conversions.txt"
    log.touch()
    (tmp_path / "served").mkdir()
    for name, text in WALKS.items():
        (tmp_path / "served" / f"{name}.csv").write_text(text, newline="\n")
    site.write_plugin = write_plugin
    site.conversions = lambda: log.read_text().split()
    site.files = lambda: [path for path in site.cache.rglob("*") if path.is_file() and path.parent.name != "locks"]
    site.go_offline = lambda refusing=os.environ["WORKBENCH_MIRROR"]: monkeypatch.setenv("WORKBENCH_MIRROR", refusing)
    write_plugin()
    with serving(tmp_path / "served", Handler) as site.address:
        monkeypatch.setenv("WORKBENCH_MIRROR", site.address)
        monkeypatch.setenv("WORKBENCH_CACHE", str(site.cache))
        monkeypatch.setattr(downloading, "PAUSES", (0, 0, 0))
        yield site


@pytest.mark.parametrize("slash", ["", "/"])
def test_a_part_downloads_its_own_files_once_and_then_works_offline(site, monkeypatch, slash):
    monkeypatch.setenv("WORKBENCH_MIRROR", site.address + slash)
    dataset = workbench.load("data:walks/b")
    assert (dataset.name, dataset.collection, dataset.catalogue_name) == ("b", "walks", "data:walks/b")
    assert dataset.observed["y"].tolist() == [5, 6, 7, 8]
    site.go_offline()
    assert workbench.load(Path("data:walks/b")).observed.equals(dataset.observed)
    assert (site.requests, site.conversions()) == (["/b.csv"], ["b"])


def test_a_recording_without_parts_is_no_collection(site):
    dataset = workbench.load("data:walk")
    assert (dataset.name, dataset.collection, dataset.catalogue_name) == ("walk", None, "data:walk")


def test_a_mirror_leaves_other_addresses_alone(site):
    site.write_plugin(base=site.address)
    site.go_offline()
    assert len(workbench.load("data:walk").observed) == 4


@pytest.mark.parametrize("fault", [503, 429, "cut", "cut, of no length", "hang up"])
def test_a_passing_failure_is_tried_again(site, fault):
    site.faults = [fault] * 3
    assert len(workbench.load("data:walk").observed) == 4
    assert len(site.requests) == 4


@pytest.mark.parametrize(
    ("fault", "cause", "attempts"),
    [
        (404, "answered 404", 1),
        ("other", "wrong hash", 1),
        (500, "answered 500", 4),
        ("cut", "connection was cut", 4),
        ("silence", "timed out", 4),
    ],
)
def test_a_lasting_failure_gives_its_address_and_cause_and_leaves_nothing(
    site, refused, monkeypatch, fault, cause, attempts
):
    if fault == "silence":
        monkeypatch.setattr(downloading, "TIMEOUT", 0.1)
    site.faults = [fault] * 9
    message = refused("data", "get", "walk", "--out", "mine")
    assert f"{site.address}/a.csv" in message and cause in message
    assert len(site.requests) == attempts or fault == "silence"  # a busy server may not have seen the last yet
    assert not site.files() and not Path("mine").exists()


def test_no_network_a_bad_mirror_and_an_unwritable_cache_are_told_apart(site, refused, monkeypatch):
    site.go_offline()
    assert re.search(r"http://127.0.0.1:\d+/a.csv: no connection", refused("track", "data:walk"))
    monkeypatch.setenv("WORKBENCH_MIRROR", "some/folder")
    assert "WORKBENCH_MIRROR" in refused("track", "data:walk")
    monkeypatch.setenv("WORKBENCH_CACHE", str(site.plugin / "cache"))
    assert "cannot write to the cache" in refused("track", "data:walk")


def test_terms_come_before_a_download_and_only_then(site, cli):
    site.faults = [404]
    assert re.match("terms of use.*Not for sale.*downloading.*404", cli("data", "get", "strolls/b").err, re.DOTALL)
    assert "No licence is stated" in cli("data", "get", "walk").err
    assert "terms" not in cli("data", "get", "walk").err
    assert "terms" not in cli("data", "get", "walks").err


def test_an_edited_converter_or_helper_converts_again_without_the_network(site):
    workbench.load("data:walk")
    site.go_offline()
    site.write_plugin(edit=('"max_speed": 2', '"max_speed": 3'))
    assert workbench.load("data:walk").model.max_speed == 3

    helper = site.plugin.with_name("walking_speeds.py")
    for speed in (4, 50):
        helper.write_text(f"SPEED = {speed}")
        os.utime(helper, (speed, speed))  # as if it was edited before this process began
        sys.modules.pop("walking_speeds", None)
        workbench.core.registry.plugin_files.remove(site.plugin)
        site.write_plugin(edit=('"max_speed": 2', '"max_speed": __import__("walking_speeds").SPEED'))
        assert workbench.load("data:walk").model.max_speed == speed


@pytest.mark.parametrize(
    "damage",
    [
        lambda folder: (folder / "detections.csv").write_text(WALKS["b"]),
        lambda folder: (folder / "truth.csv").unlink(),
        lambda folder: (folder / "labels.csv").write_text("time,x,y,label\n"),
    ],
)
def test_a_damaged_dataset_is_repaired_from_the_files(site, damage):
    (folder,) = workbench.get_data("walk")
    damage(folder)
    site.go_offline()
    with pytest.warns(workbench.WorkbenchWarning, match="edited or damaged"):
        dataset = workbench.load("data:walk")
    assert dataset.observed["x"].tolist() == dataset.truth["x"].tolist() == [0, 1, 2, 3]


def test_a_damaged_file_is_downloaded_again(site):
    workbench.get_data("walk")
    for file in site.files():
        file.write_text("[")
    assert workbench.load("data:walk").observed["x"].tolist() == [0, 1, 2, 3]
    assert len(site.requests) == 2


@pytest.mark.parametrize(
    ("ending", "error", "message"),
    [
        ("raise KeyError('x')", workbench.RunError, "converter of data:walk failed: KeyError"),
        ("raise KeyboardInterrupt", KeyboardInterrupt, None),
        ("download.file('c.csv')", workbench.InputError, "matches 0 of a.csv"),
        ("return rows", workbench.RunError, "must return a Dataset of problem linking"),
    ],
)
def test_a_converter_that_fails_leaves_only_the_checked_file(site, ending, error, message):
    half_done = f"    (download.out / 'dataset.toml').touch()\n    {ending}\n    return "
    site.write_plugin(edit=("    return ", half_done))
    with pytest.raises(error, match=message):
        workbench.load("data:walk")
    assert [file.name for file in site.files()] == ["a.csv"]


@pytest.mark.slow
def test_two_processes_download_and_convert_once_between_them(site):
    command = [sys.executable, "-m", "workbench", "data", "get", "walks", "--plugin", site.plugin]
    site.faults = [503, 503]  # so that the first is still at work when the second comes
    processes = [subprocess.Popen(command) for _ in range(2)]
    assert [process.wait() for process in processes] == [0, 0]
    assert (len(site.requests), site.conversions()) == (4, ["a", "b"])


def test_get_copies_one_as_the_folder_and_several_below_it_and_replaces_nothing(site, cli, refused):
    assert cli("data", "get", "data:walks/b", "--out", "one").out.split() == ["one"]
    assert workbench.load("one").observed["y"].tolist() == [5, 6, 7, 8]
    Path("all").mkdir()
    Path("all/notes.txt").write_text("mine")
    for _ in range(2):
        assert workbench.get_data("walks", "all") == [Path("all/a"), Path("all/b")]

    shutil.rmtree("all/a")
    Path("all/b/truth.csv").write_text("mine")
    assert "truth.csv: already there" in refused("data", "get", "walks", "--out", "all")
    assert sorted(path.name for path in Path("all").iterdir()) == ["b", "notes.txt"]
    assert Path("all/b/truth.csv").read_text() == Path("all/notes.txt").read_text() == "mine"


def test_the_listing_downloads_nothing_and_says_what_is_cached(site, cli, monkeypatch):
    workbench.get_data("walks/a")
    (entry,) = json.loads(cli("data", "list", "walks", "--json").out)
    assert (entry["bytes"], entry["parts"], entry["cached"]) == (2 * len(WALKS["a"]), ["a", "b"], ["data:walks/a"])
    monkeypatch.setenv("COLUMNS", "80")
    *lines, _ = cli("data", "list").out.splitlines()
    assert max(map(len, lines)) <= 80
    start = lines.index("walks: linking, 66 bytes, 1 of 2 parts cached")
    words = " ".join(lines[start + 1 : start + 6]).split()
    assert " ".join(words) == "Holds Straight lines. Parts a, b Credit Ann Licence CC0 Caveats Few."
    assert "data:walks" in cli("list", "walks").out
    assert site.requests == ["/a.csv"]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("track data:wolks", "did you mean 'walks'"),
        ("compare data:walks/c", "choose from a, b"),
        ("data get walk/a", "has no part 'a'"),
        ("track walks", "write data:walks"),
        ("compare walks", "write data:walks"),
        ("track data:walks --follow", "The parts are a, b"),
        ("simulate data:walks --out x", "The parts are a, b"),
        ("export data:walks --out x.nc", "The parts are a, b"),
        ("score walks.py data:walks", "The parts are a, b"),
        ("replay data:walks --method lnn --seed 1", "The parts are a, b"),
        ("check lnn --scenario data:walks", "The parts are a, b"),
    ],
)
def test_a_wrong_name_is_explained_before_any_download(site, refused, command, cause):
    assert cause in refused(*command.split())
    assert site.requests == []


def test_a_folder_whose_name_begins_with_data_is_still_a_folder(site, cli):
    workbench.get_data("walk", "data:mine")
    assert workbench.load("data:mine").catalogue_name is None


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"files": ["https://example.org/a"]}, "must be a RemoteFile"),
        ({"files": [workbench.RemoteFile("https://example.org/a", "12")]}, "64 hexadecimal digits"),
        ({"files": [workbench.RemoteFile("a.csv", HASHES["a"])]}, "must begin with https://"),
        ({"files": [], "parts": ["../a"]}, "a part's name"),
    ],
)
def test_a_bad_declaration_is_refused(arguments, cause):
    with pytest.raises(workbench.InputError, match=cause):
        workbench.recording("bad", problem="linking", **arguments)


def test_track_score_and_export_take_names(site, cli):
    assert cli("track", "data:walks", "data:strolls/a", "--method", "lnn", "--no-plot").status == 0
    assert sorted(path.name for path in Path("results").iterdir()) == ["b", "strolls-a", "walks-a"]
    assert json.loads(Path("results/walks-a/run.json").read_text())["source"] == "data:walks/a"
    scores = json.loads(cli("score", "results", "data:walks", "--json").out)
    assert (list(scores["sequences"]), scores["mota"]) == (["a", "b"], 1)
    assert workbench.score("results/b", "data:walks/b")["rmse"] == 0
    assert cli("export", "data:walks/b", "--out", "b.graphml").status == 0
    assert Path("b.graphml").read_text().count("<edge ") == 3


@pytest.mark.slow
def test_an_experiment_records_names_and_so_works_with_another_cache(site, cli, monkeypatch):
    monkeypatch.setattr(downloading, "PAUSES", PAUSES)  # as another process has it, since constants count in a key
    Path("plans").mkdir()
    Path("plans/x.toml").write_text('datasets = ["data:walks"]\nscenarios = ["data:strolls/a"]\nmethods = ["lnn"]\n')
    first = workbench.run("plans/x.toml", jobs=0, out="out", progress=False).trials.set_index("scenario")
    assert list(first.index) == ["strolls-a", "walks-a", "b"]
    datasets = tomllib.loads(Path("out/experiment.toml").read_text())["datasets"]
    assert datasets == ["data:strolls/a", "data:walks/a", "data:walks/b"]
    for file in Path("out").rglob("*.*"):
        assert bytes(site.cache) not in file.read_bytes(), file

    monkeypatch.setenv("WORKBENCH_CACHE", str(site.cache.with_name("elsewhere")))
    assert cli("replay", "out", "--method", "lnn", "--scenario", "walks-a", "--trial", "0").status == 0
    assert cli(*shlex.split(pd.read_csv("out/trials.csv")["replay"][1])[1:]).status == 0
    seconds = pd.read_csv("out/trials.csv")["seconds"]
    command = [sys.executable, "-m", "workbench", "run", "out/experiment.toml", "--jobs", "0", "--out", "out"]
    subprocess.run(command, check=True)
    assert pd.read_csv("out/trials.csv")["seconds"].equals(seconds)  # so nothing ran
    alone = workbench.compare("data:walks/a", "lnn", jobs=0, progress=False).trials
    assert alone["seed"][0] == first["seed"]["walks-a"]


def test_a_paper_takes_its_folder_first_then_the_catalogue_and_else_says_why(site, cli):
    found = []

    @workbench.paper("walking", problem="linking")
    def walking(folio):
        """On walking."""
        found.append(folio.recording("lines", otherwise="data:walk"))
        folio.recording("private")
        folio.claim("Figure 1", "It is found.", "We look.", "", found[-1] is not None)

    site.faults = [404]
    assert cli("figures", "walking", "--jobs", "0").status == 0
    page = Path("results/papers/walking/README.md").read_text()
    assert re.search("`data:walk` are left out: .*404", page) and "`private` are left out: it is not in the" in page
    Path("mine/lines").mkdir(parents=True)
    assert cli("figures", "walking", "--jobs", "0", "--data", "mine").status == 0
    assert cli("figures", "walking", "--jobs", "0").status == 0
    assert found == [None, Path("mine/lines"), *workbench.get_data("walk")]


def test_a_benchmark_takes_its_folder_first_then_the_catalogue_and_else_skips(site, cli, monkeypatch, capsys):
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # which the harness sets
        monkeypatch.setenv(variable, "1")
    harness = SimpleNamespace(**runpy.run_path(ROOT / "benchmarks/harness.py"))
    Path("mine/ranges/walk").mkdir(parents=True)
    monkeypatch.setenv("WORKBENCH_DATA", "mine")
    assert harness.recording("ranges/walk") == Path("mine/ranges/walk")
    assert harness.recordings("cells/walks") == workbench.get_data("walks")
    with harness.skipping():
        harness.recording("dimes/767")
    assert capsys.readouterr().out.startswith("skipped: dimes/767 is not in the catalogue")


def test_the_manuals_recording(mirror, sources, cli):
    page = (ROOT / "docs/data.md").read_text(encoding="utf-8")
    Path("campus.py").write_text(re.search("```py\n(# campus.py.*?)```", page, re.DOTALL)[1], encoding="utf-8")
    assert cli(*re.search("workbench (track data:feet.*)", page)[1].split(), "--no-plot").status == 0
    boxes = next(sources.glob("abewley/**/TUD-Campus/det/det.txt")).read_text().splitlines()
    assert len(pd.read_csv("results/campus/associations.csv")) == len(boxes)


def test_the_built_in_files_are_those_of_the_sources(sources):
    assert pd.read_csv(ROOT / "recordings/files.csv").equals(pd.read_csv(sources / "index.csv"))
