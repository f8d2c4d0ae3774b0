"""`multi-filter`: a PMBM filter that learns its model from the scans so far.

It keeps a window of the last scans, and from time to time takes a step of expectation-maximization on it. The E-step
is the filter's best hypothesis, smoothed. The M-step adds that window's statistics to running ones, which slowly
forget, and takes the posterior means. That is block online EM (Le Corff and Fort, "Online expectation maximization
based algorithms for inference in hidden Markov models", 2013), with one hypothesis in place of the expectation.

    window.py         the last scans
    scene.py          the region, the sensors' views and the maps of clutter, from the detections alone
    score_ranks.py    the noise of a box, by its score
    manoeuvres.py     any motion, with a quiet and an agile mode, or with the levels of a box
    parameters.py     the values, as priors and running statistics
    model.py          the filter's model, for any values
    priors.py         the stated values, and defaults for the rest
    search.py         where EM starts: the point of a grid that has the highest evidence
    counts.py         the E-step, and the statistics of the rates
    noise.py          those of the noises
    birth_places.py   where targets appear
    fitting.py        those together
    stepping.py       the filter's step, and when to fit
    names.py          the tracks' names, which last when the first scans are filtered again
    reporting.py      the fitted values and the warnings
"""

from .method import multi_filter

__all__ = ["multi_filter"]
