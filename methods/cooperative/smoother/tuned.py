"""The constants of `coop-smoother`, each with its reason. A cost is minus a log probability."""

# The noise.
FREEDOM = 4.0  # of Student's law: tails heavy enough for reflections, with a variance that is still finite
GROWTHS = 0.0, 0.5, 1.0  # powers of the distance in the width: as for timing, between, and as for signal strength
GROWTH_COST = 3  # in log likelihood, so that chance alone does not choose a growing width
NEAR_SHARE = 0.1  # of the typical range, added to every one, so that the width does not vanish at distance 0
OUTLIERS = 0.002, 0.5  # the least share and the most: some, so that none is impossible, and never the majority
DENSEST_OUTLIERS = 0.02  # their density in sigmas, at most, so that they cannot take the place of the law's own core
SIGMA_WEIGHT = 5  # imagined ranges at the stated sigma, which hold it when there are few real ones
LEAST_SIGMA = 1 / 100  # of the stated one; ranges that fit exactly would take it to 0
LEAST_FREEDOM = 0.2  # the share of degrees of freedom that is taken to be left, since sigma is divided by it
SKEW_QUANTILES, SKEW_CLIP = (0.1, 0.5, 0.9), 6  # skew is measured on these, within so many sigmas, clear of outliers
SKEW_FACTOR, MOST_SKEW = 2.5, 0.7  # from that lean to the two sides' widths; beyond, one side would be a wall
CLEAR_SKEW = 3.5  # over the root of the ranges' count: a smaller lean is chance
LINK_WEIGHT, CLEAR_WIDTH = 5, 2  # imagined ranges of the usual width on each link, and the standard errors to differ by
INEFFICIENCY = 1.2  # the variance of a fit of normal errors by this law, over that which its weights give
MOST_INFLATION = 4  # of a covariance: the stated sigma is believed up to twice the fitted one
NOISE_SAMPLE, NOISE_ROUNDS = 5000, 12  # ranges and rounds of EM, which fix a scale to within a few percent
NOISE_SETTLED = 0.003  # a round that changes sigma by a smaller share is the last; all the rest would add 1%

# The correlation of a link's errors.
FIRST_CORRELATION, MOST_CORRELATION = 0.5, 0.95  # nearer to 1, a whole run would count as less than one range
SUCCESSIVE, FEWEST_SUCCESSIVE = 1.5, 30  # steps between ranges that count as neighbours, and the pairs needed
ERROR_CLIP = 3  # sigmas, so that outliers do not decide it

# The motion.
FIRST_PERSISTENCE, MOST_PERSISTENCE = 0.8, 0.998  # of a velocity over a step: a memory of 5 steps, and of 500
DIRECT_BELOW, LEAST_SQUARED_PERSISTENCE = 0.5, 0.1  # a low correlation is measured well; a high one, by the kicks
LAGS = 1, 6  # ranges of a link: the noise is in both, and the longer is still short of a turn
FEWEST_STEPS = 10  # to learn it from
KICK_WEIGHT = 5  # imagined kicks at the present size
LEAST_ROOM = 10  # squared steps: the least variance of the places, so that a swing takes twenty steps or more
VAGUE_EXTENTS = 3  # the width of a pull to the centre, which only matters for a robot with no ranges

# The offsets of the ranges.
OFFSET_SIGMAS = 2  # the prior's width: whoever states a sigma has seen the errors, offsets and all
OFFSET_COST = 5  # in log evidence, so that among tens of offsets chance alone fits none
UNSEEN_OFFSET = 0.25  # of that width: what each anchor may be off by, while the common values are judged
FEWEST_FOR_OFFSET, MOST_OFFSETS = 30, 24  # the ranges that an anchor needs for its own; and each costs a solve
OFFSET_ROUNDS = 2, 4  # the rounds of learning that choose them: once the noise is known, and once the folds are gone

# The errors that ranges share.
WHILE = 30  # steps: longer than the correlation of successive errors reaches
CLEAR_SHARING = 2  # standard errors that are put down to chance
EXACT_GROUPS = 48  # up to so many each get a solve of their own, which costs at most twice the random probes
MOST_SHARED = 4  # squared sigmas; more would have shown in sigma itself

# The odometry.
ODOMETRY_FREEDOM = 8.0  # of Student's law: near a normal one, but a slip does not bend the whole track
ODOMETRY_SCALE = 0.03  # the relative error that a wheel's size may have
ODOMETRY_WEIGHT = 5  # imagined moves, which hold the noise when the ranges say little of it
LEAST_ODOMETRY = 0.1  # of the stated noise, since ranges cannot see the smallest errors
LOOSE_HEADING = 1e-6  # a precision that even a million steps do not add up to anything
UNRECKONED = 2  # steps of a robot without odometry, as at its two ends; with more, dead reckoning is no start
BENDINGS = 20  # majorization steps that take out its drift, after which the ranges are no longer outliers
# A fit from dead reckoning needs no search unless it shows signs of a fold: this share of outliers, this factor on the
# odometry's noise, or this many successive ranges of a link that are beyond ERROR_CLIP.
STRAY_SHARE = 0.01
STRAINED = 1.2
STRAY_RUN = 5
FAR_FROM_START = 6  # sigmas between a known pose and the fit, beyond which it is reported

# The descent.
ITERATIONS = 10  # of Gauss-Newton; the search descends again after every change
# Tried in turn. Reweighted steps fall short, so the first overshoots; less so with odometry, whose weights hardly vary.
STEP_LENGTHS = (1.5, 0.7, 0.3, 0.1, 0.02), (1.1, 0.5, 0.2, 0.05, 0.01)
TOLERANCE, TOLERANCE_EACH = 1e-3, 2e-5  # a gain in cost, and for each range, that no longer moves a position
DAMPING = 10  # times sigma * range: about the squared step at which a range bends by several sigmas
PROBES = 6  # for a count of k degrees of freedom, to within the root of k / 3
DRAWS, DRAW_BATCHES = 24, 6  # from the posterior: one batch gives a trace, and all a variance to within 12%

# The start in two more dimensions.
STAGES = (1e-4, 50), (3e-3, 25), (0.03, 20), (0.3, 10)  # the spare axes' pull, over the ranges', and its iterations
MOMENTUM_DELAY, MOST_MOMENTUM = 3, 0.9  # Nesterov's n / (n + 3), capped so that it does not ring
STILL, STILL_PERIOD = 0.15, 5  # a stage ends once no node moves by this share of an error; and how often that is asked
HUBER_BOUND = 3  # a range pulls no harder than so many typical errors
LONGEST_WAY = 4  # extents, for nodes that no early range joins
SPARE_SPREAD = 0.1  # of the typical range; at 0, no node would ever leave the plane
RANDOM_SPREAD = 1 / 3  # of the extent, so that a random start lies within it

# Undoing folds.
PAIRS = 6  # of a robot's ranges at a step, whose circles give its other places; some are sure to be free of outliers
INSIDE = 0.9  # a pair is surely within the range limit if it is within this share of it
MOST_MISSING = 0.5  # with more of those missing, they are missing for other reasons, and tell nothing
MISSING_COST = 4  # at most, so that one missing range never outweighs several measured ones
STAYING = 0.5  # the cost that a robot must gain in order to move
UNFOLDINGS, LEAST_MOVE = 5, 2  # rounds, and the sigmas below which the descent would have found it

# The search.
ROUNDS, RESTART = 6, 4  # of learning, and those before the restarts, when the folds show better
MOST_STARTS, WORK = 4, 30_000  # starts while they cost about this many ranges in all, so that a large record has one
PERSEVERANCE = 3  # times that many, while no second start finds the best; that is when folds are hardest to leave
BAND_WORK = 500  # operations of the banded factoring that cost as much as a range
PIECE = 20_000  # the fewest ranges that are worth a thread of their own
STRETCH = 250  # the fewest steps that are unfolded apart from the rest
WORTH_THREADS = 5000  # ranges and states; with fewer, threads would mostly wait for the interpreter
SAME_COST = 1  # a smaller difference is the descent's tolerance
SAME_PLACE = 1 / 2  # sigmas, within which two solutions agree at a step
AS_WELL = 4.0  # a solution whose cost is within this of the best has odds of 1 in 55, and is its rival
AS_WELL_EACH = 0.02  # and for each independent range: the cost of a shared error of a fifth of a sigma
LEVEL_FITS = 1.1  # sigma with the robots at the anchors' one height, over that with free heights, that is as good
NEARLY_PLANE = 0.1  # of the extent: anchors within this of a plane have their mirror solution tried

# Warnings.
NOISIER, MANY_OUTLIERS = 4, 0.3  # sigma may be stated a factor of three too small; beyond these, something is wrong
