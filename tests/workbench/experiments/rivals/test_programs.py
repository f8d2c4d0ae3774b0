"""`--command`: a rival that is a program."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from scipy.optimize import linear_sum_assignment

import workbench

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the tests look at processes through /proc")

QUIET = {"jobs": 0, "progress": False}
EXAMPLES = Path(__file__).parents[4] / "examples"
PYTHON = shlex.quote(sys.executable) + " -S"
# It reports each sighting as it is, and logs its call. `before` comes first.
PROGRAM = """
import json, os, subprocess, sys, time
dataset, out = sys.argv[1:3]
with open("calls.log", "a") as log:
    print(json.dumps([sys.argv[3:], sorted(os.listdir(dataset)), sys.stdin.read(), dataset]), file=log)
{before}
with open(dataset + "/sightings.csv") as rows, open(out + "/tracks.csv", "w") as tracks:
    tracks.writelines(("0," if number else "track,") + row for number, row in enumerate(rows))
"""
HANG = """
child = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(600)"], start_new_session=True)
open("pids.new", "w").write(f"{os.getpid()} {child.pid}")
os.rename("pids.new", "pids")
time.sleep(600)
"""


@pytest.fixture
def program(cli, sightings):
    """Writes the program, and returns its command."""

    def write(before="", arguments=""):
        Path("my rival.py").write_text(PROGRAM.format(before=before))
        return f"{PYTHON} 'my rival.py' {{dataset}} {{out}} {arguments}"

    return write


def calls():
    return [json.loads(line) for line in Path("calls.log").read_text().splitlines()]


def compare(command, **arguments):
    settings = {"trials": 1, **QUIET} | arguments
    return workbench.compare("sightings-walk", "as-seen", commands={"mine": command}, **settings)


def wait_until(condition):
    for _ in range(2400):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("it never happened")


def is_cleaned_up():
    processes = [Path("/proc", pid) for pid in Path("pids").read_text().split()]
    return not any(path.exists() for path in [*processes, Path(calls()[0][3])])


def test_a_program_gets_its_words_with_no_shell_and_no_answers(program):
    command = program("print('x' * 10**6); print('y' * 10**6, file=sys.stderr)", "'$HOME; *' {a,b} {} --seed={seed}")
    trials = compare(command, trials=2).trials
    assert trials["rmse"].tolist()[::2] == trials["rmse"].tolist()[1::2]
    (first, files, typed, folder), (second, *_) = calls()
    assert first[:3] == ["$HOME; *", "{a,b}", "{}"]
    assert (files, typed) == (["dataset.mat", "dataset.toml", "sightings.csv"], "")
    assert len({int(words[3].removeprefix("--seed=")) for words in (first, second)} - set(trials["seed"])) == 2
    assert not Path(folder).exists()


def test_the_cpu_time_is_that_of_the_program_and_its_children(program):
    before = """
subprocess.run([sys.executable, "-S", "-c", "import time\\nwhile time.process_time() < 0.3: pass"])
time.sleep(0.5)
open(out + "/run.json", "w").write('{"seconds": 99}')
open("used", "w").write(str(sum(os.times()[:4])))
"""
    seconds = compare(program(before)).trials["seconds"].iloc[1]
    assert seconds > 0.3
    assert seconds == pytest.approx(float(Path("used").read_text()), abs=0.2)


def test_a_failure_costs_its_trial_and_has_its_cause(program):
    causes = {
        "print('a' * 9999, 'out of ink', file=sys.stderr); sys.exit(3)": r"status 3: \.\.\.a{500,600} out of ink$",
        "os.kill(os.getpid(), 9)": "killed by signal 9",
        "print('done'); sys.exit()": r"wrote no tracks.csv.*\{out\}; its last output: done",
        "open(out + '/tracks.csv', 'w').write('x,y\\n1,2'); sys.exit()": r"\{out\}/tracks.csv: the column 'track'",
    }
    command = program("exec(sys.argv[3])")
    commands = {f"fault-{number}": command + shlex.quote(fault) for number, fault in enumerate(causes)}
    trials = workbench.compare("sightings-walk", "as-seen", commands=commands, trials=1, **QUIET).trials
    assert trials["status"].tolist() == ["ok"] + ["failed"] * 4
    for cause, error in zip(causes.values(), trials["error"].iloc[1:], strict=True):
        assert re.search(cause, error)


@pytest.mark.slow
def test_only_a_changed_program_runs_again(cli, program, monkeypatch):
    Path("lib").mkdir()
    Path("lib/helper.m").write_text("1")
    command = program(arguments="--path lib --eval 'helper(1)'")
    row = compare(command, out="out").trials.iloc[1]
    monkeypatch.setattr("workbench.report.folder.write_folder", lambda *_, **__: None)  # which is slow
    home = Path.cwd()
    monkeypatch.chdir("out")
    workbench.run("experiment.toml", out=".", **QUIET)
    workbench.write_report(".", metric="ospa2", **QUIET)
    assert cli("replay", ".", "--method", "mine", "--trial", "0", "--stored").status == 0
    monkeypatch.chdir(home)
    assert len(calls()) == 1

    assert cli(*shlex.split(row["replay"])[1:]).status == 0
    program(before="pass")
    compare(command, out="out")
    Path("lib/helper.m").write_text("2")
    compare(command, out="out")
    assert len(calls()) == 4


def test_an_executable_is_found_beside_the_experiment_file(cli, program):
    program()
    Path("lab").mkdir()
    Path("lab/rival").write_text(f"#!{sys.executable} -S\n" + Path("my rival.py").read_text())
    commands = '[commands]\nmine = ["./rival", "{dataset}", "{out}"]\n'
    Path("lab/e.toml").write_text('scenarios = "sightings-walk"\nmethods = "mine"\ntrials = 1\n' + commands)
    with pytest.raises(workbench.InputError, match="make it executable"):
        workbench.run("lab/e.toml", **QUIET)
    Path("lab/rival").chmod(0o755)
    assert workbench.run("lab/e.toml", **QUIET).trials["status"].tolist() == ["ok"]


@pytest.mark.slow
def test_on_dask_a_timeout_ends_the_program_and_all_that_it_started(program):
    distributed = pytest.importorskip("distributed")
    command = program("if dataset.endswith('000'):" + HANG.replace("\n", "\n    "))
    local = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(**local, protocol="tcp", host="127.0.0.1") as cluster:
        trials = compare(command, trials=2, timeout=4, scheduler=cluster.scheduler_address).trials
    assert trials["status"].tolist() == ["ok", "timeout", "ok", "ok"]
    wait_until(is_cleaned_up)


@pytest.mark.slow
def test_ctrl_c_leaves_no_process(program, sightings):
    flags = ["--plugin", sightings, "--method", "mine", "--command", f"mine={program(HANG)}", "--jobs", "0"]
    words = [sys.executable, "-m", "workbench", "compare", "sightings-walk", *flags]
    # A child inherits an ignored SIGINT, as in a background job. It does not inherit a handler.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(words, start_new_session=True) as process:
        signal.signal(signal.SIGINT, handler)
        try:
            wait_until(Path("pids").exists)
            os.killpg(process.pid, signal.SIGINT)
            wait_until(is_cleaned_up)
        finally:
            process.kill()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_the_octave_example_tracks_as_a_command_and_from_files(cli):
    Path("e.toml").write_text('scenarios = "targets-crowd"\nmethods = "gnn"\ntrials = 1\nset = {targets = 10}\n')
    (folder,) = workbench.write_trials("e.toml", "trials")["folder"]
    octave = ["octave-cli", "--path", str(EXAMPLES), "--eval"]
    subprocess.run([*octave, f"gnn_tracker('trials/{folder}', 'mine/{folder}')"], check=True)
    commands = {"program": [*octave, "gnn_tracker('{dataset}', '{out}')"]}
    trials = workbench.run("e.toml", results={"files": "mine"}, commands=commands, **QUIET).trials.set_index("method")

    scores = trials[["rms_gospa", "idf1", "label_f1", "velocity_rmse"]]
    assert scores.loc["files"].tolist() == scores.loc["program"].tolist()
    assert scores.loc["files", "idf1"] > 0.7
    assert scores.loc["files", "label_f1"] > 0.7
    assert trials.loc["files", "seconds"] > 0


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_octave_reads_texts_and_dates_and_writes_them_back(cli):
    times = pd.to_datetime(["2020-01-01T00:00:00.25", "2020-01-02T00:00:00.0"])
    rows = pd.DataFrame({"time": times, "x": [np.pi, 2], "y": 0.0, "kind": ["Möwe", "gull"]})
    dataset = workbench.Dataset("linking", {"detections": rows}, {"max_speed": 1}, name="birds")
    script = """
        load('{dataset}/dataset.mat');
        assert(strcmp(detections.kind{1}, 'Möwe') && model.max_speed == 1 && isempty(model.period));
        tracks = struct('track', detections.kind, 'time', detections.time_text, 'x', num2cell(detections.x), 'y', 0);
        save('-v7', '{out}/tracks.mat', 'tracks');
    """
    commands = {"echo": ["octave-cli", "--eval", script]}
    assert workbench.compare(dataset, "echo", commands=commands, out="out", **QUIET).trials["error"].tolist() == [""]
    tracks = workbench.replay("out", "echo", trial=0, stored=True).tracks
    assert tracks[["track", "time", "x"]].to_numpy().tolist() == rows[["kind", "time", "x"]].to_numpy().tolist()


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_the_examples_assignment_is_the_best(cli):
    source = (EXAMPLES / "gnn_tracker.m").read_text()
    Path("best_assignment.m").write_text(source[source.index("function assigned") :])
    gains = np.random.default_rng(0).normal(size=(6, 5, 30))
    savemat("gains.mat", {"gains": gains})
    script = "load gains.mat; for k = 1:30, disp(best_assignment(gains(:, :, k))'), end"
    output = subprocess.run(["octave-cli", "--eval", script], capture_output=True, text=True, check=True).stdout
    for table, assigned in zip(gains.transpose(2, 0, 1), np.loadtxt(output.splitlines(), int), strict=True):
        worthwhile = np.maximum(table, 0)
        best = worthwhile[linear_sum_assignment(worthwhile, maximize=True)].sum()
        assert table[assigned > 0, assigned[assigned > 0] - 1].sum() == pytest.approx(best)
