"""The blocks that methods are built from: functions on arrays, which know nothing of problems or tables.

Shapes are given as (n, d). Lengths and times are in any units, as long as all the arguments of a call agree.
A function that is said to be a kernel can also be called from your own; see `workbench.compiled`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__,
    [
        "association",
        "clocks",
        "gaussian",
        "geometry",
        "holdout",
        "kalman",
        "least_squares",
        "likelihood_free",
        "particles",
        "pseudo_counts",
    ],
)
