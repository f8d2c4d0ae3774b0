"""The priors and thresholds that were chosen by judgement, each with its reason.

Arrival times are in stated sigmas and other times in cycles; see `mission`. The manual's page on `ranked` says what
halving and doubling them does. Those that matter most are options of the method instead. Array sizes and
numerical floors stand next to their use.
"""

import numpy as np

# Conventions that several stages share.
PLAUSIBLE_SIGMAS = 2  # an error is expected within so many standard deviations, as max_offset and max_speed_error are
IMPLAUSIBLE_SIGMAS = 5  # chance does not reach so many: such a move is a leap or a jump, and such a fix is wrong
NEGLIGIBLE = 1e-3  # a signal with a smaller probability, or a crossing with smaller odds, is not worth the work
DECISIVE_LOG_RATIO = (
    8.0  # between two likelihoods; a chain's is noisy by a few units, and the best of 300 gains about 6
)
NOTABLE_LOG_RATIO = DECISIVE_LOG_RATIO / 2  # more than that noise
HOPELESS_LOG_RATIO = 10 * DECISIVE_LOG_RATIO  # a deficit that no chain makes up
STRETCHES = 20  # of a mission, each of which is one sample in a test by held-out arrivals

# The default of max_offset is the greater of these.
MAX_OFFSET_SHARE = 1 / 30  # of the window; a greater error would reorder the beacons
MAX_OFFSET_AT_SEA = 120.0  # seconds; a moored source may be a minute or two from its listed time

# The priors of the calibration and the fixes.
RECEIVER_DRIFT_SHARE = 1 / 2  # of the widest offset, over a mission; a clock that is set at launch drifts less
BEACON_DRIFT_SHARE = 1 / 3  # the same for a beacon; narrower, since fewer arrivals check it
PATH_SHARE = 1 / 4  # of the widest slowness; paths through different water differ less than all may be off together
TIDE_SIGMA = 1.0  # sigmas: the widest prior of the slow part of a shared delay; its `Drift` takes any that is larger
MEAN_DELAY_SIGMA = 10.0  # sigmas: the same for its mean where clocks are exact; with more, no labels would be found
SCALES = np.array([0.03, 0.1, 0.3, 1.0])  # of a prior's width; about 3 apart, so that the data can tell them apart
SCALE_PSEUDO_COUNT = 0.4  # of each scale within a group of values; below 1, so that the group tends to agree
FIX_ERROR = 0.1  # the default, in range errors; fixes and beacons are surveyed far better than a signal ranges

# The prior of the clocks' steps.
STEPS_PER_MISSION = 0.05  # expected of the receiver's clock, and of all the beacons' together; most missions have none
MIN_STEP_SIGMA = 10.0  # sigmas; a size's standard deviation is the widest offset's, or else this
MIN_STEP_SHARE = 1 / 50  # of max_offset; changes in the water delay a path by as much, and are no fault of a clock

# The priors of the motion and the noise. They are log-normal, and a spread is the standard deviation of a log.
MEMORY = 15.0  # cycles; the default of that option, and the longest in a silence, so that a ship can turn about in it
JITTER_SHARE = 0.1  # of the speed, so that the velocity explains most of the motion
SPEED_SPREAD = 0.7  # the user's target_speed may well be off by a factor of two
SIGMA_SPREAD = 0.8  # and so may the user's sigma
MEMORY_SPREAD = 3.0  # nobody knows this well, so the data decide
JITTER_SPREAD = 1.5  # nobody states this
MIN_SILENCE = 4.5  # cycles between arrivals; fewer may be chance losses, and more mean that the receiver did not listen
P_LEAP = 1e-4  # in a cycle; so rare that it takes several arrivals to prove one

# The prior of the slow delay. Its change and its duration are log-normal too.
P_DELAY = 0.05  # that all arrivals share one, and again that one beacon has one; most missions have none
DELAY_CHANGE = 0.3  # fitted sigmas in a cycle; much less would not show, and much more would be seen as noise
DELAY_CHANGE_SPREAD = 1.5  # nobody states this
DELAY_DURATION = 10.0  # cycles; between heave, which is new in each, and the tide
DELAY_DURATION_SPREAD = 2.5  # so that both are plausible
SLOW_DURATION = 0.2  # of the mission, for the tide and the paths' drifts; a slower drift is much like a clock's
KNOTS = 12  # of those, over the mission: more than two in that duration

# The priors of detection.
FAR_HALF_RANGE = 3  # times the furthest beacon's range: the half range where detection is not expected to fall
FALL_WIDTH_SHARE = 1 / 4  # of the half range; nearby, detection is then within 2% of its best
CURVE_SPREADS = np.array([1.0, 1.5, 0.7])  # of the logit of p_detect, and of the logs of the half range and that share
AUDIBILITY_LEVELS = (1.0, 0.4, 0.02)  # clear, muffled and silent
AUDIBILITY_SHARES = (0.8, 0.1, 0.1)  # of the time at each level; most beacons are clear most of the time
P_AUDIBILITY_CHANGE = 0.01  # in a cycle, that a level is drawn anew; faults and shadows last for months

# The priors of second peaks and slots.
PEAK_REACH_SHARE = 0.1  # of max_offset: the longest lag of a second peak, which at sea is some seconds
MIN_PEAK_REACH = 2.4  # sigmas; the same where max_offset is small beside the noise
LAG_BINS = 10  # on each side of a signal; fine enough to show a usual lag, and coarse enough to learn
PSEUDO_PEAKS = 0.2  # in each bin, among PSEUDO_SIGNALS; so second peaks are rare until the data show them
PSEUDO_SIGNALS = 100  # the signals that this prior counts for
SLOT_PSEUDO_COUNT = 2  # arrivals in each slot, so that none is ruled out

# The gates of the noise, in its standard deviations.
GATE = 5.0  # beyond this the density is about a millionth, and the filter does not try the label
LABEL_GATE = GATE + 1  # the same for the draw of the labels given a track, which is cheap enough to look further
TAIL = 3.5  # beyond lies a probability of 2e-4; a signal that is due so far from the cutoff is surely on its side

# The Gaussian-sum filter. These trade time for accuracy. The thresholds are those of `mixture.merge_if_near`.
MERGE_THRESHOLDS = (0.2, 0.6, 1.5, 4.0)  # the next is tried while there are too many hypotheses
SIBLING_MERGE_THRESHOLD = 2.0  # children with the same arrivals have the same choices left, so they merge readily
MERGE_GATE = 12.0  # a squared Mahalanobis distance beyond which even the lightest hypothesis is a real alternative
LINEAR_VARIANCE = 0.3  # times sigma * range: the variance of a position over which that range is nearly linear
MIN_LABEL_ODDS = 0.02  # against "unheard", for a label to be worth a child

# Finding the receiver again.
TOO_WIDE = 10  # times the variance over which a range is linear; splitting has then run out of room
CUSUM_ALLOWANCE = 0.6  # missing labels in a cycle that do not count; about the standard deviation of their number
CROSSING_ERROR = 3  # sigmas; a crossing of two ranges predicts a third only roughly

# The search for the clocks.
SEARCH_BREADTH = 3  # times the option hypotheses, since each guess of a clock needs its own
P_GROSS_OFFSET = 0.2  # that a beacon's listed offset is grossly wrong
SMALL_OFFSET_SHARE = 1 / 15  # of the widest offset: the standard deviation of one that is nearly right
SEARCH_RECEIVER_DRIFT_SHARE = 1 / 2  # of its widest prior; with more, a drift could explain any clutter
SEARCH_BEACON_DRIFT_SHARE = 1 / 4  # likewise
SEARCH_P_STEP = 1e-4  # in a cycle; about STEPS_PER_MISSION over a year or two of days
MIN_WEIGHT_TO_STEP = 0.01  # of a hypothesis in which a beacon's clock may step, since that costs many children
CONFIRMATION_LABELS = 2  # a search's label needs so many others of its beacon nearby; chance gives fewer
CONFIRMATION_CYCLES = 10  # on each side, in which those count as nearby; a clock that misses more is dropped
SURE_MISS_COST = 0.3  # in hits, times the probability of being heard; such a clock is dropped after about 3 misses

# The schedule of a chain.
METROPOLIS_STEP_SIZES = (0.6, 0.2, 0.05)  # over the prior's width; they suit little data and much
RARE_BEACON_LABELS = 40  # with fewer, a beacon's clock may rest on coincidences
EXPLORATION_PERIOD = 2  # sweeps between a warm chain's looks for a rare beacon's clock or a first step; few succeed
DELAY_PERIOD = 10  # the same for a slow delay, if the warm-up has found none
EARLY_REPEATS = 2  # further draws given the labels in each of the first sweeps, when a chain is far from the data
MIN_WARM_UP = 5  # sweeps before a chain is compared; at least 3
MAX_WARM_UP = 14  # sweeps after which it is compared even if its evidence still rises
EVIDENCE_SWEEPS = 3  # over which the log evidence is averaged, since it is noisy; at least 2
COASTING_MEMORY_FACTOR = 20  # times the option memory, for the start that trusts the listed table
NEAR_END_SHARE = 0.05  # of the mission; a fix so near to an end lets a chain start from there

# The draws.
DRAWS = 400  # tracks in all, so that 20 lie outside the 95% radius; several share one forward pass
MIN_SWEEPS = 20  # that give draws by default, however much they cost
MAX_SWEEPS = 80  # the same where they are cheap
SWEEPS_SAVED_BY_DISAGREEMENT = 150  # times the share of doubtful labels; the tracks' own spread then dominates
CYCLES_PER_WIDENING = 40  # the fewest that share a factor; errors differ along a track, but a factor is rough
REFITTED_SWEEPS = 3  # on which beacons are left out; the fewest that have a median
MAX_WORK = 500_000  # hypotheses in all those sweeps; only years of doubtful cycles reach it

# Mirror solutions.
MIN_MIRROR_SHARE = 0.02  # of the draws; fewer may be a tail
MODE_SEPARATION = 4.2  # of two clouds, in their own widths; a Gaussian cut in half gives 2.7, and a uniform cloud 3.5
MIN_DRAWS_TO_CUT = 20  # fewer show gaps by chance

# The warnings about a result that fits.
UNDETERMINED_SHARE = 0.35  # of its widest prior: a value's standard error from the data alone, above which it is open
FAR_OFFSET_SHARE = 0.15  # of the widest prior; a smaller error of an offset is usual
FAR_CORRECTION_SIGMAS = 4  # the residual beyond which a label of the user's does not fit

# The checks of the fit.
MIN_LABELLED_SHARE = 0.1  # of the arrivals; chance alone fits about as many
MAX_SIGMA_RATIO = 2.0  # of the fitted sigma to the stated one; less is a rough guess, and no sign of a wrong model
PERSISTENCE_LAGS = 30  # arrivals of a beacon; long enough to show slow errors, and short beside a record
MAX_WIDENING = 9.0  # of the covariance, by leaving out beacons; chance does not triple the error bars
LABELS_TO_PLACE = 3  # in a cycle; fewer fit some place wherever the receiver is
MIN_CHAIN_AGREEMENT = 0.7  # of the times; a chain that has found the same track still strays where arrivals are few
MAX_USUAL_STEPS = 4  # of all the clocks in a mission; more are likelier to prop up a lost track
LINE_CHANCE_FACTOR = 1.5  # close pairs of unexplained arrivals count only beyond this times those that chance gives
LINE_COST_PER_CYCLE = 0.15  # and beyond so many in each cycle, so that a long period gains nothing by its length
LINE_MIN_EXCESS = 15  # such pairs in one period; clutter does not reach it
LINE_MAX_REACH_SHARE = 0.1  # of the listening time; if a signal moves by more in a cycle, all clutter lines up

# The tests of a warning by held-out arrivals.
HELD_OUT_PERIOD = 4  # every such cycle is held out; the others still keep the track
TRIAL_SWEEPS = 4  # after the warm-up of a refit with a remedy, which has to give only one draw
OFFSET_RAISE = 4  # the factor on max_offset that is tried; the search reaches twice as far again

# The search for the mistake behind a bad fit.
CYCLES_NEAR_FIXES = 12  # those that are used; the receiver cannot have gone far in them
ROUGH_RANGE_SHARE = 0.01  # of a range, by which the values that are not being searched may be wrong
