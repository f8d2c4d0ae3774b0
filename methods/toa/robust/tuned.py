"""The constants of `toa-robust` that were chosen, and not derived, each with its reason.

Lengths are travel times, "radii" are those of the array, and a score is a log of odds. The noise distribution's
constants are in `models.errors`, the options' defaults in `setting.Options`, and tolerances beside their use.
docs/toa.md says what each family does at half and at double.
"""

import math

import numpy as np

# Where events are.
CORE_SHARE = 1 / 2  # of the array's disc, which holds half of all events; the rest thin out, but never to nothing
VAGUE_RADII = 2  # the width of a weak pull to the centre, which keeps a fit to few sensors from diverging
FURTHEST_RADII = 200  # beyond which no source is heard
GROUND_SMOOTHING = 1 / 20  # radii, so that the interpolated ground has no spike at a sensor
BOUNDED_SPREAD = 0.4  # of the stated heights' range: the Gaussian that stands for them in a fit has the same peak

# The gate, in sigmas. It spans the tails of the noise.
EARLIEST = 8  # an arrival that is more than this before the predicted time is never the event's,
LATEST = 12  # nor is one that is more than this after it

# Hearing and echoes.
HEARING_RANGES = np.append(2 * 0.75 ** np.arange(10, 0, -1), np.inf)  # radii: few enough to learn how common each is
HEARD_BEYOND_RANGE = 0.03  # times p_detect: sound sometimes carries further, and must not then rule out the event
ECHO_DELAYS = np.array([3.0, 12.0, 48.0])  # mean delays in stated sigmas; mixed, they follow any falling density
REVERBERATION_POWER = 3  # how steeply an event's prior odds fall with echoes beyond the option `reverberation`

# The priors of the learnt parameters. A pseudo-count is the number of observations that a prior counts for.
RARE = 0.05  # the prior share of each anomaly: late arrivals, wrong labels, echoes of a kind, events far from the rest
PROBABILITY_PSEUDO_COUNT = 20  # of detections, late arrivals and wrong labels: about one event's arrivals
SIGMA_PSEUDO_COUNT = 3  # about one event's spare arrivals, so that a few events overrule the stated sigma
ECHO_PSEUDO_COUNT = 5  # arrivals; without it, a recording's first echoes would pass for events
STATED_OUTLIER_PSEUDO_COUNT = 2  # outliers, since the stated rate is rough
SENSOR_OUTLIER_PSEUDO_COUNT = 4  # outliers, by which each sensor's rate leans on that of all
HEARING_RANGE_PRIOR = np.append(np.full(10, 0.02), 0.8)  # most events are heard throughout the array
HEARING_RANGE_PSEUDO_COUNT = 2  # events
DEFAULT_P_MISS = 0.15  # if the model states none
MOST_PRIOR_P_DETECT = 0.95  # a stated value, or a sample's, is trusted no further
MOST_P_DETECT = 0.99  # of a learnt value, so that one miss never rules out an event
MOST_LATE_SHARE = 0.25  # with more, "late" would stand in for a wider sigma
MOST_MISLABELLED = 0.4  # beyond that share, a label would argue against its own phase
MANY_EVENTS = 10  # from which the residuals can show delays, faults and shared errors
NOISE_ROUNDS_WITH_FEW_EVENTS = 3  # of EM; more would overfit

# The starts of the solver.
SAMPLE_ARRIVALS = 600  # on which other starts are tried: some tens of events
FIRST_OPTIMISM = 10  # at first, event rate = arrival rate * this, and outlier rate >= arrival rate / this
FIRST_P_DETECT = 0.9  # at most
UNSURE_P_DETECT = 0.5  # a later phase's at first, as its delays are not yet known; and the least that a sample gives
FIRST_SIGMA_FACTOR = 1.2  # times the stated sigma, since too small a one finds only fragments of events
SECOND_SIGMA_FACTOR = 4  # if that finds fragments
GRID_SIGMA_FACTOR = 1.5  # while a grid of speeds is tried
FRAGMENT_SHARE = 0.6  # of the channels: events that are heard in fewer, on average, are fragments
FRAGMENTS_EXPLAIN = 0.25  # of the arrivals: events that explain less may be fragments too
NOISY_FACTOR = 1.5  # times the stated sigma, from which events that were held to the ground may be far from it

# The seeds of the search. Their tests only save time: what passes is scored in full.
NEIGHBOUR_RANKS = np.array([1, 2, 3, 4, 6, 9, 14, 22])  # by distance: near sensors, and some that span a cluster
PERIMETER_POWER = 2.5  # triples rank by area over this power of the perimeter; at 2, shape alone would count
TRIPLES_PER_SENSOR = 8  # the better half find nearly every event, and the rest find the leftovers
FEW_ARRIVALS = 7  # an event with fewer may have no triple of neighbours, and may rest on one wrong arrival
SEED_LAYERS = 3  # of the stated heights, each with its own seeds, since a seed's errors must be nearly linear
BURST_OF_MISSED_EVENT = 0.7  # of the usual event's arrivals: so many that fit nothing may be an event far aloft
ALOFT_LEVELS = np.array([0.4, -0.4, 1.5, -1.5])  # in spreads: the seeds' heights where events may be far aloft
LAG_SLACK = 3  # sigmas by which a lag may exceed the travel time between its sensors
FURTHEST_SEED_RADII = 20  # a seed beyond is an accident of noise
SEED_VARIANCE_FACTOR = 1.5  # for the errors of linearizing about a rough place
SEED_P_DETECT = 0.8  # at most, so that one miss never ends a seed
HOPELESS_ODDS = 2e-3  # a seed stops growing here, after about four misses
PROMISING_ODDS = 30  # a seed that once had these odds is fitted though they then fell: the event may be quiet

# Candidates, and the selection among them.
LOWEST_SCORE = -8.0  # a candidate is kept down to this, since the parameters may yet change in its favour
CERTAIN_SCORE = 35.0  # chance almost never scores this much, so such a candidate's arrivals seed no others
USUAL_SCORE_SHARE = 0.85  # of the median score: a phantom made of two events scores less than most
SAME_SCORE = 0.1  # a smaller gain is the fit's tolerance, and not another solution
THRESHOLD_DECAY = 0.85  # each greedy round lowers its threshold to this share, less 1: nearly best first
UNBEATABLE_FACTOR = 2  # no trial drops an event that has this times the candidate's score,
UNBEATABLE_MARGIN = 5  # plus this, since phantoms do not win by so much
UNBEATABLE_LEAD = 25.0  # nor one that leads a passed-over candidate by this: a phantom hardly outscores its parts
REFITS_PER_ARRIVAL = 200  # at most. Under a wrong model every candidate half fits, and trials would never end

# The calibration.
SPEED_ERROR = 0.1  # the prior's share: wind and temperature change the speed of sound by less
SMALL_SPEED_ERROR = 0.01  # a share that nobody states a speed to: it is corrected unasked, and is the grid's step
SURFACE_SPEED_ERROR = 0.3  # in layered rock: the stated speed is a mean over depths, and the top is far slower
GRADIENT_SIGMA = 3.0  # the share that such a speed may gain in a radius of depth; vague, so that the arrivals decide
LAYERED_CORRELATION = 0.5  # at least, of neighbours' errors: an even gradient only approximates real layers
FLOW_SIGMA = 0.005  # over the signal speed, on each axis: a breeze of 2 m/s in air
PRIOR_SCALES = np.append(0, 2.0 ** np.arange(-2, 7))  # in sigmas: those tried for delays and for the clocks' wander
UNASKED_DELAY_PENALTY = 3.0  # the log evidence that delays need if nothing has asked for a calibration
GROUND_POWERS = (1.0, 1.5, 2.0)  # soft ground slows a shear wave by a larger share than a pressure wave
LARGEST_STATION_DELAY = 20  # stated sigmas: where phases have delays, only a larger one of the first is a fault
CORRELATION_NEIGHBOURS = 5  # of an event, with whose residuals its own are compared: more are surer, but less alike
CORRELATION_SIGNIFICANCE = 2.0  # standard errors: few, since a false alarm only widens the error bars a little

# Blocked paths.
ROUGH_SIGMA = 3.0  # the factor by which the stated sigma may be off, either way
STRAY_CHANCE = 0.2  # a late arrival is sought only as far as clutter would give one with this chance
BLOCKAGE_DURATIONS = np.array([16.0, 4.0, 64.0, 256.0, np.inf])  # in gaps between events; EM runs with the first
LASTING_EVIDENCE = math.log(1000)  # the log odds from which a sensor's late arrivals are one blockage, and not echoes

# Votes for a lag, and the clocks' first alignment.
FEWEST_VOTES = 5  # that a peak needs
FALSE_PEAK = 1e-3  # the greatest chance that a peak is an accident
PEAK_WIDTH = 5  # sigmas, which hold nearly all of a peak
BACKGROUND_WINDOWS = 20  # on each side of a peak, which give its background
LARGEST_DRIFT = 1e-4  # seconds a second: a cheap crystal's
SYNC_SIGMA_SHARE = 1 / 12  # of the gate: a sync tag's assumed noise, which weighs it against the drift's prior
INNER_ARRAY = 0.7  # the array shrunk to this share is where unknown sources are taken to be, at first
UNSYNCED_SIGMA = 0.05  # of the crossing time: about the error that this guess leaves
RELOCATION_RADII = (0.6, 2.0)  # at which unsynchronized sources are also sought
RELOCATION_STEP = 0.2  # radii: the damping of that fit

# Second solutions, and posteriors that are not Gaussian.
AMBIGUOUS_MARGIN = math.log(1000)  # a second solution counts if its odds against the first are at least 1 in 1000
CLEAR_DEVIATIONS = 4  # standard deviations, beyond which a place, a height or a speed is clearly another
CLEAR_GAIN = 25.0  # the log likelihood by which another solution must be better, and the chi-squared of a fault
ELSEWHERE_SIGMAS = 10  # a rival or a sync tag that is further than this from a place is not there
MIRROR_TRIPLES = 6  # of an event's own sensors, from which a mirror image is sought; any good triple shows it
MANY_ARRIVALS = 12  # from which a place that drops a few of them is no rival
MIRROR_REACH = 1.5  # times the height: how far a mirror image is sought, as the sensors' plane is not quite the ground
MIRROR_DEVIATIONS = 1.9  # z_sd is at least so large that a mirror image is within this many
VALLEY_SHARE = 1 / 3  # of the lower of two peaks: a density that falls to this between them parts two modes
LOOSE_RANGE = 0.05  # of the range: with a smaller standard deviation, the posterior is as good as Gaussian

# A tag's track.
TAG_SPEED_FACTORS = 3.0 ** np.array([-4, -3, -2, -1, -0.5, 0, 0.5, 1, 1.5, 2])  # on the stated speed, down to rest
TAG_MEMORIES = 3.0 ** np.arange(-1, 5)  # in gaps between pings: from a random walk to a straight line
MANOEUVRE_LEVEL = 0.01  # the p-value of a ping from which the tag is taken to manoeuvre
MANOEUVRE_DECAY = 0.7  # of the raised process noise, at each ping
REJECTED_PING_SURPRISE = 4.0  # the factor on the process noise after a weak ping that fails the gate
OFF_TRACK_LEVEL = 1e-4  # the chance that a true ping is taken to be off its track

# Warnings. These change no estimate.
HELD_OUT_STRETCHES = 16  # of time, each one sample of the test of a warning; fewer make it weak, and more alike
NEGLIGIBLE_SHARE = 0.1  # of a sensor's arrivals that fit, of the crossing time as a lag, or of events out of bounds
EXPLAINED_BY_CHANCE = 0.15  # of the arrivals
POORLY_EXPLAINED = 0.5  # of the arrivals: with less, each sensor is tried with a clock of its own,
ARRIVALS_FOR_CLOCKS = 15  # if the sensors have so many each,
WELL_EXPLAINED = 0.7  # and that must then explain this much
LAGGING_SHARE = 0.6  # of the usual share of arrivals that fit, below which a sensor or a phase is at fault
IMPLAUSIBLE_NOISE = 5.0  # times the stated sigma, which may be three times too small; beyond, something else is wrong
FAULT_PENALTY = 6.0  # the chi-squared that a fault is charged for each of its values
HARMFUL_FAULT = 1.5  # sigmas: a smaller one does little harm
CORRECTED_SHARE = 0.6  # of a sensor's delay: with less taken off, the warning says that some is left
UNBOUNDED_RANGE = 2  # times its range: an event with a larger radius95 may as well be infinitely far
LOOSE_CLOCKS = 0.02  # of the crossing time: an error that the clocks give all events, from which they may be anywhere
ALIASED_SHARE = 0.9  # of the best offset's votes, from which a second offset is as plausible
