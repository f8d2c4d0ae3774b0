"""The links' constants. None has a unit of the data."""

import math

# The search
ROUNDS = 4  # more change little
GATE = 4.5  # standard deviations
CANDIDATES = 20  # tails for one head, so that a dense scene cannot make a sweep slow
LONGEST_GAP = math.log(1e-5)  # the probability of a gap, past which an ended track is not continued
LONGEST_WEAK_GAP = math.log(3e-3)  # the same for a piece that is no likelier than clutter
STALE_GAP = math.log(3e-3)  # the same, past which it is continued only by a whole tail, and not by one detection
LEAST_ODDS = 3.0  # in logs, of a track: real clutter comes in bursts, which the model takes for short tracks
JOIN_DEGREES_OF_FREEDOM = 20.0  # of the Student's t that joins two pieces, so that a sudden turn does not cut a track
DETECTIONS_PER_THREAD = 5000  # some milliseconds of smoothing

# The other sets of links
SAMPLES = 10
DETECTIONS_PER_CHAIN = 2500  # fewer are not worth a Markov chain in a thread
MOST_CHAINS = 4  # they begin alike, so each needs two sweeps or more
PERTURBATION = 2.0  # of a link's log odds: near the spread of the logistic distribution, which samples one link exactly
PERTURBATION_COUNT = 10_007  # random numbers for a sweep, which its pairs share
START_DETECTION_FACTOR = 0.7  # on p_detect, for the links that the sampling starts from
MATCH_GATE = 5.0  # standard deviations, within which a row of another set is the same target
AMBIGUOUS_SHARE = 0.2  # of the sets, in which a track must end as another for the user to be told

# Learning
PSEUDO_COUNT = 5.0  # observations that a given or guessed value counts as
HIDING_PSEUDO_COUNT = 100.0  # the same for the probability of hiding, which is small
NOISE_SAMPLE_SIZE = 2000  # detections that are enough to judge the noise by
FINAL_VARIANCE_UPDATES = 3  # once the links are settled
LEAST_NOISE_SHARE = 1e-2  # of its last or its guessed value, that a noise's variance falls to
LEAST_STATED_NOISE_SHARE = 0.5  # the same of a stated one, in the search: with less, one wide target becomes several
LEAST_SURVIVAL = 0.9  # or linked clutter would teach that tracks are short
SCORE_BANDS = 5  # that each have a noise of their own

# Guesses, for values that are not given
STRIDES = [0.003, 0.01, 0.03, 0.1, 0.3]  # a target's move in a step, over the spacing of the detections
SHORTEST_BOX_STRIDE = 0.03  # in heights, as in `video`: from a shorter one, a still box would teach that none moves
NOISES = [0.1, 0.5, 2.0]  # sigma, over that move
STRIDE_MARGIN = 100.0  # log odds by which a stride must do worse than a shorter one, for longer ones not to be tried
VELOCITY_CHANGE = 0.2  # in a step, over the speed
SLOWEST = 0.01  # the least move, over sigma; and the least change of velocity, over the speed
P_DETECT = 0.8
P_SURVIVE = 0.99
P_HIDE = 0.002
HIDDEN_STEPS = 10.0
CLASS_MISTAKES = 0.1
BOX_WALK = 0.5  # of a box's centre and sizes in a step, over their noise
SIZE_NOISE = 0.07  # of the log of a size
