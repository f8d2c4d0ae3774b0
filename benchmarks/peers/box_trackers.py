"""Roboflow's `trackers`, with their default settings."""

from harness import serve

import numpy as np
import supervision
import trackers

TRACKERS = {"sort": trackers.SORTTracker, "bytetrack": trackers.ByteTrackTracker, "oc-sort": trackers.OCSORTTracker}


def track(method: str, corners: list, scores: list, starts: list):
    """The track of each box, or -1. Frame k has the boxes from starts[k] to starts[k + 1]. Only `update` is timed."""
    corners = np.reshape(corners, (-1, 4))
    scores = np.array(scores)
    frames = []
    for rows in np.split(np.arange(len(scores)), starts[1:-1]):
        frames.append(supervision.Detections(corners[rows], confidence=scores[rows], class_id=rows))

    def job():
        tracker = TRACKERS[method]()
        labels = np.full(len(scores), -1)
        for frame in frames:
            tracked = tracker.update(frame)
            if len(tracked):
                labels[tracked.class_id] = tracked.tracker_id  # it ignores the class, which here is the row's number
        return labels

    return job


serve(track)
