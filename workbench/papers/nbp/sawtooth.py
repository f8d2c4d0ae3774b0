"""Figure 4: the error after each iteration of nonparametric belief propagation, with two and with four in a step."""

from itertools import cycle

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...plots.style import colour
from ...problems.cooperative.picture import draw_map
from ...report.comparison import Comparison
from ...running.simulation import simulate
from ...running.tracking import track
from ..folio import Folio
from ..outcomes import POSITIVE, SIGNED, by_method, mean_text, median_seed, table_of_means
from ..verdicts import clearly_less

ROOM_WIDTH = 100  # metres; the paper states its noises in room widths
NOISES = [1.0, 2.5, 5.0]  # metres
FEW_ITERATIONS = 2
MANY_ITERATIONS = 4
ITERATIONS = [FEW_ITERATIONS, MANY_ITERATIONS]
STEPS = 8


def sawtooth(folio: Folio) -> None:
    """Run the trials of Figure 4, draw it, and test what the paper says of it."""
    trials = 2 if folio.quick else 40
    scenario_settings = {"steps": STEPS}
    nbp_settings: dict[str, int] = {"nbp.beliefs": True}
    if folio.quick:
        scenario_settings["robots"] = 8
        nbp_settings["nbp.samples"] = 40

    sweep = {"dynamics_noise": NOISES, "nbp.iterations": ITERATIONS}
    settings = scenario_settings | nbp_settings
    nbp = folio.compare("iterations", "robots-moving", "nbp", trials=trials, sweep=sweep, set=settings)

    rival_names = [name for name in folio.with_guests("coop-ekf") if name != "nbp"]
    sweep = {"dynamics_noise": NOISES}
    rivals = folio.compare("rivals", "robots-moving", rival_names, trials=trials, sweep=sweep, set=scenario_settings)

    _tabulate_errors(folio, nbp, rivals)
    _draw_sawtooth(folio, nbp, rivals, trials)
    _draw_beliefs(folio)
    _claim_the_sawtooth(folio, nbp)
    _claim_gains_from_iterating(folio, nbp)


def _tabulate_errors(folio: Folio, nbp: Comparison, rivals: Comparison) -> None:
    columns = {
        "median error (m)": ("median_error", POSITIVE),
        "charged RMSE (m)": ("charged_rmse", POSITIVE),
    }
    tables = []
    for noise in NOISES:
        where = {"dynamics_noise": noise, "nbp.iterations": FEW_ITERATIONS}
        tables.append(table_of_means(nbp, columns, **where).drop(columns="nbp.iterations"))
        tables.append(table_of_means(rivals, columns, dynamics_noise=noise))
    caption = "Not in the paper: other methods on the trials of Figure 4, beside `nbp` with two iterations."
    folio.table("errors", caption, pd.concat(tables))


def _draw_sawtooth(folio: Folio, nbp: Comparison, rivals: Comparison, trials: int) -> None:
    guests = [name for name in folio.guests if name != "nbp"]
    caption = f"The median robot's error after each iteration: means of {trials} trials, in a room of {ROOM_WIDTH} m."
    if guests:
        caption += " A level line is another method's median error."

    with folio.figure("figure-4", caption) as figure:
        panels = figure.subplots(1, 2, sharey=True)
        for axes, iterations in zip(panels, ITERATIONS, strict=True):
            # The iterations of a step are spread evenly up to the next step.
            times = np.arange(1, STEPS)[:, None] + np.arange(iterations) / iterations
            for n, noise in enumerate(NOISES):
                label = f"{noise / ROOM_WIDTH:g}"
                errors = _iteration_errors(nbp, noise, iterations).mean(axis=0)
                axes.plot(times.ravel(), errors.ravel(), "o-", markersize=3, color=colour(n), label=label)

                rival_errors = by_method(rivals, "median_error", dynamics_noise=noise).mean()
                for guest, dashes in zip(guests, cycle(["--", ":", "-."])):
                    axes.axhline(rival_errors[guest], color=colour(n), linestyle=dashes, label=f"{label}, {guest}")
            axes.set(title=f"{iterations} iterations a step", xlabel="step", ylabel="error (m)")

        panels[-1].set_ylim(0)
        handles, labels = panels[-1].get_legend_handles_labels()
        figure.legend(handles, labels, title="dynamics noise,\nin room widths", loc="outside right center")


def _claim_the_sawtooth(folio: Folio, nbp: Comparison) -> None:
    errors = _iteration_errors(nbp, NOISES[1], MANY_ITERATIONS).mean(axis=1)  # (trials, iterations)
    after_first = errors[:, 0]
    after_last = errors[:, -1]
    folio.claim(
        "Figure 4",
        "The error is a sawtooth: greatest after the first iteration of each step.",
        "At a noise of 0.025, the first iteration's error less the fourth's is clearly above 0.",
        f"{mean_text(after_first - after_last, SIGNED)} m",
        clearly_less(after_last, after_first),
    )


def _claim_gains_from_iterating(folio: Folio, nbp: Comparison) -> None:
    with_few = _final_errors(nbp, FEW_ITERATIONS)
    with_many = _final_errors(nbp, MANY_ITERATIONS)
    gains = with_few - with_many
    folio.claim(
        "Figure 4",
        "More iterations give less error.",
        "Over the three noises, the final error with two less that with four is clearly above 0.",
        f"{mean_text(gains.mean(axis=0), SIGNED)} m",
        clearly_less(with_many.mean(axis=0), with_few.mean(axis=0)),
    )

    calm_gains = gains[0]
    noisy_gains = gains[-1]
    folio.claim(
        "Figure 4",
        "They help most when the dynamics are noisy.",
        "That gain is clearly greater at a noise of 0.05 than at 0.01.",
        f"{mean_text(noisy_gains, SIGNED)} against {mean_text(calm_gains, SIGNED)} m",
        clearly_less(calm_gains, noisy_gains),
    )


def _draw_beliefs(folio: Folio) -> None:
    """Not in the paper: the particles of a static network, after one iteration and after six."""
    trials = 1 if folio.quick else 15
    settings = {"robots": 8 if folio.quick else 12}
    comparison = folio.compare("static", "robots-static", "nbp", trials=trials, set=settings)
    seed = median_seed(comparison, "nbp", "rmse")
    dataset = simulate("robots-static", seed=seed, set=settings)

    bad_trials = np.count_nonzero(comparison.trials["rmse"] > 10)
    caption = (
        f"Not in the paper: the beliefs of a static network, in the median of {trials} trials. In "
        f"{bad_trials} of them the RMSE is over 10 m, as when some robots settle on a mirror image."
    )
    with folio.figure("beliefs", caption, width=11, height=5.5) as figure:
        for axes, iterations in zip(figure.subplots(1, 2), (1, 6), strict=True):
            run = track(dataset, "nbp", seed=seed, first_iterations=iterations - 1, beliefs=True)
            draw_map(axes, run)
            axes.set_title(f"after iteration {iterations}", pad=28)


def _final_errors(nbp: Comparison, iterations: int) -> Floats:
    """(noises, trials) the error after a step's last iteration, averaged over the steps."""
    rows = []
    for noise in NOISES:
        after_last = _iteration_errors(nbp, noise, iterations)[..., -1]
        rows.append(after_last.mean(axis=1))
    return np.array(rows)


def _iteration_errors(nbp: Comparison, noise: float, iterations: int) -> Floats:
    """(trials, steps after the first, iterations) the median robot's error after each iteration, in metres."""
    where = {"dynamics_noise": noise, "nbp.iterations": iterations}
    columns = []
    for step in range(1, STEPS):
        for iteration in range(1, iterations + 1):
            columns.append(by_method(nbp, f"iteration_error.{step}.{iteration}", **where))
    errors = pd.concat(columns, axis=1).to_numpy()
    return errors.reshape(-1, STEPS - 1, iterations)
