"""A seed gives the data that it gave in the releases, so that published figures can be made again."""

import pytest

import workbench

# With seed 1: a column of the observations, its length and its sum.
RELEASED = [
    ("binary-circle", "count", 1920, 2094.0),
    ("robots-moving", "range", 1541, 57556.0071155),
    ("robots-static", "range", 190, 6720.0589417),
    ("robots-flying", "range", 2100, 33793.9379532),
    ("robots-odometry", "range", 1899, 34823.0720558),
    ("eddy-features", "x", 2872, 3840089305.29),
    ("dividing-features", "x", 3183, 150650.187059),
    ("ranked-line", "arrival", 400, 102.884973641),
    ("ranked-spiral", "arrival", 800, 198.092104355),
    ("ranked-float", "arrival", 1340, 1996496.23654),
    ("ranked-survey", "arrival", 925, 1077.46510053),
    ("toa-inside", "time", 27, 112.678652412),
    ("toa-outside", "time", 26, 92.6734875891),
    ("toa-ambiguous", "time", 12, 137.892852807),
    ("toa-stream", "time", 1613, 145619.423259),
    ("toa-heights", "time", 350, 105125.21859),
    ("toa-phases", "time", 1432, 898654.248598),
    ("toa-clocks", "time", 1841, 2749592.85198),
    ("toa-tags", "time", 757, 674252.464061),
    ("toa-distant", "time", 259, 74784.3297842),
    ("toa-faults", "time", 490, 201136.70811),
]


@pytest.mark.parametrize(("scenario", "column", "rows", "total"), RELEASED)
def test_a_seed_gives_the_released_observations(scenario, column, rows, total):
    observed = workbench.simulate(scenario, seed=1).observed
    assert (len(observed), observed[column].sum()) == (rows, pytest.approx(total, rel=1e-9))
