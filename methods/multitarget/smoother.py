"""`multi-smoother`: the most probable tracks through the whole record, with the model learned along with them.

One camera's boxes go to `video`. For the rest it has two searches. `links` joins points or boxes at constant velocity.
It is fast, needs no values, and knows of classes, of scores and of targets that hide. Where that is the dataset's
model, its answer is the answer. For any other motion or sensor it is one start for `trajectories`, which works with the
dataset's own parts; a filter is the other.

Either way, other associations that are nearly as probable are then sampled, and their tracks averaged. Last,
the tracks of `false_sources` are left out.
"""

from dataclasses import replace
from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, SearchRange, method
from workbench.arrays import Floats
from workbench.problems.multitarget import Observations

from .crowds import or_filtered
from .false_sources import without_false_tracks
from .fitted import AGREEMENT, Fitted
from .hulls import with_hulls
from .lasting import fit_with_lasting_errors, with_noise_times
from .linked import Linked, link, links_suffice
from .links import tuned
from .links.consensus import Consensus, consensus
from .links.findings import fitted_values, slow_error_variance
from .links.headings import headings_of
from .links.learning import fit_variances
from .links.reporting import Rows, rows_of
from .links.sampling import sample_rows
from .links.solution import Solution
from .reporting import States, empty_estimate, estimate_of, unobserved_axes
from .starting import fit_trajectories
from .trajectories.learning import fit_noise
from .trajectories.offsets import Offsets, spread_of_offsets
from .trajectories.reporting import extended, states_of
from .trajectories.search import ITERATIONS, Fit, screened
from .trajectories.smoothing import Trajectories
from .trajectories.sweeping import sweep
from .video.clip import is_video
from .video.reporting import estimate_of_video
from .video.search import search as search_video

Rounds = Annotated[
    int | None, Field(ge=1, le=100, description="Of linking and learning; by default 4, or 3 in an image.")
]
Samples = Annotated[
    int | None, Field(ge=0, le=1000, description="Other sets of links to average; by default 10. `video` draws none.")
]
Camera = Annotated[bool, Field(description="Whether to fit the motion that all boxes share.")]
Confirm = Annotated[
    float,
    Field(ge=0, lt=1, description="The probability of being no false source, from which a track is reported."),
    SearchRange(0.05, 0.95),
]


@method("multi-smoother", problem="multitarget", label="Multi-smoother")
def multi_smoother(
    data: Observations,
    rng: Generator,
    *,
    rounds: Rounds = None,
    samples: Samples = None,
    camera: Camera = True,
    confirm: Confirm = 0.5,
) -> Estimate:
    """Ours: revises all links with hindsight, learns the model, fills gaps and smooths."""
    if not len(data.points):
        return empty_estimate(data)
    data = data.grouped()
    return without_false_tracks(_estimate(data, rng, rounds, samples, camera=camera), data, confirm)


def _estimate(data: Observations, rng: Generator, rounds: int | None, samples: int | None, *, camera: bool) -> Estimate:
    if samples is None:
        samples = tuned.SAMPLES
    if is_video(data):
        return _estimate_from_video(data, rng, rounds, samples, camera=camera)

    linked = link(data, rounds) if links_suffice(data) else None
    if linked is not None:
        data, linked, warnings = with_hulls(data, linked, rounds)
        estimate = _estimate_from_links(data, linked, samples, rng)
        estimate.warnings += warnings
        return estimate
    fit = fit_with_lasting_errors(data, rounds)
    if fit is not None:
        return _estimate_from_trajectories(data, fit, 0, rng)
    return _estimate_from_trajectories(data, fit_trajectories(data, rounds), samples, rng)


def _estimate_from_video(
    data: Observations, rng: Generator, rounds: int | None, samples: int, *, camera: bool
) -> Estimate:
    """If the dataset states a model of its boxes, that is tried too. It is kept if it fits, and links as many boxes."""
    learned = estimate_of_video(search_video(data, rounds, camera=camera))
    if data.model.sigma_a is None or np.isnan(data.noise()).any():
        return learned
    fit = fit_trajectories(data, rounds)
    contradictions = Fitted.of(fit.tracks.world.parts, data.step).noise_warnings(data, has_slow_error=False)
    if contradictions:
        learned.warnings += contradictions
        return learned
    stated = _estimate_from_trajectories(data, fit, samples, rng)
    return max(stated, learned, key=_link_count)


def _link_count(estimate: Estimate) -> int:
    """The detections that follow another of their track."""
    assert estimate.associations is not None  # the smoother labels its detections
    labels = estimate.associations["label"]
    return int(labels[labels != ""].duplicated().sum())


def _estimate_from_trajectories(data: Observations, fit: Fit, samples: int, rng: Generator) -> Estimate:
    tracks = fit.tracks
    world = tracks.world
    times = np.unique(data.scans.times)

    def rows(some: Trajectories) -> Rows:
        states, _ = states_of(extended(some, ITERATIONS))
        return Rows(states.track, np.searchsorted(times, states.times), states.means, states.covariances)

    sampled = []
    sample = tracks
    for _ in range(samples if len(tracks.means) and not unobserved_axes(data, world.parts)[0] else 0):
        sample = screened(world, sweep(sample, initiate=False, rng=rng).association, ITERATIONS)
        sampled.append(rows(sample))
    noise = data.point_noise(world.readings.noise)
    average = consensus(rows(tracks), sampled, float(np.median(np.linalg.eigvalsh(noise)[:, 0])))

    mean = average.rows
    cells = tracks.cells.nearest(mean.track, np.searchsorted(data.scans.times, times[mean.instant]))
    nearest = tracks.cells.detection[tracks.cells.neighbours()[0][cells]]
    if fit.runs is None:
        scatter = replace(
            world.parts, sensors=tuple(fit_noise(tracks, index) for index in range(len(world.parts.sensors)))
        )
    else:
        scatter = with_noise_times(world.parts, 1 / fit.runs)
    fitted = Fitted.of(scatter, data.step)
    slow_errors = _slow_errors(data, fitted)
    covariances = mean.covariances + spread_of_offsets(tracks, fit.offsets)[cells]
    covariances[:, : data.dimensions, : data.dimensions] += slow_errors[nearest]

    shape = world.parts.motion.shape_entries
    mean.means[:, shape] = tracks.means[cells[:, None], shape]  # a sample's heading may be half a turn from this one
    states = States(mean.track, times[mean.instant], mean.means, covariances, average.existence)
    estimate = estimate_of(data, world.parts, states, tracks.association.track)
    _add_findings(estimate, data, fitted, fit.offsets, average, has_slow_error=bool(slow_errors.any()))
    if fit.runs is not None:
        runs = [
            f"{run} of {name or 'the sensor'}"
            for name, run in zip(data.sensors.names, fit.runs, strict=True)
            if run > 1
        ]
        estimate.warnings.append(f"successive readings err alike, so a run of scans counts as one: {', '.join(runs)}")
        return estimate
    return or_filtered(data, estimate, fitted, world.data.readings.uniform / data.readings.uniform, rng)


def _slow_errors(data: Observations, fitted: Fitted) -> Floats:
    """(n, d, d) of each located point: the part of a stated `sigma` that is beyond the scatter about the tracks."""
    excesses = []
    for values, stated in zip(fitted.sensors, data.sensors.stated, strict=True):
        given = stated.get("sigma", 0.0)
        excesses.append(given**2 - values["sigma"] ** 2 if values.get("sigma", np.inf) < AGREEMENT * given else 0.0)
    variances = np.where(data.readings.located, np.array(excesses)[data.sensor], 0)
    return np.asarray(variances[:, None, None] * np.eye(data.dimensions))


def _estimate_from_links(data: Observations, linked: Linked, samples: int, rng: Generator) -> Estimate:
    solution = linked.solution
    _refine_variances(solution)
    sampled = sample_rows(solution, samples, rng)
    fitted = fitted_values(solution)
    average = consensus(rows_of(solution), sampled, float(solution.terms.measurement_noise[:, 0, 0].mean()))

    # A state of the links has the measured numbers and then their velocities.
    d = data.dimensions
    rows = average.rows
    times = np.unique(data.scans.times)[rows.instant]
    entries = np.append(np.arange(d), solution.scene.measurements.shape[1] + np.arange(d))
    covariances = rows.covariances[:, entries[:, None], entries]
    covariances[:, :d, :d] += slow_error_variance(solution) * np.eye(d)
    if linked.offsets.names and len(times):
        tracks = linked.trajectories(data)
        numbers = np.searchsorted(np.unique(solution.labels[solution.in_track]), rows.track)
        cells = tracks.cells.nearest(numbers, np.searchsorted(data.scans.times, times))
        covariances += spread_of_offsets(tracks, linked.offsets)[cells, : 2 * d, : 2 * d]

    estimate = data.estimate(
        rows.track,
        times,
        rows.means[:, :d],
        covariances,
        labels=solution.numbering.track,
        sizes=_sizes_of(solution, rows),
        velocities=rows.means[:, entries[d:]],
        existence=average.existence,
    )
    _add_findings(estimate, data, fitted, linked.offsets, average, has_slow_error=slow_error_variance(solution) > 0)
    return or_filtered(data, estimate, fitted, solution.values.clutter_map, rng)


def _sizes_of(solution: Solution, rows: Rows) -> Floats | None:
    """A state of the links has the logs of the sizes after the position."""
    if not solution.scene.has_boxes:
        return None
    d = solution.scene.data.dimensions
    sizes = np.exp(rows.means[:, d : 2 * d])
    return sizes if d == 2 else np.column_stack([sizes, headings_of(solution, rows)])


def _refine_variances(solution: Solution) -> None:
    """With the links settled, the noise may fall further than the search allowed."""
    for _ in range(tuned.FINAL_VARIANCE_UPDATES):
        least_noise = tuned.LEAST_NOISE_SHARE * solution.values.measurement_noise
        solution.set_values(fit_variances(solution, least_noise))


def _add_findings(
    estimate: Estimate,
    data: Observations,
    fitted: Fitted,
    offsets: Offsets,
    average: Consensus,
    *,
    has_slow_error: bool,
) -> None:
    """The fitted values, and what the user should be told."""
    names = data.sensors.names
    for values, stated, found in zip(fitted.sensors, data.sensors.stated, offsets.by_sensor(len(names)), strict=True):
        values.update({f"offset_{name}": stated.get(f"offset_{name}", 0.0) + size for name, size in found.items()})
    estimate.fitted = fitted.table(names)
    if estimate.tracks.empty:
        warning = "no track was found: all the detections look like clutter"
        if len(data.points) < 1.5 * len(data.scans.times):
            warning += "; if each plot of a scan has its own time, state the sensor's period"
        estimate.warnings.append(warning)
        return

    estimate.warnings += fitted.noise_warnings(data, has_slow_error=has_slow_error)
    if offsets.names:
        estimate.warnings.append(f"{offsets.described(names)}; that is corrected, and its doubt is in radius95")
    if average.ambiguous_tracks:
        estimate.warnings.append(
            f"{average.ambiguous_tracks} tracks pass so near others that they may have exchanged identities; radius95 "
            "is about the positions, and not about who is who"
        )
