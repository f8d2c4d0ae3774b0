"""The constants of `link-optimal`, each with its reason. Lengths are in gates, and times in usual steps."""

# The gaps.
MAX_GAP = 4  # frames: with a tenth of the detections lost, a longer gap comes once in 100,000 links
MAX_GAP_OF_EVENTS = 50  # where each detection has its own time, other tracks' detections count as frames
OWN_TIMES, OFF_SCHEDULE, JITTER = 2 / 3, 0.3, 0.05  # which is so with these shares of new times, and of uneven steps
LONG_SEARCH = 20  # frames; with more, the next frame is nothing special, and the first pass tries all
FIRST_P_MISS, P_MISS_PRIOR = 0.15, (2, 10)  # before gaps are tried; and then as if 2 of 10 had been missed
VACANCY = 4.0  # births are this much denser in the room that a vanished feature leaves than on average

# Overlaps.
LEAST_OVERLAP = 0.01  # the factor for a gap that another feature covers: unlikely, but never impossible
COMMON_OVERLAP = 0.05  # where this share of features overlap another, an overlap tells nothing

# The steps. A prior's weight is the imagined links that it counts for.
SHORTEST = 0.02  # added to every time, since a position has its own error
FIRST_SCALE, SCALE_WEIGHT = 1 / 5, 5  # a gate is set several typical steps wide
LEAST_SCALE = 1 / 1000  # so that features which stand still do not forbid all motion
FREEDOMS, FEWEST_FOR_TAILS = (4, 6, 12), 100  # even, for speed; with fewer links the heaviest tails are the safest
FIRST_GROWTH = 0.5  # the scale grows as this power of the time: at first, as a random walk's
GROWTHS = 0.7, 0.5, 0.9, 0.25  # and then the best of these; the first lies between a walk and a line
UNUSUAL_GAP, FEWEST_UNUSUAL = 0.4, 30  # so many links must differ so much from one step, to choose among them
CELL, REGION = 4, 10  # the sides of the squares in which the drift is averaged: wide enough to hold many links
WHOLE_WEIGHT, LOCAL_WEIGHT = 10, 30  # the whole's drift leans to none, and a square's to that around it
FAR_LINK, LEAST_TIME = 1 / 2, 0.5  # a track's velocity counts its next link but one at this weight, over this time
CELL_MOBILITY_WEIGHT, TRACK_MOBILITY_WEIGHT = 15, 10  # a cell's and a track's size of step lean to the usual one
LEAST_STEP = 1 / 100  # added before taking the log of a step, which may be 0
SAMPLE = 20_000  # links that fix a scale to within 1%

# The changes of log radius and log amplitude.
FIRST_CHANGES = 0.3, 0.4  # their scales at first: so wide that distance decides
CHANGE_PRIOR, LEAST_CHANGE = (0.3,) * 3, 0.01  # imagined changes, and a floor for sizes that never change
CHANGE_GROWTH = 1 / 3  # their scale grows as this power of the time: slower than a walk, as sizes keep within bounds
LEAST_SPREAD = 1.1  # of the sizes, in scales of their change: a change of 0 is then as likely as a new feature's size
RAREST = 3  # standard deviations; a rarer size would make any link to it look certain

# Jumps, in which a detector draws a feature quite differently.
FIRST_JUMPS, JUMP_PRIOR = 0.1, (1, 50)  # their share at first; and then as if 1 of 50 links had been one
JUMP_SCALE, JUMP_FREEDOM = 1 / 3, 6  # of the further step, which stays mostly within the gate
JUMP_CHANGE = 0.7  # the scale of the further change: a factor of two

# Births and deaths.
FIRST_ODDS = 5  # that a track goes on, and that it has a past: so the first pass links whatever is near
END_PRIOR = 1, 3  # imagined tracks that end and that go on
MOST_RIVALS = 0.3  # other features within a step's error of a link's end, beyond which many links are wrong
FEWEST_LINKED = 0.2  # of the detections; with fewer, the gate is probably wrong

# A fast flow.
CROWDED = 1.5  # pairs for each detection in the next frame; with fewer, the nearest is the right one anyway
VOTE_BINS, FEWEST_VOTES = 12, 20  # in a gate's radius, of which three by three are counted together; and in a group
VOTE_LEAD = 1.3, 5.0  # a peak needs this factor over the votes for standing still, and these standard deviations more
VOTE_CELLS = 4, 1.5  # the sides of the squares that vote in turn
VOTED_SCALE = 1 / 10  # of a step about that flow at first, which is about the width of a peak

# Splits and merges.
BRANCH_REACH, CENTRE_REACH = 2.5, 2.0  # of a part and of the parts' centre: they are pushed apart as well as carried
NEAREST_PARTS = 8  # among which they are sought; even in packed tissue they are among a cell's first neighbours
BRANCH_PASSES = 3  # further ones, since the first has no idea of how far apart the parts are
FIRST_BRANCHES = 1.0  # their odds against a link at first: eager, since one that is passed over would keep itself out
USUAL_BRANCHES = 0.05  # and what those odds then lean to
FIRST_BRANCH_SCALE = 1 / 4  # of the parts' centre at first
FAR_BEHIND = 3.0  # in log odds: a choice that costs more than this is not made good by the others around it
FIRST_SPREAD, LEAST_BRANCH_SPREAD = 0.7, 0.1  # of the log of the parts' distance: a factor of two at first
SHRINKS = -0.35, 0.0  # of the log radius and the log amplitude, at first: each part has half the area
BRANCH_WEIGHT, AGE_WEIGHT = 3, 2  # imagined branches: for those values, and at each age of a track

# Windows, and threads.
PIECE = 20_000  # detections whose links are worth a thread: some milliseconds
MARGIN = 3  # frames beyond the longest link, from which a track's velocity is taken
LEAST_MIDDLE = 4  # margins, so that the overlap costs at most half as much again
