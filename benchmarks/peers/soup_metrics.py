"""Stone Soup's side of `bench_experiments.py`."""

from collections.abc import Callable
from datetime import datetime, timedelta

from harness import serve

import numpy as np
from stonesoup.metricgenerator.ospametric import GOSPAMetric
from stonesoup.types.state import State


def gospa(truth: list, estimates: list, cutoff: float) -> Callable[[], float]:
    """Both are (frames, targets, 2). The result is the mean over the frames."""
    metric = GOSPAMetric(p=2, c=cutoff)
    start = datetime(2000, 1, 1)
    true, found = (
        [[State(point, start + timedelta(n)) for point in frame] for n, frame in enumerate(own)]
        for own in (truth, estimates)
    )
    return lambda: float(
        np.mean([metric.compute_gospa_metric(a, b)[0].value["distance"] for a, b in zip(found, true, strict=True)])
    )


serve(gospa)
