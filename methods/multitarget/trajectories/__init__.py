"""Whole tracks under any motion and any sensors: smoothing them, revising who is who, and fitting the model to them.

    association   which detections make which track
    smoothing     each track's state at each scan, by iterated linearization; and what its later detections say of it
    sweeping      a filter that knows those futures, and so finds a better association
    ghosts        exchanges between tracks at the wrong crossings of bearings
    parting       cuts where a track's class changes
    learning      the model's values, from the smoothed tracks
    offsets       the offsets between the sensors, likewise; `twins` first joins the tracks that a large one has doubled

`search` takes them by turns. The user's functions are called on arrays of sigma points, and the kernels see matrices.
"""
