"""The smoother's constants, each with its reason. Times are in stated sigmas and steps; `mission` has the units."""

import numpy as np

# The priors of the clocks and the signal speed.
WINDOW_OVER_OFFSET = 30  # by default a clock may be off by this fraction of the window; more would reorder the beacons
SEA_CLOCK_ERROR = 120.0  # seconds; a moored source may be a minute or two from its listed time
LIMIT_IN_SD = 2  # the options max_offset and max_speed_error count as this many standard deviations
FLOAT_DRIFT_SHARE = 1 / 2  # of the widest offset, over a mission: a clock set at launch drifts less than that
BEACON_DRIFT_SHARE = 1 / 3  # the same for a beacon; narrower, as fewer arrivals check it
PATH_SHARE = 1 / 4  # of the widest slowness: paths through different water differ less than all may be off together
SCALES = np.array([0.03, 0.1, 0.3, 1.0])  # of a prior's width, about 3 apart so that the data can tell them apart
SHARING = 0.4  # the Dirichlet weight of each scale within a group; below 1, so that the group tends to agree
FIX_ERROR = 0.1  # of a range's error; a fix is all but exact, yet the filter needs some variance

# The priors of the clocks' steps.
STEPS_A_MISSION = 0.05  # expected of the receiver's clock, and of all the beacons' together: most missions have none
NARROWEST_STEPS = 10.0  # sigmas: a size's standard deviation is half max_offset or this; smaller steps do no harm
LEAST_STEP = 1 / 50  # of max_offset; changes in the water delay a path by as much, and are no fault of a clock
STEP_WITNESSES = 8  # labelled arrivals on each side of a step; fewer may be coincidences

# The priors of the motion and the noise, which are log-normal about the stated values.
MEMORY = 15.0  # steps: between a random walk and a straight line
JITTER_SHARE = 0.1  # of the speed, so that the velocity explains most of the motion
SPEED_SPREAD, SIGMA_SPREAD = 0.7, 0.8  # a user's value may well be off by a factor of two
MEMORY_SPREAD, JITTER_SPREAD = 3.0, 1.5  # nobody states these, so the data decide
SILENCE = 4.5  # steps between arrivals; fewer may be chance losses, and more mean that the receiver stopped listening
SILENT_MEMORY = MEMORY  # the longest in a silence, which lets a ship turn about in a few steps
LEAP_CHANCE = 1e-4  # in a cycle, of a move that the motion does not allow: so rare that only several arrivals prove one
SURE_LEAP = 5  # standard deviations of a move, beyond which the linear model takes it for a leap
VAGUE_VARIANCE = 100.0  # of the first position: ten range errors, so that the fix decides and not this

# The priors of detection.
MOST_P_DETECT = 0.95  # at which a chain starts; from 1, the logit could not move
SUREST = 0.995  # so that no signal is ever certain to be heard
FAR_HALF_RANGE = 3  # times the furthest beacon's range, where detection is not expected to fall with range
FALL_WIDTH_SHARE = 1 / 4  # of the range at which detection halves; nearby it is then within 2% of its best
DETECTION_SPREADS = np.array([1.0, 1.5, 0.7])  # of the logit of p_detect, and the logs of the half range and the share
LEVELS = (1.0, 0.4, 0.02)  # of audibility: clear, muffled, silent
LEVEL_SHARES = (0.8, 0.1, 0.1)  # most beacons are clear most of the time
LEVEL_CHANGE = 0.01  # the chance in a cycle that a level is drawn anew: faults and shadows last for months

# The priors of clutter.
LEAST_CLUTTER = 0.05  # in a cycle, at the start; with none, one stray arrival would have to be a signal
PEAK_REACH_SHARE, LEAST_PEAK_REACH = 0.1, 2.4  # of max_offset, and in sigmas: second peaks come within seconds
LAG_BINS = 10  # on each side of a signal: fine enough to show a usual lag, and coarse enough to learn
PEAK_PRIOR = 0.2, 100  # so many second peaks in a bin for so many signals: rare, until the data show them
SLOT_PRIOR = 2  # imagined arrivals in each slot, so that none is ruled out

# The Gaussian-sum filter. These trade time for accuracy.
LIGHTEST = 1e-10  # of the heaviest hypothesis; so low, because a mirror branch may trail far behind and still win
COARSENESS = (0.2, 0.6, 1.5, 4.0)  # of merging: the next is tried while there are too many hypotheses
FURTHEST_MERGE = 12.0  # squared standard deviations; beyond, even the lightest is a real alternative
ARC = 0.3  # a hypothesis may have a variance of this * sigma * range, over which a range is nearly linear
SHORTEST_RANGE = 4  # sigmas; nearer to a beacon, splitting would never end
SIDE_WEIGHT, SPLIT_VARIANCE = 0.2, 0.6  # each side piece's weight, and the share of variance that goes into spacing
RELINEARIZE = 0.1  # times sigma * range: the squared move that bends a range by a twentieth of sigma
LEAST_CHANCE = 1e-3  # a signal that is less likely to be heard or stored is not worth the work
GATE = 5.0  # standard deviations of an innovation, beyond which no odds could matter
WORTH_A_BRANCH = 0.02  # a label's least odds against "unheard"
LATENESS_REACH = 3.5  # standard deviations from the cutoff, beyond which going unheard tells nothing of the position
MOST_CHILDREN, KEPT_CHILDREN = 48, 12  # of one hypothesis, within a cycle and after it
LIGHTEST_CHILD = 1e-5  # of its heaviest sibling; later beacons of the cycle seldom make up more
CHILD_COARSENESS = 2.0  # children with the same arrivals have the same future, so they merge readily

# Finding the receiver again.
TOO_WIDE = 10  # times the variance over which a range is linear: splitting has then run out of room
USUALLY_MISSING = 0.6  # signals in a cycle, below the expected number: about the spread of that number
DOUBT = 2.5  # missing beyond those, at which the track may be lost; a mirror solution misses one or two a cycle
CIRCLES = 24  # of range, those nearest to the track: their crossings cost the square of this
PLACES = 8  # the crossings that become hypotheses: a square of beacons has so many mirror images
WORTH_A_PLACE = 1e-3  # a crossing's least odds against the track; in dense clutter, lighter ones crowd out the real
CROSSING_ERROR = 3  # sigmas: a crossing of two ranges foretells a third only roughly

# The search for the clocks.
SEARCH_BREADTH = 3  # times the filter's hypotheses, since each guess of a clock needs its own
GROSS_SHARE = 0.2  # the prior chance that a beacon's offset is grossly wrong
SMALL_OFFSET_SHARE = 1 / 15  # of the widest offset, for one that is nearly right
SEARCH_FLOAT_DRIFT, SEARCH_BEACON_DRIFT = 1 / 2, 1 / 4  # of the widest: wider, and a drift could explain any clutter
SEARCH_SCALE = 2  # the index in SCALES that a search leaves the values on: wide, but not the widest
SEARCH_STEP = 1e-4  # the chance in a cycle that a clock steps: about STEPS_A_MISSION over a year or two of days
WORTH_A_STEP = 0.01  # the least weight of a hypothesis in which a beacon's clock may step; that costs many children
MISS_COST, SURE_MISS_COST = 0.1, 0.3  # in hits: a clock found by chance is dropped after 3 to 10 misses
COMPANY, COMPANY_REACH = 2, 10  # a label needs so many others of its beacon within so many cycles; chance has fewer

# The Gibbs steps.
LABEL_GATE = 6  # sigmas, beyond which a label's odds are nil
CONTESTED = 12  # the most arrivals of a cycle that are matched together, at a cost of 2 to this power
SCALE_SWEEPS = 20  # over the priors' scales, which are cheap beside the filter
STEP_SIZES = (0.6, 0.2, 0.05)  # of Metropolis steps, over the prior's width: they suit little data and much
SELDOM = 40  # labels; with fewer, a beacon's clock may rest on coincidences
CANDIDATES = 600  # for such a clock, so that some fall within a sigma of any likely value
LOOK_PERIOD = 2  # sweeps between a settled chain's looks for a rare beacon's clock or a first step; few succeed
SETTLING, SETTLING_STEPS = 5, 3  # in its first sweeps a chain is far from the data, so its model takes several steps

# The chains.
WARM_UP = 5, 14  # the fewest and the most sweeps of a start, before the chains are compared
RECENT = 3  # sweeps over which the log evidence is averaged, since it is noisy by a few units
RIVAL = 8.0  # a chain this close to the best in log evidence goes on too
CLIMB, HOPELESS = RIVAL / 2, 10 * RIVAL  # a gain that is more than noise, and a lag that no chain makes up
STEADY_MEMORY = 20 * MEMORY  # the second start's, which coasts through stretches in which the first may get lost
NEAR_END = 0.05  # of the mission: a fix this near to an end lets a chain start from there
DRAWS = 400  # tracks in all, so that 20 lie outside the 95% radius; several share one forward pass
SWEEPS = 20, 80  # the fewest and the most that give draws
SWEEPS_SAVED = 150  # times the share of doubtful labels: such sweeps cost most, and the tracks' spread then dominates
MOST_WORK = 500_000  # hypotheses in all those sweeps: only years of doubtful cycles reach it, where that holds too
TIMES_A_STRAND = 500  # with fewer for each, threads would mostly wait for the interpreter
SWEEPS_A_STRAND, MOST_STRANDS = 6, 8  # strands begin alike, so each needs some sweeps to go its own way

# Mirror solutions.
LEAST_MIRROR = 0.02  # the share of the draws that makes one; fewer may be a tail
APART = 4.2  # two clouds' distance in their own widths; one Gaussian cut in half gives 2.7, and a flat one 3.5
FEWEST_TO_CUT = 20  # draws; fewer show gaps by chance
TYPICAL_TIMES, TYPICAL_DRAWS = 200, 150  # compared to find the most typical draw, so that the cost stays linear

# The checks of the fit, and other warnings.
UNDETERMINED = 0.35  # a standard error from the data alone, as a share of the widest prior
FAR_OFFSET = 0.15  # of the widest prior: less is usual, and not worth a warning
CLEAR_OF_ERROR, CLEAR_OF_NOISE = 3, 2  # such an offset must also exceed so many of its standard errors, and of sigmas
FEWEST_LABELLED = 0.1  # of the arrivals; chance alone fits about as many
NOISIER = 2.0  # times the stated sigma; less is a rough guess, and no sign of a wrong model
PERSISTENCE_LAGS = 30  # arrivals of a beacon: long enough to show slow errors, and short beside a record
PERSISTENT = 2.0  # arrivals for which residuals last; those of a model that fits stay near or below 1
SAME_TRACK = 2  # times radius95, within which a draw is of the same solution
AGREEMENT = 0.7  # of the times; a chain that has found the same track still strays where the arrivals are few
LINE_WIDTH = 2  # sigmas by which a signal's arrivals differ from cycle to cycle, beside the receiver's move
LINE_EXCESS, LINE_COST = 1.5, 0.15  # a stretch scores its close pairs, less this times chance's and this for each cycle
LINE_BLUR = 0.1  # of the time in which arrivals are stored: if a signal moves more in a cycle, all clutter lines up
LINE_LENGTH = 15  # the score that clutter does not reach
JUMP = 5  # times the pace of a track's fastest tenth
USUAL_STEPS = 4  # of all the clocks in a mission; more are likelier a lost track's crutches
VOTING_CYCLES, VOTED_VALUES = 12, 300  # nearest to a fix, where the receiver cannot have gone far; and values tried
ROUGH_RANGE = 0.01  # of a range, by which the values that are not being voted on may be wrong
CLEAR_VOTE = 8.0  # in log likelihood; the best of so many values gains about 6 by chance
VOTE_RATIO = 1.25  # and times the listed values' votes, since a coincidence lasts for several cycles
DEEPEST_SEA = 11e3  # metres
TIED_VOTE = 3.0  # behind the best, within which another mistake is named too
FAR_FIX, FAR_CORRECTION = 5, 4  # standard deviations that chance does not reach
