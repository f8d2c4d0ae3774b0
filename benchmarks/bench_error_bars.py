"""Our three methods with default options on every real recording: the error, and how safe and sharp its bar is.

Arguments choose the rows whose problem or name starts with one of them. The models gain only physical facts.
"""

import sys
from functools import partial

from harness import recording, recordings, skipping, timed

import numpy as np
import pandas as pd

import workbench
from workbench.metrics.coincidence import match_events
from workbench.metrics.error import matched_points
from workbench.metrics.honesty import CHI_SQUARE_95
from workbench.metrics.scoring import prepare

RANGES = ("wifi/office1", "wifi/office3", "wifi/office5", "labyrinth", "drone-circle", "drone-wave", "tiers")
RANGES += ("plaza2", "plaza2-odometry", "mrclam6", "office44")
SALTON = {"phase_speeds": {"P": 6000, "S": 3430}, "heights": [-20000, 0]}
YAPS = {"clocks": "fit", "time_keeper": "H128367"}  # the clock that the truth is on
TOWED = "15266"  # the one tag that has a truth
TRUTH_ERRORS = {"pittsburgh": 2.5, "yaps-ssu1": 3.0, "canal": 1.0}  # metres, as their sources state
# What each model gains, and the distance and the time within which events match.
EVENTS = {
    "canal": ({}, (200, 0.5)),
    "apennines": ({}, (10e3, 3)),
    "salton": (SALTON, (10e3, 3)),
    "aircraft": ({"heights": [0, 14000]}, (450, 1.5e-5)),
    "yaps-ssu1": (YAPS, (46, 0.03)),
    "speaker": ({}, (5, 1)),
    "pittsburgh": ({}, (100, 0.3)),
}


def errors_of(tracks, truth, space):
    """A table of the errors and the error bars of rows that match one to one."""
    errors = {"error": space.distance(space.positions(tracks), space.positions(truth))}
    errors["radius95"] = tracks["radius95"].to_numpy()
    if "z" in truth and "z_sd" in tracks:
        errors["z_error"] = tracks["z"].to_numpy() - truth["z"].to_numpy()
        errors["z_sd"] = tracks["z_sd"].to_numpy()
    return pd.DataFrame(errors)


def along_tracks(dataset, truth):
    """The pairs of points are those that `workbench.score` takes."""
    run = workbench.track(dataset)
    scoring = prepare(run.tracks, truth, None, dataset, [], cutoff=None, order=2)
    pairs = matched_points(scoring)
    tracks = run.tracks.iloc[scoring.aligned.estimate.row[pairs.estimate]]
    truth = truth.iloc[scoring.aligned.truth.row[pairs.truth]]
    errors = errors_of(tracks, truth, scoring.space).assign(error=pairs.distance)
    return errors, len(scoring.aligned.truth), run


def of_events(dataset, cutoffs):
    run = workbench.track(dataset)
    tracks = towed_only(run.tracks)
    truth = towed_only(dataset.truth)
    pairs = match_events(tracks, truth, *cutoffs)
    errors = errors_of(tracks.iloc[pairs.estimate], truth.iloc[pairs.truth], dataset.observations.space)
    return errors, len(truth), run


def towed_only(table):
    return table[table["tag"].astype(str) == TOWED] if "tag" in table else table


def measured(problem, name, folders):
    """The errors, the number of true rows and the run, for each of the folders of a name."""
    if problem == "toa":
        model, cutoffs = EVENTS[name]
        return [of_events(workbench.load(each, model=model), cutoffs) for each in folders]

    (folder,) = folders
    dataset = workbench.load(folder)
    if name.startswith("dimes"):  # the reference is a least-squares fit
        reference = pd.read_csv(folder.parent / f"reference/{folder.name}-fit.csv", parse_dates=["time"])
        return [along_tracks(dataset, reference.assign(track="float"))]
    return [along_tracks(dataset, dataset.truth)]


def summary(results, truth_error):
    errors = pd.concat([errors for errors, _, _ in results])
    row = {
        "true": sum(count for _, count, _ in results),
        "matched": len(errors),
        "median": errors["error"].median(),
        "RMSE": np.sqrt(np.mean(errors["error"] ** 2)),
        "coverage": np.mean(errors["error"] <= errors["radius95"]),
        "sharpness": errors["radius95"].median() / errors["error"].median(),
    }
    if truth_error:
        radii = np.hypot(errors["radius95"], truth_error * np.sqrt(CHI_SQUARE_95 / 2))
        row["with truth_error"] = np.mean(errors["error"] <= radii)
    if "z_error" in errors:
        row["z median"] = errors["z_error"].abs().median()
        row["z coverage"] = np.mean(errors["z_error"].abs() <= 1.96 * errors["z_sd"])
    return row | {"warnings": sum(len(run.warnings) for _, _, run in results)}


def main(wanted):
    cases = [("ranked", name) for name in ("seagap", "gnss-a", "dimes/767", "dimes/811")]
    cases += [("toa", name) for name in EVENTS]
    cases += [("cooperative", f"ranges/{name}") for name in RANGES]
    rows = {}
    for problem, name in cases:
        if not wanted or problem.startswith(wanted) or name.startswith(wanted):
            with skipping():
                folders = recordings(name) if name == "pittsburgh" else [recording(name)]
                results, seconds = timed(partial(measured, problem, name, folders))
                rows[name] = summary(results, TRUTH_ERRORS.get(name)) | {"CPU": seconds}
    print(pd.DataFrame(rows).T.to_string(float_format="{:.4g}".format, na_rep=""))


if __name__ == "__main__":
    main(tuple(sys.argv[1:]))
