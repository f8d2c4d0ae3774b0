"""Figure 4: the error after each iteration, for two and four iterations a step."""

from itertools import cycle

import numpy as np
import pandas as pd

from ...plots.style import colour
from ...problems.cooperative.picture import draw_map
from ...report.comparison import Comparison
from ...running.simulation import simulate
from ...running.tracking import track
from ..folio import Folio
from ..outcomes import POSITIVE, SIGNED, by_method, estimate, means, median_seed
from ..verdicts import ascending

NOISES = [1.0, 2.5, 5.0]
ITERATIONS = [2, 4]
STEPS = 8


def sawtooth(folio: Folio) -> None:
    trials = 2 if folio.quick else 40
    sweep = {"dynamics_noise": NOISES, "nbp.iterations": ITERATIONS}
    scene = {"steps": STEPS} | ({"robots": 8} if folio.quick else {})
    settings = scene | {"nbp.beliefs": True} | ({"nbp.samples": 40} if folio.quick else {})
    comparison = folio.compare("iterations", "robots-moving", "nbp", trials=trials, sweep=sweep, set=settings)
    others = [name for name in folio.with_guests("coop-ekf") if name != "nbp"]
    rivals = folio.compare(
        "rivals", "robots-moving", others, trials=trials, sweep={"dynamics_noise": NOISES}, set=scene
    )
    columns = {"median error (m)": ("median_error", POSITIVE), "charged RMSE (m)": ("charged_rmse", POSITIVE)}
    tables = [
        means(own, columns, dynamics_noise=noise, **more).drop(columns=list(more))
        for noise in NOISES
        for own, more in ((comparison, {"nbp.iterations": ITERATIONS[0]}), (rivals, {}))
    ]
    folio.table(
        "errors",
        "Not in the paper: other methods on the trials of Figure 4, beside `nbp` with two iterations.",
        pd.concat(tables),
    )
    caption = f"The median robot's error after each iteration: means of {trials} trials, in a room of 100 m."
    guests = [name for name in others if name in folio.guests]
    caption += " A level line is another method's median error." * bool(guests)
    with folio.figure("figure-4", caption) as figure:
        for axes, count in zip(figure.subplots(1, 2, sharey=True), ITERATIONS, strict=True):
            for n, noise in enumerate(NOISES):
                teeth = _errors(comparison, noise, count).mean(axis=0)
                times = np.arange(1, STEPS)[:, None] + np.arange(count) / count
                axes.plot(times.ravel(), teeth.ravel(), "o-", markersize=3, color=colour(n), label=f"{noise / 100:g}")
                for guest, dashes in zip(guests, cycle(["--", ":", "-."])):
                    level = by_method(rivals, "median_error", dynamics_noise=noise)[guest].mean()
                    axes.axhline(level, color=colour(n), linestyle=dashes, label=f"{noise / 100:g}, {guest}")
            axes.set(title=f"{count} iterations a step", xlabel="step", ylabel="error (m)")
        axes.set_ylim(0)
        figure.legend(
            *axes.get_legend_handles_labels(), title="dynamics noise,\nin room widths", loc="outside right center"
        )
    _beliefs(folio)

    teeth = _errors(comparison, NOISES[1], 4).mean(axis=1)
    folio.claim(
        "Figure 4",
        "The error is a sawtooth: greatest after the first iteration of each step.",
        "At a noise of 0.025, the first iteration's error less the fourth's is clearly above 0.",
        f"{estimate(teeth[:, 0] - teeth[:, -1], SIGNED)} m",
        ascending(pd.DataFrame(teeth[:, [-1, 0]])),
    )
    finals = np.array(
        [[_errors(comparison, noise, count)[..., -1].mean(axis=1) for count in ITERATIONS] for noise in NOISES]
    )
    gains = finals[:, 0] - finals[:, 1]  # (noises, trials)
    folio.claim(
        "Figure 4",
        "More iterations give less error.",
        "Over the three noises, the final error with two less that with four is clearly above 0.",
        f"{estimate(gains.mean(axis=0), SIGNED)} m",
        ascending(pd.DataFrame(finals.mean(axis=0)[::-1].T)),
    )
    folio.claim(
        "Figure 4",
        "They help most when the dynamics are noisy.",
        "That gain is clearly greater at a noise of 0.05 than at 0.01.",
        f"{estimate(gains[2], SIGNED)} against {estimate(gains[0], SIGNED)} m",
        ascending(pd.DataFrame(gains[::2].T)),
    )


def _beliefs(folio: Folio) -> None:
    trials, size = (1, {"robots": 8}) if folio.quick else (15, {"robots": 12})
    comparison = folio.compare("static", "robots-static", "nbp", trials=trials, set=size)
    seed = median_seed(comparison, "nbp", "rmse")
    errors = comparison.trials["rmse"]
    caption = (
        f"Not in the paper: the beliefs of a static network, in the median of {trials} trials. In "
        f"{np.sum(errors > 10)} of them the RMSE is over 10 m, as when some robots settle on a mirror image."
    )
    dataset = simulate("robots-static", seed=seed, set=size)
    with folio.figure("beliefs", caption, 11, 5.5) as figure:
        for axes, count in zip(figure.subplots(1, 2), (1, 6), strict=True):
            draw_map(axes, track(dataset, "nbp", seed=seed, first_iterations=count - 1, beliefs=True))
            axes.set_title(f"after iteration {count}", pad=28)


def _errors(comparison: Comparison, noise: float, count: int) -> np.ndarray:
    """(trials, steps after the first, iterations)."""
    where = {"dynamics_noise": noise, "nbp.iterations": count}
    names = [f"iteration_error.{step}.{n}" for step in range(1, STEPS) for n in range(1, count + 1)]
    return (
        pd.concat([by_method(comparison, name, **where) for name in names], axis=1)
        .to_numpy()
        .reshape(-1, STEPS - 1, count)
    )
