"""The multitarget methods on worlds that are not linear: beside a plain unscented LMB, Stone Soup's unscented JPDA and
the posterior Cramer-Rao bound. All get the true model. Then plots at their beam times, and recordings of such sensors.

    python benchmarks/bench_models.py [TRIALS [STONE_SOUP_TRIALS]]
"""

import sys

from harness import HERE, recordings, skipping

import numpy as np
import pandas as pd

import workbench

OURS = ["pmbm", "bp-tracker", "jpda", "gnn", "gm-phd", "multi-smoother", "multi-genie"]

# Each world's scenario, its parameters, and the options of Stone Soup's JPDA: the best of a few on the unscored seed 0.
WORLDS = {
    "turning": ("targets-turning", {}, {"hits": 5}),
    "Doppler": ("targets-doppler", {}, {"hits": 2, "misses": 4}),
    "bearings": ("targets-bearings", {}, {"hits": 5, "misses": 2}),
    "bearings, one moving sensor": ("targets-bearings", {"moving": True}, {"hits": 6}),
}
RECORDINGS = {
    "bird-radar": {"cutoff": 3},
    "autoferry-cameras": {"cutoff": 20, "set": {"scoring.within": 50}},
    "mrclam-cameras": {"cutoff": 0.5, "set": {"scoring.within": 1}},
}


def measured(datasets: list, method: str, **options: float) -> dict[str, float]:
    rows = []
    for seed, dataset in enumerate(datasets):
        run = workbench.track(dataset, method, seed=seed, **options)
        rows.append(workbench.score(run, dataset) | {"seconds": run.seconds})
    table = pd.DataFrame(rows)
    roots = np.sqrt((table[["rms_gospa", "rmse", "pcrb", "pcrb_smoothed"]] ** 2).mean())
    return roots.to_dict() | table[["nees"]].median().to_dict() | table[["coverage", "seconds"]].mean().to_dict()


def show(title: str, rows: dict[str, dict[str, float]]) -> None:
    table = pd.DataFrame(rows).T
    bounds = table.pop("pcrb").iloc[0], table.pop("pcrb_smoothed").iloc[0]
    print(f"\n{title}; the bound is {bounds[0]:.3g} for a filter, and {bounds[1]:.3g} for a smoother")
    print(table.to_string(float_format="{:.4g}".format), flush=True)


def case(title: str, scenario: str, parameters: dict, soup_options: dict, trials: int, few: int) -> None:
    """Stone Soup is slow, so it runs on a `few` of the trials."""
    datasets = [workbench.simulate(scenario, seed=1000 + seed, **parameters) for seed in range(trials)]
    rows = {}
    for method in OURS:
        workbench.track(datasets[0], method)  # so that no first call is timed
        rows[method] = measured(datasets, method)
    show(f"{title}, {trials} trials", rows | {"plain-lmb": measured(datasets, "plain-lmb")})
    if few:
        theirs = measured(datasets[:few], "soup-ujpda", **soup_options)
        ours = measured(datasets[:few], "pmbm")
        show(f"{title}, the first {few}", {"pmbm": ours, "soup-ujpda": theirs})
        print(f"pmbm is {theirs['seconds'] / ours['seconds']:.0f} times as fast")


def beam_times(trials: int) -> None:
    rows = {}
    for has_own_times in (False, True):
        seeds = range(1000, 1000 + trials)
        datasets = [workbench.simulate("targets-radars", seed=seed, beam_times=has_own_times) for seed in seeds]
        for method in ("multi-smoother", "pmbm"):
            rows[f"{method}, at {'beam' if has_own_times else 'scan'} times"] = measured(datasets, method)
    show(f"targets-radars, {trials} trials", rows)


def recorded() -> None:
    rows = {}
    for name, scoring in RECORDINGS.items():
        with skipping():
            for path in recordings(name):
                dataset = workbench.load(path)
                run = workbench.track(dataset)
                scores = workbench.score(run, dataset, **scoring)
                rows[f"{name}/{path.name}"] = {key: scores[key] for key in ("rms_gospa", "coverage")}
                rows[f"{name}/{path.name}"] |= {"tracks": run.tracks["track"].nunique(), "seconds": run.seconds}
    print(f"\nmulti-smoother\n{pd.DataFrame(rows).T.to_string(float_format='{:.4g}'.format)}")


if __name__ == "__main__":
    workbench.load_plugin(HERE / "soup.py")
    workbench.load_plugin(HERE / "plain_lmb.py")
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 10
    few = int(sys.argv[2]) if len(sys.argv) > 2 else 1
    for title, world in WORLDS.items():
        case(title, *world, trials, min(few, trials))
    beam_times(2 * trials)
    recorded()
