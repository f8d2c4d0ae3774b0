"""Linking and learning by turns, from the best of some guesses at how fast the boxes move and how much they jitter."""

from dataclasses import replace

import numpy as np

from workbench.arrays import Ints
from workbench.models import Classes, EdgeModel, class_counts, fit_appearance
from workbench.problems.multitarget import Observations
from workbench.toolkit.association import NONE, gate, in_layers, number_tracks

from .camera import camera_shifts, jolt_shifts
from .clip import Clip
from .lives import fit_lives
from .solution import Solution

ROUNDS = 3
PASSES = 4  # of relinking, in a round; twice as many with looks, which undo more links
LIFE_STEPS = 3  # of EM, in a round
MOTION_STEPS = 4  # of its fit, in a round; thrice as many for a few boxes, which are cheap
MOTION_BOXES = 2500  # that are enough for that
MOTION_RUN = 8  # successive boxes that it takes, before it leaves out one of these numbers of them:
MOTION_GAPS = (1, 2, 4, 8, 16, 32)
FEW_BOXES = 500  # of which none can be spared
MOST_TAIL_FREEDOM = 7.0  # tracks never show the jumps that cut them, so the fit cannot rule those out
SURE_GAP = 4  # frames; looks are not learned across a longer one

STRIDES = (0.03, 0.15, 0.75, 3.75)  # a target's move in a step, in heights
JITTERS = ((0.015, 1.0), (0.06, 1.0), (0.12, 30.0))  # an edge's noise in heights, and its accord with the other's
TRIAL_BOXES = 400  # on which each guess is tried, in so many frames at least:
TRIAL_FRAMES = 8
TRIAL_PASSES = 3
TRIAL_GAP = 3  # frames


def search(data: Observations, rounds: int | None, *, camera: bool) -> Solution:
    """The best links and values that it finds. `rounds` and `camera` are the method's options."""
    clip = Clip(data)
    prior = _best_guess(clip)
    solution = Solution.unlinked(clip, prior)
    if camera:
        solution = replace(solution, shifts=jolt_shifts(solution))
    jolts = solution.shifts
    solution = solution.improved(PASSES)
    for _ in range((rounds or ROUNDS) - 1):
        solution = _with_lives(solution)
        if camera:
            solution = replace(solution, shifts=camera_shifts(solution, jolts))
        solution = _with_marks(_with_motion(solution, prior))
        solution = solution.improved(2 * PASSES if solution.appearance.slopes.any() else PASSES)

    # Some links can be found in any clutter, so the motion's values must earn their keep, as by Akaike's criterion.
    solution = _with_lives(solution)
    clutter = _with_lives(Solution.unlinked(clip, prior))
    return solution if solution.log_probability - len(prior.values) > clutter.log_probability else clutter


def _best_guess(clip: Clip) -> EdgeModel:
    """That whose links are the most probable, on the busiest stretch. Stated values are one more guess."""
    data = clip.data
    height = clip.usual_height
    guesses = [EdgeModel.guess(stride, jitter, height, accord) for stride in STRIDES for jitter, accord in JITTERS]
    sigma = data.sensors.sigma[data.sensor[0]]
    if data.model.target_speed and sigma > 0:
        guesses.append(EdgeModel.guess(data.model.target_speed * clip.step / height, sigma / height, height))

    frames = min(max(TRIAL_BOXES * clip.frame_count // len(clip), TRIAL_FRAMES), clip.frame_count)
    first = np.argmax(clip.frame_starts[frames:] - clip.frame_starts[:-frames])
    scans = data.scan[clip.frame_starts[first] : clip.frame_starts[first + frames]]
    stretch = Clip(data.take_scans(np.arange(scans[0], scans[-1] + 1)))
    trials = [Solution.unlinked(stretch, guess).improved(TRIAL_PASSES, TRIAL_GAP) for guess in guesses]
    return max(trials, key=lambda trial: trial.log_probability).motion


def _with_lives(solution: Solution) -> Solution:
    for _ in range(LIFE_STEPS):
        lives = fit_lives(solution.clip, solution.successor, solution.target_chances, solution.lives)
        solution = replace(solution, lives=lives)
    return solution


def _with_motion(solution: Solution, prior: EdgeModel) -> Solution:
    """Fitted to runs of boxes from all over the tracks, with gaps of every length between them.

    Most links span one frame, and most doubt is about those that span many. A fit to successive boxes alone would say
    little of those.
    """
    clip = solution.clip
    order = solution.chains.order
    order = order[solution.in_track[order]]
    if not len(order):
        return solution
    if len(order) > FEW_BOXES:
        pattern = np.concatenate([np.arange(MOTION_RUN + gap) < MOTION_RUN for gap in MOTION_GAPS])
        cycle, place = np.divmod(np.arange(len(order)), len(pattern))
        order = order[pattern[place] & (cycle % (1 + int(pattern.mean() * len(order) / MOTION_BOXES)) == 0)]
    ticks = clip.ticks[order]
    frames = np.diff(clip.frame[order], prepend=0)
    is_first = (np.diff(solution.chains.track[order], prepend=NONE) != 0) | (frames > 2 * MOTION_GAPS[-1])
    steps = MOTION_STEPS if len(order) > FEW_BOXES else 3 * MOTION_STEPS
    edges = solution.terms.boxes.edges[order]
    motion = solution.motion.fit(edges, ticks, clip.ranks[order], is_first, clip.tick, prior, steps)
    freedom = min(motion.values["tail_freedom"], MOST_TAIL_FREEDOM)
    return replace(solution, motion=EdgeModel(motion.values | {"tail_freedom": freedom}))


def _with_marks(solution: Solution) -> Solution:
    """With the models of the classes and of the looks, if the boxes have those."""
    clip = solution.clip
    data = clip.data
    if data.classes is not None and data.class_names:
        counts = class_counts(solution.labels, data.classes, len(clip), len(data.class_names))
        of_tracks = counts[counts.any(axis=1)]
        solution = replace(solution, classes=Classes.fit(of_tracks, of_tracks.sum(axis=0)))
    if data.features is not None:
        appearance = fit_appearance(data.features, _sure_pieces(solution), clip.frame.astype(np.float64), data.points)
        solution = replace(solution, appearance=appearance, looks=appearance.templates(data.features))
    return solution


def _sure_pieces(solution: Solution) -> Ints:
    """(n,) `labels`, with the tracks cut wherever two could have been exchanged: at gaps, and where two boxes meet.

    Looks are to correct those very links. If they were learned from them, a wrong one would teach that looks are idle.
    """
    clip = solution.clip
    rows = np.flatnonzero(solution.in_track)
    reaches = clip.sizes[rows].min(axis=1) / 4
    apart = in_layers(clip.data.points[rows], clip.frame[rows], reaches.max(initial=0))
    is_met = np.zeros(len(clip), bool)
    is_met[rows] = np.bincount(gate(apart, reaches, apart)[0], minlength=len(rows)) > 1
    heads = solution.heads
    tails = solution.successor[heads]
    is_sure = (clip.frame[tails] - clip.frame[heads] <= SURE_GAP) & ~is_met[heads] & ~is_met[tails]
    return np.where(solution.in_track, number_tracks(clip.data.times, heads[is_sure], tails[is_sure]).track, NONE)
