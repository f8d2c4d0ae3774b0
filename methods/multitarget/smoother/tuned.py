"""The smoother's constants. None has a unit of the data. Those for boxes were chosen on five MOTChallenge sequences."""

import math

# The search
ROUNDS, BOX_ROUNDS = 4, 3  # more change little
GATE = 4.5  # standard deviations
CANDIDATES = 20  # tails for one head, so that a dense scene cannot make a sweep slow
LONGEST_GAP = math.log(1e-5)  # the chance of a silence, past which an ended track is not taken up
LONGEST_WEAK_GAP = math.log(3e-3)  # the same for a piece that is no likelier than clutter
STALE = math.log(3e-3)  # the same, past which it is taken up only with a whole tail, and not with one detection
LEAST_ODDS = 3.0  # in logs, of a track: real clutter comes in bursts, which the model takes for short tracks
FREEDOM = 20.0  # of the Student law by which two pieces are joined, so that a sudden turn does not cut a track
PIECE = 5000  # detections that are worth a thread: some milliseconds of smoothing

# The other sets of links
SAMPLES = 10
STRAND, MOST_STRANDS = 2500, 4  # detections that are worth one; they begin alike, so each needs two sweeps or more
JITTER = 2.0  # on a link's log odds: near the spread of the logistic law, which would sample one link exactly
JITTERS = 10_007  # random numbers for a sweep, which its pairs share
LENIENCE = 0.7  # on p_detect, for the links that the sampling starts from
STRAY = 5.0  # standard deviations, within which a row of another set is the same target
DOUBTFUL = 0.2  # of the sets, in which a track must end as another for the user to be told

# Learning
PRIOR = 5.0  # observations that a given or guessed value counts as
HIDING_PRIOR = 100.0  # the same for the chance of hiding, which is small
ENOUGH = 2000  # detections to judge the noise by
DAMPING = 1.0  # errors that agree with a variance as it is, so that a few cannot move it far
POLISH = 3  # further updates of the variances, once the links are settled
FINEST = 1e-2  # the least share of its last or its guessed value that a noise's variance falls to
KEPT = 0.5  # the same of a stated one, during the search: with less, one wide target becomes several thin ones
AGREEMENT = 0.75  # a fitted sigma that is less than this share of the stated one differs from it
LEAST_SURVIVAL = 0.9  # or chains of clutter would teach that tracks are short
NEIGHBOURS = 1  # links on each side that share in judging a link's acceleration
AGILITY_PRIOR = 4.0  # errors that a link's track counts as for that, and all the tracks for one track
BANDS = [0.05, 0.15, 0.3, 0.5]  # quantiles that part the scores; a detector's doubt is in the lowest

# Guesses, for values that are not given
STRIDES = [0.003, 0.01, 0.03, 0.1, 0.3]  # a target's move in a step, over the spacing of the detections
NOISES = [0.1, 0.5, 2.0]  # sigma, over that move
WORSE = 100.0  # log odds by which a stride must do worse than a shorter one, for the longer ones not to be tried
VEER = 0.2  # the change of velocity in a step, over the speed
SLOWEST = 0.01  # the least move, over sigma; and the least change of velocity, over the speed
P_DETECT, P_SURVIVE = 0.8, 0.99
HIDING, HIDDEN_STEPS = 0.002, 10.0

# Boxes. Lengths are in heights, and times in frames
BOX_STRIDE, BOX_NOISE = 0.05, 0.03  # guesses, as are the next five
BOX_VEER = 0.1
BOX_WALK = 0.5  # over the noise
BOX_HIDING = 0.02
SIZE_NOISE, SIZE_RATE = 0.07, 0.01  # of the log of a size, and its change in a frame
SIZE_SPREAD = 0.1  # the least spread of those logs among all boxes
LASTING = 10.0  # frames over which a detector's errors are alike
LEAST_BOX_ODDS = 30.0  # the log odds of about six boxes, which one lasting false alarm can have
CAMERA_ROUNDS, CAMERA_FREEDOM = 4, 4.0  # of the robust fit, and of its Student law
