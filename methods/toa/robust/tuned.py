"""The constants of `toa-robust`, each with its reason. Lengths are travel times, and a score is a log of odds."""

import math

import numpy as np

# The model.
LATE_MEAN, LATE_WIDTH = 2.0, 3.0  # in sigmas: a path round a building is longer, and by no one amount
ECHO_DELAYS = np.array([3.0, 12.0, 48.0])  # mean delays in stated sigmas; mixed, they can follow any falling law
RANGES = np.append(2 * 0.75 ** np.arange(10, 0, -1), np.inf)  # of hearing, in radii of the array: few, to be learnt
HEARD_BEYOND = 0.03  # of p_detect: sound sometimes carries beyond the range, and must not then sink the event
CORE = 1 / 2  # the share of the array's disc that holds half of all events; the rest thin out, but never to nothing
VAGUE_RADII = 2  # the width of a weak pull to the centre, which keeps a fit to few sensors from running away
GROUND_SMOOTHING = 1 / 20  # of the array's radius, so that the ground's height has no spike at a sensor
REVERBERANT, REVERBERANT_POWER = 0.06, 3  # echoes for each arrival that halve an event's prior odds; steeply beyond
FLAT = 0.1  # in sigmas: where a flat map's paths are this near to the globe's, they are used, as they are faster
BOUNDED_SPREAD = 0.4  # of the stated heights' range: the Gaussian that stands for them in a fit has the same peak
ALOFT = 0.05  # the share of events that are far above or below the rest, so that the arrivals can overrule the prior

# The priors of the learnt values: a mean, and as its weight, the imagined observations that it counts for.
SIGMA_WEIGHT = 3  # about one event's spare arrivals, so that a few events overrule the stated value
LATE, LATE_WEIGHT, MOST_LATE = 0.05, 20, 0.25  # with more than that, "late" would stand in for a wider sigma
P_MISS, P_DETECT_WEIGHT = 0.15, 20  # each sensor leans to the pool, and the pool to the stated value
FIRST_P_DETECT, PRIOR_P_DETECT, MOST_P_DETECT = 0.9, 0.95, 0.99  # upper limits, so that one miss never sinks an event
RANGE_PRIOR, RANGE_WEIGHT = np.append(np.full(10, 0.02), 0.8), 2  # most events are heard throughout
ECHOES, ECHO_WEIGHT = 0.05, 5  # of each kind after an arrival: some, or the first echoes would pass for events
STATED_OUTLIER_WEIGHT, SENSOR_OUTLIER_WEIGHT = 2, 4  # the stated rate is rough, and the sensors tend to be alike
FIRST_OUTLIERS, FIRST_EVENTS = 0.1, 10  # times the rate of arrivals; an event passed over would keep itself out
SPEED_ERROR = 0.1  # wind and temperature change the speed of sound by less
FLOW = 0.005  # over the signal speed, on each axis: a breeze of 2 m/s in air
LATER_P_DETECT = 0.5  # at first, since a later phase is often not picked, and its delays are not yet known
MISLABELLED, MISLABELLED_WEIGHT, MOST_MISLABELLED = 0.05, 20, 0.4  # beyond that, a label would argue against its phase
NOISE_ROUNDS, MANY_EVENTS = (3, 8), 10  # of EM, with few events and with many; with few, it would overfit
CLUTTER_ROUNDS = 4  # of EM, which the next turn continues

# The calibration.
SCALES = np.append(0, 2.0 ** np.arange(-2, 7))  # in sigmas, of the delays' spread and of the clocks' wander
SCEPTICISM = 3.0  # the evidence that delays need if nothing has asked for them
GROUND_POWERS = 1.0, 1.5, 2.0  # soft ground slows a shear wave by a larger share than a pressure wave
LIKENESS_NEIGHBOURS = 5  # of an event, with whose errors its own are compared: more are surer, but less alike
CLEAR_LIKENESS = 2.0  # standard errors: few, since a false alarm only widens the error bars a little
UNSEEN = 1.75  # times the variance of errors that no residual shows; set for coverage on the benchmarks' recordings
JUMP = 12  # sigmas: the spread of a delay that has jumped, which is as far as an arrival is sought
STATION_DELAY = 20  # stated sigmas: where phases have delays, only a larger one of the first is a fault
CALIBRATION_ROUNDS = 8  # of Gauss-Newton in a turn; from a rough alignment it takes several
PER_KNOT, MOST_KNOTS = 25, 1500  # a sensor's arrivals for each knot of its clock; all the knots make one dense system
DENSE = 0.1  # the share of a matrix's entries from which a dense product is faster than a sparse one
BATCH_VALUES = 250_000  # events times shared values that are held densely at once

# Votes for a lag.
LARGEST_OFFSET, LARGEST_DRIFT = 1800.0, 1e-4  # seconds, and their share: a cheap crystal's, after months unset
VOTERS, MOST_VOTES = 300, 3e6  # arrivals, and their pairs times the drifts tried; more only cost time
MOST_DRIFTS = 100  # that are tried on either side of 0
FEWEST_VOTES, FALSE_PEAK = 5, 1e-3  # that a peak needs, and the chance that it is an accident
PEAK_WIDTH = 5  # sigmas, which hold nearly all of a peak
SURROUNDINGS = 20  # windows on each side of a peak that give its background, since arrivals come in bursts
ALIASED = 0.9  # of the best lag's votes, from which a second one casts doubt
PARTNERS = 4  # neighbours that a sensor is tried against
MAD = 1.4826  # a standard deviation is this many median absolute deviations
LINE_ROUNDS = 4  # of fitting a line to sync tags, each on the arrivals near the last
LINE_SCALE = 1 / 12  # of that nearness: an arrival's assumed error, which weighs them against the drift's prior
INNER = 0.7  # of the array, in which unknown sources are taken to be while the clocks are first aligned
UNSYNCED_SIGMA = 0.05  # of the crossing time: about what that guess leaves

# The fit of one event.
EARLIEST, LATEST = 8, 12  # sigmas about the predicted time, beyond which the error's density is nil
FIT_STEPS, FIT_TOLERANCE = 12, 1e-3  # it settles in a few; one that takes more is hopping between arrivals
NEARBY = 4  # arrivals, over which stepping is faster than bisecting

# The search. Its tests only save time: what passes is scored in full.
SEED = 3  # arrivals, which fix a place and a time
SLABS = 3  # of the stated heights, each with its own seeds, since a seed's errors must be nearly linear
FREE_LEVELS = np.array([0.4, -0.4, 1.5, -1.5])  # in spreads: the seeds' heights where events may be far from the ground
FEW_HEARD = 7  # an event with fewer arrivals may have no triple of neighbours, and may rest on one wrong arrival
NEIGHBOURS = np.array([1, 2, 3, 4, 6, 9, 14, 22])  # ranks by distance: near ones, and some that span a cluster
SIZE_POWER = 2.5  # triples rank by area over this power of the perimeter; at 2, shape alone would count
FIRST_TRIPLES, ALL_TRIPLES = 4, 8  # for each sensor: the best find nearly every event, and the rest the leftovers
LAG_SLACK = 3  # sigmas by which a lag may exceed the travel time between its sensors
FURTHEST_SEED = 20  # radii of the array; a seed beyond is an accident of noise
SEED_NOISE = 1.5  # times the variance, for the errors of linearizing about a rough place
SEED_P_DETECT = 0.8  # at most, so that a miss never ends a seed by itself
HOPELESS_ODDS = 2e-3  # a seed stops growing here, after about four misses
PEAK_ODDS = 30  # a seed that once had these odds is fitted though it then fell: the event may be quiet
LOWEST_SCORE = -8.0  # a candidate is kept down to this, since the model may yet change in its favour
CERTAIN = 35.0  # chance almost never scores this much, so such a candidate's arrivals seed no others
USUAL_SHARE = 0.85  # of the median score: a phantom made of two events scores less than most
SAME_SCORE = 0.1  # a smaller gain is the fit's tolerance, and not another solution
FAR_BEHIND = 0.3  # of a rival's score: a candidate below this for all its arrivals will not be chosen

# The selection.
LEVEL_FALL = 0.85  # each greedy round lowers its bar to this share, less 1: nearly best first, with few refits
PASSES = 4  # of trials; later ones seldom change anything
LEAST_GAIN = 0.01  # of a trial, so that equal solutions do not swap for ever
OUTCLASSED = 2, 5  # no trial drops an event of this factor times its score, plus this: phantoms do not win by so much
OUTSCORED = 25.0  # nor of this much more, if the candidate was passed over: a phantom hardly outscores its parts
EFFORT = 200  # refits for each arrival. Under a wrong model every candidate half fits, and trials would never end
RIVAL_DISTANCE = 10  # sigmas: a nearer event is the same one, refitted

# The turns.
MOST_TURNS = 10  # they usually settle in two or three
SAMPLE = 600  # arrivals on which other starting values are tried: some tens of events
FIRST_SIGMA, WIDER_SIGMA = 1.2, 4  # times the stated one, since too small a sigma finds only fragments
FRAGMENTS, LITTLE = 0.6, 0.25  # shares of the sensors in an event, and of the arrivals, that suggest this
CARRIED_P_DETECT = 0.5, 0.95  # the sample is too short to trust more extreme values for the whole
MISSED = 0.7  # of the usual event's arrivals: a burst of as many that fits nothing may be an event far above the ground
NOISY = 1.5  # times the stated sigma, from which events that were held to the ground may really be far from it
SETTLED_SIGMA, SETTLED_ARRIVALS = 0.1, 0.005  # its relative change, and the share of them that was relabelled
SETTLED_CALIBRATION = 0.3  # in standard errors
TWINS = 3.0  # sigmas between two events' arrivals; two marks of the same arrivals, sorted by time, are 1.1 apart
TWIN_ROUNDS, TWIN_NEIGHBOURS = 3, 3  # each round halves the copies; and the events in time that each is compared with
SPEED_GRID = 21  # speeds tried, 1% apart
GRID_SIGMA, GRID_SLACK = 1.5, 1 / 100  # sigma then: times the stated, or of SPEED_ERROR's lag, to bridge the grid

# Other settings.
FAR_STARTS, START_RADII = 6, (0.6, 2.0)  # directions from which unsynchronized sources are also sought, and how far out
FEW, MOVE_ROUNDS, MOVE_STEP = 60, 12, 0.2  # the events that are moved, their Gauss-Newton steps, and a step in radii
LOOSE_CLOCKS = 0.02  # of the crossing time: an error that the clocks give all events, from which they may be anywhere
CLEAR_GAIN = 25.0  # of log likelihood, by which another solution must be better to replace the first
GAIN_PER_EVENT = 0.5  # of log likelihood, which one more fitted value gains from noise alone
HALF, ENOUGH = 0.5, 15  # with less explained, and so many arrivals at a sensor, each is tried with a clock of its own
MOST = 0.7  # of the arrivals, which that must then explain

# The walks along a posterior.
STOPS, FEWEST_STOPS = 150, 24  # at most each way; and at least, across the stated heights
STRIDE, LOW_STRIDE = 0.6, 0.35  # in standard deviations, and as a share of those below the peak, so that none is missed
GROWTH = 1.3  # of a stride over the last: between mirror images the posterior is flat, and one could be overshot
HEIGHT_STRIDE, RANGE_STRIDE = 0.25, 0.12  # of the height and of the range: at most, where the arrivals say little
NEGLIGIBLE = 12.0  # the fall of the log density at which a walk ends
VALLEY = 1 / 3  # of the lower peak: a density that falls to this between two parts them
MIRROR_REACH = 1.5  # times the height, since the sensors' plane is not quite the ground
LOOSE = 0.05  # of the range: with a smaller standard deviation it is as good as Gaussian
FURTHEST = 200  # radii of the array, beyond which no source is heard

# The pieces that run side by side.
PIECE = 4000  # arrivals: tens of milliseconds of work, beside which the margins and a thread cost little
MARGIN = 3  # radii of the array: one holds an event's own arrivals, and two more those of any event that wants them
PIECE_MARGINS = 10  # the least length of a piece, since its margins are solved twice
BATCH = 256  # events that are walked or mirrored at once, which bounds the memory

# A tag's track.
TAG_SPEEDS = 3.0 ** np.array([-4, -3, -2, -1, -0.5, 0, 0.5, 1, 1.5, 2])  # times the stated one, down to a tag at rest
TAG_SPEED_ERROR = 1.0  # of its logarithm: a factor of three
TAG_MEMORIES = 3.0 ** np.arange(-1, 5)  # in gaps between pings: from a random walk to a straight line
SURPRISE, CALMING = 0.01, 0.7  # the chance of a ping from which a tag is taken to manoeuvre; and how that fades
MOST_UNREST = 1e6  # times the motion's variance: enough for a tag at rest to start swimming
BURST = 4.0  # the factor on its motion's variance after a weak ping that does not fit, in case the next does not either
OFF_TRACK = 1e-4  # the chance that a true ping is taken to be off its track
LOST = 1.0  # in radii of the array: a prediction that is less sure cannot linearize a weak ping

# Ambiguity and warnings.
AS_WELL = math.log(1000)  # a second solution counts if its odds against the first are at least 1 in 1000
MIRROR_TRIPLES = 6  # of an event's own sensors, from which one is sought; any good triple shows it
MIRROR_HEARD = 12  # arrivals, from which a place that drops a few of them is no rival
DISTANT = 4  # standard deviations: a nearer solution is already within the error bar
UNBOUNDED = 2  # times its range: an event with a larger radius95 may as well be infinitely far
MIRROR_SDS = 1.9  # z_sd is at least so large that a mirror image is within this many
BEHIND = 0.6  # of the median sensor's arrivals that fit, in share and in number, below which a sensor is at fault
CLEAR_FAULT, PER_VALUE = 25.0, 6.0  # the chi-squared that a fault must explain, and more for each of its values
FAULT = 1.5  # sigmas: a smaller one does little harm
CORRECTED = 0.6  # of a sensor's delay: with less taken off, the warning says that some is left
MISPLACED_TAG = 10  # sigmas from its sensor, which noise does not explain
BEYOND_HEIGHTS = 0.1  # of the events: fewer outside the stated heights may be phantoms
STRAY_COUNT, STRAY_SHARE = 10, 0.1  # with so many arrivals and events, a sensor of which less fits is at fault
TOO_LITTLE = 0.15  # of the arrivals: chance alone explains about as many
NOISIER = 5.0  # sigma may be stated a factor of three too small, and beyond this something else is wrong
AT_ONCE = 0.1  # of the crossing time; only a source far overhead, or a wrong unit, gives lags so short
CLEAR_SPEED, WRONG_SPEED = 4, 0.01  # a change of speed is named if it exceeds these standard errors, and this share
