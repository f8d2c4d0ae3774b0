"""Any filter, with what it learns from its own tracks as it goes.

One step is:

1. Find the camera's move, and move all the tracks with it.
2. Take the filter's step, with the cues so far.
3. Remember which track took which detection, and from time to time fit the cues again.
4. Leave out of the report the tracks of lasting false sources, and the hidden ones whose boxes are no longer sure.

Scores, classes and features are used wherever the detections have them. The rest is for the boxes of a lone sensor.
Detections that have none of all that go straight to the filter.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats
from workbench.models import Camera, Classes, Hiding
from workbench.problems.multitarget import Parts
from workbench.toolkit.association import NONE

from .births import SUREST
from .cues import Cues
from .experience import NEVER, Look, Sample, fitted_hiding, fitted_marks, with_look
from .model import Belief, Filter, Model
from .scans import Scan
from .shifting import camera_after, moved_with
from .standing import Standing
from .tracks import Tracks
from .traits import Traits

FIRST_FIT = 8  # looks. The time to the next fit is half of that so far,
LONGEST_WAIT = 64  # but at most so many
MOST_CLASSES = 200  # any further one says nothing


class Experience(NamedTuple):
    """What has been learned.

    Attributes:
        cues: The latest fit.
        looks: The latest scans.
        look_count: That of all the scans in which a sensor looked.
        next_fit: The count at which the cues are fitted again.
        class_count: The number of classes so far.
        camera: With its move in the last scan.
        standing: The latest fit of which tracks are false.
        visible: The tracks of the last report.
    """

    cues: Cues
    looks: tuple[Look, ...] = ()
    look_count: int = 0
    next_fit: int = FIRST_FIT
    class_count: int = 0
    camera: Camera | None = None
    standing: Standing | None = None
    visible: Tracks | None = None


def has_camera(parts: Parts) -> bool:
    """Whether the detections are the boxes of a lone sensor."""
    return parts.motion.box is not None and len(parts.sensors) == 1


def camera_move(belief: Belief) -> Floats:
    """(2,) that in its last scan; zero without a camera."""
    if belief.experience is None or belief.experience.camera is None:
        return np.zeros(2)
    return np.asarray(belief.experience.camera.move)


@dataclass(frozen=True)
class LearningFilter:
    """It keeps its `Experience` in the belief."""

    inner: Filter

    @property
    def model(self) -> Model:
        return self.inner.model

    def step(self, belief: Belief, scan: Scan) -> tuple[Belief, Tracks]:
        if belief.experience is None and not scan.has_marks and not has_camera(self.model.parts):
            return self.inner.step(belief, scan)
        experience = belief.experience or self._first_experience()
        look = _look_at(scan, experience.look_count)
        experience = _with_classes_of(look, experience)
        detections = Traits.of_detections(look.scores, look.classes, experience.class_count, look.features)
        tracks = _with_traits_like(detections, belief.tracks)
        if experience.camera is not None and experience.visible is not None and belief.time is not None:
            camera = camera_after(experience.camera, experience.visible, scan.time - belief.time, scan, self.model)
            experience = experience._replace(camera=camera)
            tracks = moved_with(camera, tracks)

        cues = experience.cues
        if 2 * experience.class_count > scan.first + len(look.number):  # names that do not come again are no classes
            cues = cues._replace(classes=None)
        cued_scan = scan._replace(cues=cues, traits=detections)
        belief, reported = self.inner.step(belief._replace(tracks=tracks), cued_scan)
        if scan.sensor >= 0:
            experience = self._remembering(experience, look, reported)
        visible = self._visible(reported, experience)
        return belief._replace(experience=experience._replace(visible=visible._replace(origin=None))), visible

    @property
    def _p_detect(self) -> float:
        return min(self.model.parts.detections[0].p_detect, SUREST)

    def _first_experience(self) -> Experience:
        parts = self.model.parts
        if parts.motion.box is None or not has_camera(parts):
            return Experience(Cues())
        return Experience(Cues(hiding=Hiding()), camera=Camera.unknown(float(np.exp(parts.motion.box.usual[-1]))))

    def _remembering(self, experience: Experience, look: Look, reported: Tracks) -> Experience:
        if len(look.number):
            is_detected = reported.last >= look.number[0]
            look.name[reported.last[is_detected] - look.number[0]] = reported.name[is_detected]
            _note_interruptions(look, reported, experience.cues)
        experience = experience._replace(looks=with_look(experience.looks, look), look_count=experience.look_count + 1)
        if experience.look_count < experience.next_fit or not experience.looks:
            return experience

        sample = Sample.of(experience.looks)
        cues = fitted_marks(sample, experience.class_count)
        if experience.cues.hiding is not None:
            cues = cues._replace(
                hiding=fitted_hiding(sample, experience.look_count - 1, self._p_detect, self.model.p_survive)
            )
            if cues.scores is not None and sample.track_count:
                experience = experience._replace(standing=Standing.fit(sample, experience.class_count))
        return experience._replace(
            cues=cues, next_fit=experience.look_count + min(experience.look_count // 2, LONGEST_WAIT)
        )

    def _visible(self, reported: Tracks, experience: Experience) -> Tracks:
        """Those that pass the filter's threshold as true targets, whose boxes are in sight or still well known."""
        hiding = experience.cues.hiding
        if hiding is None or reported.traits is None:
            return reported
        weight = reported.weight
        if experience.standing is not None:
            weight = weight * experience.standing.target_chances(reported.traits)
        box = self.model.parts.motion.box
        assert box is not None  # only boxes hide
        lost_chances = hiding.hidden_chances(reported.traits.misses, self._p_detect)
        if lost_chances.any():
            lost_chances *= 1 - box.overlap_chances(*reported.moments())
        if_visible = weight * (1 - lost_chances)
        is_kept = (if_visible > reported.threshold) | (if_visible == reported.weight)  # `glmb` has no threshold
        return reported._replace(weight=weight).take(is_kept.nonzero()[0])


def _look_at(scan: Scan, count: int) -> Look:
    """With no track's name yet."""
    m = len(scan.uniform)
    return Look(
        number=scan.first + np.arange(m),
        look=np.full(m, count),
        times=np.full(m, scan.time),
        points=scan.starts.means[:, :2],
        scores=np.full(m, np.nan) if scan.marks.scores is None else scan.marks.scores,
        score_groups=np.zeros(m, np.int64) if scan.score_groups is None else scan.score_groups,
        classes=np.full(m, NONE) if scan.classes is None else np.where(scan.classes < MOST_CLASSES, scan.classes, NONE),
        features=np.zeros((m, 0)) if scan.features is None else scan.features,
        name=np.full(m, NONE),
        interrupted=np.full(m, NONE),
    )


def _with_classes_of(look: Look, experience: Experience) -> Experience:
    """A class that is new has the cues fitted again soon. Until then all the classes are alike."""
    class_count = int(look.classes.max(initial=NONE)) + 1
    if class_count <= experience.class_count:
        return experience
    cues = experience.cues._replace(classes=Classes.even(class_count, NEVER) if class_count > 1 else None)
    next_fit = min(experience.next_fit, experience.look_count + FIRST_FIT)
    return experience._replace(cues=cues, class_count=class_count, next_fit=next_fit)


def _with_traits_like(detections: Traits, tracks: Tracks) -> Tracks:
    if tracks.traits is not None:
        return tracks._replace(traits=tracks.traits.as_wide_as(detections))
    count = len(tracks.name)
    no_features = np.full((count, detections.features.shape[1] - 1), np.nan)
    class_count = detections.class_counts.shape[1]
    return tracks._replace(
        traits=Traits.of_detections(np.full(count, np.nan), np.full(count, NONE), class_count, no_features)
    )


def _note_interruptions(look: Look, reported: Tracks, cues: Cues) -> None:
    """Fills in `look.interrupted`: a reported track is missed, and but for its class a detection would be its own.

    That does not count if the detection follows on from another track of the last scan.
    """
    outcomes = reported.origin
    if cues.classes is None or reported.outcome is None:
        return
    rows, columns, _, _ = outcomes.pairs
    before = outcomes.missed.traits
    was_detected = before.misses[rows] == 0
    odds = outcomes.odds
    odds_without_class = odds / cues.class_ratios(before.class_counts[rows], outcomes.traits.class_counts[columns])
    follows_on = np.isin(columns, columns[was_detected & (odds > 1)])
    is_missed = np.isin(rows, reported.outcome)  # a miss has its track's number
    pairs = np.flatnonzero(was_detected & is_missed & (odds_without_class > 1) & ~follows_on)
    look.interrupted[columns[pairs]] = outcomes.missed.name[rows[pairs]]
