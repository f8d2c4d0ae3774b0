"""The constants of `link-optimal`. Lengths are in gates, and times in usual intervals between frames.

A gate is `max_speed` times that interval. A pseudo-count is the number of observations that a prior counts for.
`docs/linking.md` says what halving and doubling each constant does.
"""

# Passes.
FREE_PASSES = 2  # in which any link may change: one finds the gaps, and one has the model of them
SETTLED = 1 / 50  # changed links for each track, at which the passes end

# Gaps.
MAX_GAP = 4  # frames: with a tenth of the detections lost, a longer gap comes once in 100,000 links
PRIOR_P_MISS = 0.2  # so that a record with few links still tries gaps
P_MISS_PSEUDO_COUNT = 10  # chances to be detected

# Events, which each have a time of their own, so that other tracks' detections count as frames.
EVENT_DISTINCT_TIMES = 2 / 3  # detections are events if they have more distinct times than this share of their number,
EVENT_OFF_SCHEDULE = 0.3  # and if this share of the steps between those times is off the schedule,
SCHEDULE_TOLERANCE = 0.05  # by more than this; a lone track on a schedule is no series of events
MAX_GAP_OF_EVENTS = 50  # frames
LONG_SEARCH = 20  # frames; where a link may span more, the next frame is nothing special, and the first pass tries all

# Overlaps.
MIN_OVERLAP_FACTOR = 0.01  # on the odds of a gap that another feature covers: unlikely, but never impossible
COMMON_OVERLAP = 0.05  # where this share of the features overlap another, an overlap tells nothing

# Steps.
PRIOR_STEP = 1 / 5  # a gate is set several typical steps wide
STEP_PSEUDO_COUNT = 5  # links
MIN_STEP_SCALE = 1 / 1000  # so that features which stand still do not forbid all motion
SMALL_LENGTH = 1 / 100  # a step or a distance may be 0, so its log is not told apart from that of this length
MIN_LINKS_FOR_SHAPE = 100  # with no more links, the noise keeps its default shape, which is the safest

# The motion.
PRIOR_MEMORY = 4  # of a velocity or an acceleration: between a random walk's 1 and the length of a track
PRIOR_TURN = 5  # degrees, by which the turn in a step changes from one step to the next
PRIOR_LOG_SPREAD = 2  # of each value's prior: a factor of 7, so that it counts only where the links say nothing
HOPELESS = 0.02  # log likelihood for each link; if a motion is so far behind, no smoother one is fitted
STEPS_AHEAD = 2  # of the later track, that a link must explain too: as many as tell a velocity and an acceleration
MIN_ODDS_TO_LOOK_AHEAD = 0.01  # those steps seldom make good lower odds than these

# The drift and the mobilities.
SMALL_ERROR = 1 / 4  # of its scale; an error may be 0, so its log is not told apart from that of this one
MIN_MOBILITY = 1 / 2  # of all features together, so that many which stand still do not forbid all motion
REGION_CELLS = 2.5  # the side of a region, in cells: a cell's drift leans to its region's
GLOBAL_DRIFT_PSEUDO_COUNT = 10  # links, by which the whole record's drift leans to none
LOCAL_DRIFT_PSEUDO_COUNT = 30  # links, by which a region's or a cell's drift leans to that around it
CELL_MOBILITY_PSEUDO_COUNT = 15  # links, by which a cell's mobility leans to 1
TRACK_MOBILITY_RIDGE = 10  # in squared log steps: it shrinks how much a track's last step says of its next

# Changes of the log radius and the log amplitude.
PRIOR_CHANGE = 0.3  # so wide that distance decides, until there are links to learn from
FIRST_AMPLITUDE_SCALE = 0.4  # in the first pass, where the radius has PRIOR_CHANGE: amplitudes vary more
CHANGE_PSEUDO_COUNT = 3  # links; also the branches by which each value of their model leans to its prior
MIN_CHANGE_SCALE = 0.01  # of any logarithm, for values that never change
CHANGE_EXPONENT = 1 / 3  # their scale grows as this power of the time: slower than a walk, as sizes keep within bounds
LOG_TWO = 0.7  # a factor of two: the change in a jump, a part's loss of area, and the prior spread of the parts

# Jumps, in which a detector draws a feature quite differently.
FIRST_P_JUMP = 0.1  # in the first pass: generous, since a jump that is not linked cannot be counted
JUMP_PSEUDO_COUNT = 50  # links, of which one is a jump

# Births and deaths.
FIRST_ODDS = 5  # that a track goes on, and that it has a past: so the first pass links whatever is near
PRIOR_ODDS = 3  # the same in later passes, with a pseudo-count of one track that ends
MIN_BIRTH_SPREAD = 1.1  # of new features' sizes, in scales of their change, so that an equal size favours a link
MAX_BIRTH_Z_SCORE = 3  # of a new feature's size; a rarer one would make any link to it look certain

# A fast flow.
MIN_PAIRS_TO_VOTE = 1.5  # for each detection, in the next frame; with fewer, the nearest is the right one anyway
VOTE_BINS = 12  # in a gate's radius; three by three are counted together
PEAK_RATIO = 1.3  # a peak needs this factor over the votes for standing still,
PEAK_Z_SCORE = 5.0  # and this many standard deviations more
FINE_VOTE_CELL = 1.5  # the side of the smallest squares that vote
VOTED_STEP_SCALE = 1 / 10  # of a step about that flow in the first pass, which is about the width of a peak

# Splits and merges.
BRANCH_REACH = 2.5  # of a part from the whole: the parts are pushed apart as well as carried
NEAREST_PARTS = 8  # among which they are sought; even in packed tissue they are among a cell's first neighbours
BRANCH_PASSES = 3  # further ones, since the first has no idea of how far apart the parts are
PRIOR_BRANCH_ODDS = 0.05  # against a link, with a pseudo-count of one branch
AGE_PSEUDO_COUNT = 2  # branches, by which those odds at each age of a track lean to the odds over all ages
PRIOR_BRANCH_STEP = 1 / 4  # of the parts' centre
MOST_FRACTIONS = 100  # of a relaxation; with more, as where features nearly coincide, its doubtful branches go
PRUNING_MARGIN = 3.0  # in log odds: a choice that costs more than this is not made good by the others around it

# Warnings.
MAX_RIVALS = 0.3  # other features within a step's error of a link's end, beyond which many links are wrong
MAX_BRANCH_SHARE = 0.5  # branches for each link, beyond which tracks would last under three frames
MIN_LINKED_SHARE = 0.2  # of the detections; with fewer, the gate is probably wrong
