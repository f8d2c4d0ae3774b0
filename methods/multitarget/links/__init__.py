"""The most probable links between detections that are points, with the model learned along with them.

The motion is nearly constant velocity, and a detection measures the position:

    x' = x + v dt + noise,   v' = v + noise       a white acceleration, and for boxes a random walk of x too
    z = x + noise                                 a box also has the logs of its sizes, which only walk

A track is a list of linked detections. Its odds against their all being clutter are the product of

    a start        present at the first scan, or born; in `values.edge_weights`
    each detection p_detect N(z | the earlier ones) / the clutter's intensity there; in `messages`
    each gap       missed or hidden, and still alive; in `gaps`
    an end         dead, or unseen until the last scan

Their log is the track score of multiple hypothesis tracking (Sittler, "An optimal data association problem in
surveillance theory", 1964). `sweeping` raises the sum of the scores, and `learning` refits the model's values; `search`
takes them by turns. Then `sampling` visits other links that are nearly as probable, and `consensus` averages them.
"""
