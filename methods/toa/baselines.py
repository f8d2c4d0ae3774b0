"""Two baselines that take an association as given and fit each event by least squares."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator

from workbench import Estimate, InputError, Truth, method
from workbench.arrays import Floats, Ints
from workbench.problems import toa
from workbench.toolkit import geometry

from .limits import plain_recording
from .recording import Recording

NEIGHBOURHOOD = 15  # the genie searches this many sigmas about the truth: the paper's 100 m


@method("toa-sorted", problem="toa")
def in_order(data: toa.Observations, rng: Generator) -> Estimate:
    """The i-th arrival at every sensor is the i-th event: right only if events are far apart and none is missed."""
    recording, warnings = plain_recording(data, uses_z=True)
    counts = np.zeros((len(data.names), len(recording.shifts)), np.int64)
    np.add.at(counts, (recording.sensor, recording.tag), 1)
    firsts = counts.cumsum().reshape(counts.shape) - counts
    usual = np.median(counts, axis=0).astype(np.int64)
    tag = np.repeat(np.arange(len(usual)), usual)  # each tag's events are counted apart
    number = (np.arange(len(tag)) - np.searchsorted(tag, tag))[:, None]
    picks = np.where(number < counts.T[tag], firsts.T[tag] + number, -1)
    picks = picks[np.sum(picks >= 0, axis=1) >= 3]
    events = [
        locate(recording, own, np.zeros(2), 2 * recording.diameter, recording.sites[:, 2].mean()) for own in picks
    ]
    return replace(recording.estimate(np.reshape(events, (-1, 3)), picks), warnings=warnings)


@method("toa-genie", problem="toa", oracle=True)
def genie(data: toa.Observations, rng: Generator, truth: Truth) -> Estimate:
    """The paper's genie: least squares on each event's own arrivals, in a neighbourhood of its true place."""
    if truth.labels is None or truth.tracks is None:
        raise InputError("it needs truth.csv and labels.csv")
    recording, warnings = plain_recording(data, uses_z=True, knows_heights=True)
    event = pd.Index(truth.tracks["track"]).get_indexer(pd.Index(truth.labels))
    picks = np.full((len(truth.tracks), len(data.names)), -1)
    picks[event[event >= 0], data.sensor[event >= 0]] = recording.rows[event >= 0]
    places = recording.chart.flatten(data.space.positions(truth.tracks))
    level = recording.sites[:, 2].mean()
    ups = np.full(len(places), level)
    if (data.heights is not None or data.model.heights) and "z" in truth.tracks:
        ups = np.nan_to_num(truth.tracks["z"].to_numpy(np.float64) / recording.chart.unit, nan=level)
    enough = np.flatnonzero(np.sum(picks >= 0, axis=1) >= 3)
    events = [locate(recording, picks[e], places[e], NEIGHBOURHOOD * data.model.sigma, ups[e]) for e in enough]
    return replace(recording.estimate(np.reshape(events, (-1, 3)), picks[enough]), warnings=warnings)


def locate(recording: Recording, picks: Ints, around: Floats, within: float, up: float) -> Floats:
    """The x, y and time that best fit one event's arrivals `picks` (s,), in a square about `around`."""
    sites = recording.sites[picks >= 0]
    times = recording.times[picks[picks >= 0]]
    sigma = recording.data.model.sigma
    fix = geometry.locate(sites - [0, 0, up], times, sigma, offset=True, robust=False, start=around, within=within)
    return np.append(fix.position, fix.offset)
