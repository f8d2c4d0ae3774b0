"""The multitarget methods on worlds that are not linear: beside a plain unscented LMB, Stone Soup's unscented JPDA and
the posterior Cramer-Rao bound. All get the true model.

    python benchmarks/bench_models.py [TRIALS [STONE_SOUP_TRIALS]]
"""

import sys

from harness import HERE

import numpy as np
import pandas as pd

import workbench
from workbench.core import registry

OURS = ["pmbm", "bp-tracker", "jpda", "gnn", "gm-phd", "multi-smoother", "multi-genie"]

# Each world's scenario, its parameters, and the options of Stone Soup's JPDA: the best of a few on the unscored seed 0.
WORLDS = {
    "turning": ("targets-turning", {}, {"hits": 5}),
    "Doppler": ("targets-doppler", {}, {"hits": 2, "misses": 4}),
    "bearings": ("targets-bearings", {}, {"hits": 5, "misses": 2}),
    "bearings, one moving sensor": ("targets-bearings", {"moving": True}, {"hits": 6}),
}


def measured(datasets: list, method: str, **options: float) -> dict[str, float]:
    rows = []
    for seed, dataset in enumerate(datasets):
        run = workbench.track(dataset, method, seed=seed, **options)
        rows.append(workbench.score(run, dataset) | {"seconds": run.seconds})
    table = pd.DataFrame(rows)
    roots = np.sqrt((table[["rms_gospa", "rmse", "pcrb", "pcrb_smoothed"]] ** 2).mean())
    return roots.to_dict() | table[["nees", "seconds"]].mean().to_dict()


def show(title: str, rows: dict[str, dict[str, float]]) -> None:
    table = pd.DataFrame(rows).T
    bounds = table.pop("pcrb").iloc[0], table.pop("pcrb_smoothed").iloc[0]
    print(f"\n{title}; the bound is {bounds[0]:.3g} for a filter, and {bounds[1]:.3g} for a smoother")
    print(table.to_string(float_format="{:.4g}".format), flush=True)


def case(title: str, scenario: str, parameters: dict, soup_options: dict, trials: int, few: int) -> None:
    """Stone Soup is slow, so it runs on a `few` of the trials."""
    datasets = [workbench.simulate(scenario, seed=1000 + seed, **parameters) for seed in range(trials)]
    rows = {}
    for method in [name for name in OURS if name in registry.methods]:
        try:
            workbench.track(datasets[0], method)  # so that no first call is timed
        except workbench.InputError as error:
            print(f"{method} refuses {title}: {error}")
            continue
        rows[method] = measured(datasets, method)
    show(f"{title}, {trials} trials", rows | {"plain-lmb": measured(datasets, "plain-lmb")})
    if few:
        theirs = measured(datasets[:few], "soup-ujpda", **soup_options)
        ours = measured(datasets[:few], "pmbm")
        show(f"{title}, the first {few}", {"pmbm": ours, "soup-ujpda": theirs})
        print(f"pmbm is {theirs['seconds'] / ours['seconds']:.0f} times as fast")


if __name__ == "__main__":
    workbench.load_plugin(HERE / "soup.py")
    workbench.load_plugin(HERE / "plain_lmb.py")
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    few = int(sys.argv[2]) if len(sys.argv) > 2 else 2
    for title, world in WORLDS.items():
        case(title, *world, trials, min(few, trials))
