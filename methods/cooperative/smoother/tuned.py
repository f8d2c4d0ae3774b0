"""The constants of `coop-smoother`. A cost is a negative log probability, and sigma is the scale of a range's error.

docs/cooperative.md says what halving and doubling them does. Those that users may want to vary are in `options`.
"""

# Thresholds that several stages share.

# Standard errors or sigmas beyond which a difference is not put down to chance.
SIGNIFICANT_SIGMAS = 2
# Sigmas beyond which an error is clipped, so that outliers decide nothing, or counts towards a run of bad ranges.
LARGE_ERROR = 3
# Sigmas beyond which an error counts as gross, as 0.4% of the default inliers do. Such a start is reported.
GROSS_ERROR = 6
# The fewest ranges from which a correlation, a speed or an anchor's offset is estimated.
MIN_SAMPLE = 30
# Steps in a window of time: longer than the correlation of successive errors reaches.
WINDOW_STEPS = 30

# The ranges' noise.

# The probability of an outlier, until it is learnt.
INITIAL_OUTLIER_SHARE = 0.002
# Sigma is fitted to at most so many ranges, which fix it to within a few percent.
MAX_EM_SAMPLE = 5000
# The lowest fitted sigma, as a share of the stated one. Ranges that fit exactly would take it to 0.
MIN_SIGMA_SHARE = 0.01
# The lowest share of the degrees of freedom that counts as left in the residuals, since a variance is divided by it.
MIN_FREE_SHARE = 0.2
# The correlation of a link's successive errors, until it is learnt.
INITIAL_CORRELATION = 0.5
# Its limit. Nearer to 1, a whole run would count as less than one range.
MAX_CORRELATION = 0.95

# Blocked paths.

# The odds of a blockage go as this power of the distance, until it is learnt.
INITIAL_BLOCKED_GROWTH = 2.0
# The stated sigma counts as at most so many times that of the clear ranges.
MAX_STATED_RATIO = 2
# The EM steps of their model, in each of the whole model. They are cheap, and converge slowly.
BLOCKED_EM_STEPS = 3
# In lifting, the most that a range which is too long can pull, in sigmas. One that is too short pulls with 3 or more.
LONGEST_PULL = 0.1

# The ranges' offsets.

# The standard deviation of an offset's prior, in stated sigmas: whoever states a sigma has seen the offsets too.
OFFSET_PRIOR_SIGMAS = 2
# The share of that prior which every anchor's offset is allowed while some other choice is being made.
SMALL_OFFSET_SHARE = 0.25

# The motion.

# The share of a velocity that is left after a step, until it is learnt: a memory of 5 steps.
INITIAL_PERSISTENCE = 0.8
# Its limit, a memory of 500 steps. At 1 there would be no process noise.
MAX_PERSISTENCE = 0.998
# Below this, the persistence is taken straight from the velocities' autocorrelation.
MAX_DIRECT_PERSISTENCE = 0.5
# The lag, in ranges of a link, for the first estimate of the speed: long enough to see motion, and short of a turn.
SPEED_LAG = 6
# With no more steps than this, the motion is not learnt.
MIN_STEPS_TO_LEARN_MOTION = 10
# The width, in extents of the network, of a weak prior about the centre. It matters only for a robot with no ranges.
VAGUE_EXTENTS = 3
# The lowest stationary variance of a position, in squared steps, so that an oscillation takes twenty steps or more.
MIN_POSITION_VARIANCE = 10

# The odometry.

# Of Student's t: nearly Gaussian, but one slip of a wheel does not bend the whole track.
ODOMETRY_DEGREES_OF_FREEDOM = 8.0
# The standard deviation of the prior on its log scale: the relative error that a wheel's size may have.
ODOMETRY_SCALE_ERROR = 0.03
# The lowest factor on its stated sigmas, since the ranges cannot see the smallest errors.
MIN_ODOMETRY_NOISE = 0.1

# The descent and the learning.

# The multiples of a Gauss-Newton step that are tried in turn. Reweighted steps fall short, so the first overshoots.
STEP_LENGTHS = 1.5, 0.7, 0.3, 0.1, 0.02
# The same with odometry, whose weights hardly vary.
STEP_LENGTHS_WITH_ODOMETRY = 1.1, 0.5, 0.2, 0.05, 0.01
# The squared length that a step is damped to, in sigmas times typical ranges. It changes a range by several sigmas.
DAMPING = 10
# The EM steps of each phase of learning: the noise, then the offsets, and both again after the restarts.
EM_STEPS = 2
# Random probes for a trace. They give k degrees of freedom to within the root of k / 3.
TRACE_PROBES = 6
# Draws from the posterior in an EM step, and in one batch for the covariances.
POSTERIOR_DRAWS = 24
# The batches for the covariances, which together give a variance to within 12%.
COVARIANCE_BATCHES = 6
# The most folds that leave out anchors. Each costs about as much as two iterations of a descent.
ANCHOR_FOLDS = 10
# The folds that leave out windows of time. With 3, a robot has twice as long with ranges as without.
STRETCH_FOLDS = 3

# Lifting.

# For each stage, the precision that pulls the spare axes to 0, as a share of the ranges'; and its iterations.
LIFTING_STAGES = (1e-4, 50), (3e-3, 25), (0.03, 20), (0.3, 10)
# The distance, in extents, that classical scaling assumes between nodes which no early range joins.
MAX_PATH_EXTENTS = 4
# The limit on Nesterov's momentum, so that the iterations do not oscillate.
MAX_MOMENTUM = 0.9
# The spread of the first spare coordinates, in typical ranges. At 0, no node would ever leave the plane.
SPARE_SIGMA = 0.1
# The iterations that take the drift out of a dead reckoning, after which its ranges are no longer outliers.
DRIFT_ITERATIONS = 20

# Unfolding.

# The pairs of a robot's ranges that give its candidates at a step. Some are then sure to be free of outliers.
CIRCLE_PAIRS = 6
# A pair of nodes is surely within the range limit if it is within this share of it.
CLOSE_SHARE = 0.9
# The cost that a robot must gain at a step in order to move.
STAYING_BONUS = 0.5
# The most rounds in which every robot is relocated.
UNFOLDING_ROUNDS = 5

# The search.

# The most starts, unless the option says otherwise.
MAX_STARTS = 4
# The work, in ranges, that all starts together may take, so that a large record has only one.
START_BUDGET = 30_000
# While no second start finds the best solution, so many times more are made. That is when folds are hardest to leave.
EXTRA_STARTS_FACTOR = 3
# A smaller difference in cost may come from where a descent stopped.
NEGLIGIBLE_COST = 1
# Two solutions agree at a step if all their positions are within so many sigmas.
SAME_POSITION_SIGMAS = 0.5
# A solution whose cost is within this of the best has odds of at least 1 in 55, and is its rival.
RIVAL_COST = 4.0
# Added to that for each independent range: the cost of a shared error of a fifth of a sigma.
RIVAL_COST_PER_RANGE = 0.02
# Robots at the anchors' one height fit as well as free ones if their sigma is no more than so many times larger.
LEVEL_SIGMA_RATIO = 1.1
# Anchors within so many extents of a plane have their mirror solution tried.
COPLANAR_EXTENTS = 0.1

# Signs of a bad fit.

# So many successive large errors are a sign of a fold, or of a blocked path.
SUSPECT_RUN_LENGTH = 5
# So is this share of outliers, in a fit from dead reckoning.
SUSPECT_OUTLIER_SHARE = 0.01
# So is this factor on the odometry's sigmas.
SUSPECT_ODOMETRY_NOISE = 1.2
# A sigma may be stated three times too small. Beyond this factor, something is wrong, and the user is warned.
WARNING_NOISE_FACTOR = 4
# The same for the share of outliers.
WARNING_OUTLIER_SHARE = 0.3
