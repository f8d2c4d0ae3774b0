"""Two baselines that take an association as given and fit each event by least squares."""

import numpy as np
import pandas as pd
from numpy.random import Generator

from workbench import Estimate, InputError, Truth, method
from workbench.arrays import Floats, Ints
from workbench.problems import toa
from workbench.toolkit import geometry
from workbench.toolkit.association import NONE

from .limits import plain_recording
from .recording import Recording

NEIGHBOURHOOD = 15  # the genie searches this many sigmas about the truth: the paper's 100 m
UNKNOWNS = 3  # x, y and time, so an event needs as many arrivals


@method("toa-sorted", problem="toa", label="ToA sorted")
def in_order(data: toa.Observations, rng: Generator) -> Estimate:
    """The i-th arrival at every sensor is the i-th event: right only if events are far apart and none is missed."""
    recording, warnings = plain_recording(data, uses_z=True)
    picks = _picks_by_rank(recording)
    picks = picks[np.sum(picks != NONE, axis=1) >= UNKNOWNS]

    centre = np.zeros(2)
    sensor_level = recording.sites[:, 2].mean()
    events = np.empty((len(picks), UNKNOWNS))
    for e, arrivals in enumerate(picks):
        events[e] = locate(recording, arrivals, centre, 2 * recording.diameter, sensor_level)

    estimate = recording.estimate(events, picks)
    estimate.warnings = warnings
    return estimate


@method("toa-genie", problem="toa", oracle=True, needs_labels=True, label="ToA genie")
def genie(data: toa.Observations, rng: Generator, truth: Truth) -> Estimate:
    """The paper's genie: least squares on each event's own arrivals, in a neighbourhood of its true place."""
    if truth.labels is None or truth.tracks is None:
        raise InputError("it needs truth.csv and labels.csv")
    recording, warnings = plain_recording(data, uses_z=True, knows_heights=True)

    event_of_row = pd.Index(truth.tracks["track"]).get_indexer(pd.Index(truth.labels))
    labelled = event_of_row >= 0
    picks = np.full((len(truth.tracks), len(data.names)), NONE)
    picks[event_of_row[labelled], data.sensor[labelled]] = recording.arrival_of_row[labelled]

    places = recording.chart.flatten(data.space.positions(truth.tracks))
    heights = _true_heights(recording, truth.tracks)
    within = NEIGHBOURHOOD * data.model.sigma
    locatable = np.flatnonzero(np.sum(picks != NONE, axis=1) >= UNKNOWNS)
    events = np.empty((len(locatable), UNKNOWNS))
    for row, e in enumerate(locatable):
        events[row] = locate(recording, picks[e], places[e], within, heights[e])

    estimate = recording.estimate(events, picks[locatable])
    estimate.warnings = warnings
    return estimate


def locate(recording: Recording, picks: Ints, around: Floats, within: float, height: float) -> Floats:
    """The x, y and time that best fit one event's arrivals `picks` (s,), in a square about `around`."""
    heard = picks != NONE
    sites = recording.sites[heard] - [0, 0, height]
    times = recording.times[picks[heard]]
    sigma = recording.data.model.sigma
    fix = geometry.locate(sites, times, sigma, offset=True, robust=False, start=around, within=within)
    return np.append(fix.position, fix.offset)


def _picks_by_rank(recording: Recording) -> Ints:
    """(e, s) each sensor's i-th arrival of a tag, for as many events as the median sensor has heard of that tag."""
    tag_count = len(recording.tag_shifts)
    counts = np.zeros((len(recording.sites), tag_count), np.int64)
    np.add.at(counts, (recording.sensor, recording.tag), 1)
    first_arrivals = counts.cumsum().reshape(counts.shape) - counts

    events_per_tag = np.median(counts, axis=0).astype(np.int64)
    tag = np.repeat(np.arange(tag_count), events_per_tag)
    rank = np.arange(len(tag)) - np.searchsorted(tag, tag)  # of each event, among those of its tag
    heard = rank[:, None] < counts.T[tag]
    return np.where(heard, first_arrivals.T[tag] + rank[:, None], NONE)


def _true_heights(recording: Recording, tracks: pd.DataFrame) -> Floats:
    """(e,) the events' heights where the data and the truth both have some, and otherwise the sensors' mean level."""
    data = recording.data
    sensor_level = recording.sites[:, 2].mean()
    has_heights = data.heights is not None or data.model.heights
    if not has_heights or "z" not in tracks:
        return np.full(len(tracks), sensor_level)
    heights: Floats = tracks["z"].to_numpy(np.float64) / recording.chart.unit
    return np.nan_to_num(heights, nan=sensor_level)
