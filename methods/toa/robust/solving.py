"""The solver: iterations of search, selection and learning, and their restarts from other sigmas, speeds and heights.

This is EM with hard assignments. The E-step chooses the events under the current parameters, and the M-step refits
the parameters to those events. It finds a local optimum, so a sample of the recording is solved from a few starts.
"""

from dataclasses import replace

import numpy as np

from workbench.arrays import Floats, Ints

from . import triples, tuned
from .events import Events, joined, renumbered
from .learning import first_guess, learn
from .parameters import Parameters
from .residuals import Residuals
from .scene import Heights, Scene
from .seeds import seed_levels
from .segments import Choice, choose
from .selection import distinct, select
from .setting import Setting
from .solution import Solution, widest_spread
from .workspace import Workspace

_MOST_ITERATIONS = 10  # they usually settle in two or three
_SETTLED_SHARE = 0.005  # of the arrivals: if no more join or leave the events, those have settled


def solve(setting: Setting, sigma: float) -> Solution:
    """Settle the model on a sample, from the best of some starts, and then iterate on the whole.

    Args:
        setting: The recording.
        sigma: The noise that its arrivals have at first.
    """
    setting = replace(setting, layered=False, least_correlation=0.0)  # only `layers` can start such a fit
    sample = sample_of(setting)
    best = _from_two_sigmas(sample, sigma, _best_excess_slowness(sample, sigma))
    if _may_be_aloft(best):
        excess_slowness = best.parameters.calibration.slowness[0]
        best = _likelier(best, _from_two_sigmas(aloft(sample), sigma, excess_slowness))
    if sample is setting:
        return best

    # The sample is too short to trust extreme values for the whole.
    p_detect = np.clip(best.parameters.p_detect, tuned.UNSURE_P_DETECT, tuned.MOST_PRIOR_P_DETECT)
    whole = replace(best.setting, recording=setting.recording)
    return iterate(whole, replace(best.parameters, p_detect=p_detect))


def iterate(setting: Setting, parameters: Parameters, known: Events | None = None) -> Solution:
    """Find the events and learn the model, until both settle. `known` events take the place of the first search."""
    scene = setting.scene(parameters)
    arrival_count = len(scene.times)
    all_triples = triples.of_neighbours(scene)

    last = None
    if known is not None:
        work = Workspace.of(scene)
        candidates = distinct(work, known)
        events, rivals = select(work, candidates)
        last = Choice(events, rivals, candidates)

    for _ in range(0 if known is None else 1, _MOST_ITERATIONS):
        levels = seed_levels(scene.heights, scene.sigmas[0], search_aloft=setting.search_aloft)
        tried_triples = triples.best_half(scene, all_triples) if last is None else all_triples
        choice = choose(scene, tried_triples, levels, last)
        choice = _with_leftovers(scene, all_triples, levels, choice)

        events_settled = False
        if last is not None:
            changed = last.events.unexplained(arrival_count) != choice.events.unexplained(arrival_count)
            events_settled = bool(changed.sum() <= _SETTLED_SHARE * arrival_count)
        em_step = learn(setting, parameters, scene, choice.events, may_stop=events_settled)
        solution = Solution(
            setting=setting,
            parameters=parameters,
            scene=scene,
            events=choice.events,
            residuals=em_step.residuals,
            rivals=choice.rivals,
            candidates=choice.candidates,
            calibration_step=em_step.calibration_step,
        )
        if events_settled and em_step.settled:
            break

        parameters = em_step.parameters
        scene = setting.scene(parameters)
        last = choice._replace(events=em_step.events)
    return solution


def sample_of(setting: Setting) -> Setting:
    """The setting with only the recording's first arrivals. Fitted clocks need the whole of it."""
    recording = setting.recording
    rows = np.flatnonzero(~recording.left_out)
    if len(rows) <= tuned.SAMPLE_ARRIVALS or setting.fit_clocks:
        return setting
    by_time = rows[np.argsort(recording.times[recording.arrival_of_row[rows]], kind="stable")]
    return replace(setting, recording=recording.part(by_time[: tuned.SAMPLE_ARRIVALS]))


def aloft(setting: Setting) -> Setting:
    """The setting in which events may be far above or below the sensors."""
    heights = Heights(widest_spread(setting.recording))
    return replace(setting, heights=heights, search_aloft=True, learn_spread=True)


def _likelier(first: Solution, second: Solution) -> Solution:
    return second if second.log_likelihood > first.log_likelihood else first


def _from_two_sigmas(setting: Setting, sigma: float, excess_slowness: float) -> Solution:
    """A sigma that is far too small finds only fragments of events, and they do not correct it. Then try a wider."""
    narrow = iterate(setting, first_guess(setting, tuned.FIRST_SIGMA_FACTOR * sigma, excess_slowness))
    if not narrow.fragmented:
        return narrow
    excess_slowness = narrow.parameters.calibration.slowness[0]
    wide = iterate(setting, first_guess(setting, tuned.SECOND_SIGMA_FACTOR * sigma, excess_slowness))
    return _likelier(narrow, wide)


def _may_be_aloft(solution: Solution) -> bool:
    """Whether events were held near the ground by no stated value, and there is a sign that some are far from it."""
    scene = solution.scene
    if solution.setting.search_aloft or scene.heights.spread == 0 or scene.heights.bounded:
        return False
    if solution.fragmented or solution.noisy:
        return True

    at_posterior = solution.events._replace(states=solution.posterior.states)
    heights = Residuals.of(scene, at_posterior).heights
    if np.abs(heights).max() > tuned.CLEAR_DEVIATIONS * scene.heights.spread:
        return True
    usual_arrivals = solution.residuals.heard.sum(axis=1).mean()
    return bool(_largest_unexplained_burst(solution) > tuned.BURST_OF_MISSED_EVENT * usual_arrivals)


def _largest_unexplained_burst(solution: Solution) -> int:
    """The most unexplained arrivals within one crossing of the array, less those that may be an event's echoes."""
    times = solution.scene.times
    crossing = solution.setting.recording.diameter
    event_times = np.sort(solution.residuals.predicted[:, 0])
    unexplained = np.sort(times[solution.events.unexplained(len(times))])

    events_well_before = np.searchsorted(event_times, unexplained - 2 * crossing)
    events_not_well_after = np.searchsorted(event_times, unexplained + crossing)
    isolated = unexplained[events_well_before == events_not_well_after]
    burst_sizes = np.searchsorted(isolated, isolated + crossing) - np.arange(len(isolated))
    return int(burst_sizes.max(initial=0))


def _with_leftovers(scene: Scene, tried_triples: Ints, levels: Floats, choice: Choice) -> Choice:
    """Add the events among the free arrivals alone. Beside a stronger event, their candidates slide on to that one."""
    events = choice.events
    free = np.flatnonzero(events.unexplained(len(scene.times)))
    if len(free) < scene.min_arrivals:
        return choice
    leftovers = scene.part(free)
    if np.count_nonzero(np.diff(leftovers.starts)[scene.sensor]) < scene.min_arrivals:
        return choice

    if not events.size or events.heard.sum(axis=1).min() < tuned.FEW_ARRIVALS:
        tried_triples = np.concatenate([tried_triples, triples.of_coincidences(leftovers)])
    more = choose(leftovers, tried_triples, levels)
    if not more.events.size:
        return choice
    return choice._replace(
        events=joined(events, renumbered(more.events, free)), rivals=joined(choice.rivals, more.rivals)
    )


def _best_excess_slowness(setting: Setting, sigma: float) -> float:
    """If the speed is fitted, the excess of travel times on a grid at which a first search scores best."""
    recording = setting.recording
    if not setting.fit_speed or not len(recording.times):
        return 0.0
    steps = round(tuned.SPEED_ERROR / tuned.SMALL_SPEED_ERROR)
    excesses = tuned.SPEED_ERROR * np.linspace(-1, 1, 2 * steps + 1)

    # Sigma is widened to bridge the grid. Half a step errs by at most five of these sigmas across the array.
    error_of_a_step = recording.diameter * tuned.SMALL_SPEED_ERROR
    sigma = max(tuned.GRID_SIGMA_FACTOR * sigma, error_of_a_step / (2 * tuned.PEAK_WIDTH))

    totals = []
    for excess in excesses:
        scene = setting.scene(first_guess(setting, sigma, excess))
        tried_triples = triples.best_half(scene, triples.of_neighbours(scene))
        levels = seed_levels(scene.heights, sigma, search_aloft=setting.search_aloft)
        events = choose(scene, tried_triples, levels).events
        totals.append(events.scores.sum() - abs(excess))  # a tie goes to the stated speed
    return float(excesses[np.argmax(totals)])
