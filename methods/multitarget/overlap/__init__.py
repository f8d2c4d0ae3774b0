"""SORT, ByteTrack and OC-SORT: the trackers of video that link boxes by their overlap, and need no model.

Each predicts its tracks' boxes, matches them with a frame's by intersection over union, and reports the matched boxes.

    tracks.py      what all three keep of a track, and its Kalman filter
    matching.py    overlaps, and the best assignment
    frames.py      each paper's step through one frame
    hindsight.py   what a lag adds
    stepping.py    from observations to frames, and from rows to an estimate
    methods.py     the options
"""

from . import methods

__all__ = ["methods"]
