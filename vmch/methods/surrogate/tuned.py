"""The tuned constants of the surrogate search. docs/model.md explains the search.

Radii and distances are shares of the unit box. A "full step" is what a step of one radius changes in an
output. D is the number of variables.
"""

# Trust-region radius (trust.py). Conn, Gould and Toint's eta1 and eta2 have the values of COBYQA and PRIMA.
MAX_RADIUS = 0.5  # in the maximum norm
MIN_RADIUS = 1e-9
CONVERGED_RADIUS = 0.01  # below it, no predicted decrease means convergence; squared if infeasible
ETA_1 = 0.1  # the ratio of actual to predicted decrease, below which a step is poor
ETA_2 = 0.7  # and above which it is very successful
GAMMA_DEC = 0.5  # the factor on the radius after a poor step
GAMMA_INC = 2.0  # and after a very successful one
MAX_SHRINK = 5  # the radius is divided by no more, however short the poor step was
GEOMETRY_SHRINK = 0.9  # the factor where poor geometry may be to blame
SLOW_SHRINK = 0.85  # with many variables, the factor over 1 / pace poor steps
CRITICALITY_SHRINK = 4  # the divisor where no decrease is predicted
FAILURE_SHRINK = 0.3  # the factor over about D failed evaluations
BOUNDARY_GROWTH = 1.5  # along a hidden constraint, the least radius in lengths of a good step
INTEGER_REACH = 4  # radii: an integer whose next value lies farther is held

# Merit function and acceptance (trust.py)
PENALTY_SAFETY = 1.5  # the penalty parameter is at least so many times the multipliers' sum
MIN_PENALTY = 0.1
MAX_KEPT_PENALTY = 5.0  # of an earlier step's
# Curved constraints make good steps look poor (the Maratos effect), so one that lowers f is accepted above
# this ratio and below this violation, in full steps.
MARATOS_RATIO = -2.0
MARATOS_VIOLATION = 0.5
SLIGHT_VIOLATION = 0.03  # below this one, such a step neither shrinks the radius much, nor grows it
MARGIN_DECAY = 10  # the divisor of the margins where no decrease is predicted

# Geometry (trust.py). A pair holds the radii within which points count, and the least that they must span.
POOR_STEP_GEOMETRY = 4.0, 0.04
FINAL_GEOMETRY = 10.0, 0.03  # where no decrease is predicted
GEOMETRY_REACH = 0.7  # the length of a geometry step, in radii
GEOMETRY_STRIDE = 0.9  # an integer with this share of the direction moves by this share of its stride
GEOMETRY_BALANCE = 0.7  # a side that a bound cuts to less than this share of the other is not taken

# The end of a descent (trust.py)
FINE_FTOL = 1e-6  # the least relative decrease that is worth a step
ROUGH_FTOL = 1e-3  # behind the incumbent
FINEST_FTOL = 1e-11  # when refining the incumbent
BOUNDARY_FTOL = 0.02  # over a window of steps along a hidden constraint
WINDOW = 8, 2  # the steps over which progress is judged: so many, and more for each variable
WINDOW_FTOLS = 10  # the decrease that a window needs
CATCH_UP_WINDOWS = 5  # a descent goes on while this many windows like the last would reach the incumbent
VIOLATION_FACTOR = 0.7  # progress is to multiply the violation by less than this
BOUNDARY_FAILURES = 3  # after more, a descent is taken to follow a hidden constraint
MAX_CONSECUTIVE_FAILURES = 7  # then the centre is in a corner that planes do not describe
CROSSING_STEPS = 4  # beyond D, to get to the good side of a binary constraint

# Feasibility restoration (trust.py, region.py)
RESTORATION_STEPS = 6  # at most, in a row; they begin when the budget has this many left
RESTORATION_INTERVAL = 24, 0.4  # infeasible steps before them: so many, and more for each variable
RESTORATION_REACH = 0.05, 1.0  # the largest violation from which they begin, in full steps; and at the end
RESTORATION_GAIN = 2e-3  # the least relative gain on the best feasible point that is worth them
RESTORATION_MARGIN = 0.3  # a step aims inside by this share of the violation
MIN_RESTORATION_MARGIN = 1e-5  # and at least by this share of a full step, which the subproblem can resolve

# The subproblem (region.py). Steering is the rule of Byrd, Nocedal and Waltz.
FIRST_WEIGHT = 3.0  # of the violation, relative to the objective
MAX_WEIGHT = 100.0
STEERING = 0.7  # a step must be predicted to leave at most this share of the violation
EQUALITY_BAND = 0.8  # the share of the tolerance that a step may use
MAX_SCALED_VIOLATION = 3.0  # in full steps, so that no constraint hides the others
MAX_MARGIN = 0.05  # in full steps
FLATTEST = 0.01  # the least full step of an output, relative to its nearby changes
DAMPING = 0.5  # with many variables a long step is penalised, or every error would send it to a corner
ROUNDING_PENALTY = 10.0  # on the violation, when a step with rounded integers competes with one without
FAR_POINT_DECAY = 1.5  # the power of its distance by which a far point counts less for the geometry

# Its solution by SQP (step.py)
SQP_ITERATIONS = 6  # from a cold start; a warm one gets half as many
MIN_CURVATURE = 1e-4  # DAQP needs a strictly convex objective
SLACK_CURVATURE = 10.0
ACTIVE_CURVATURE = 3.0  # added across the active constraints, relative to the largest second derivative
SQP_FTOL = 0.01  # a further decrease by less than this share of the whole is not worth an iteration
SQP_AGREEMENT = 1e-3  # the iterations also end after a decrease that was predicted to within this share
SQP_VIOLATION = 1e-5  # as a share of the decrease
SQP_BACKTRACK = 3  # the divisor of a rejected step's length

# Radial basis functions (rbf.py, region.py)
CROSS_WEIGHT = 4000.0  # of the quadratic kernels, relative to the cubic one
SQUARE_WEIGHT = 14000.0
FEW_VARIABLES = 15  # up to which a quadratic's cross terms can be learnt within a descent
FIT_POINTS = 6  # for each variable and one more
MAX_FIT_POINTS = 110  # unless 2 D + 2 are more
MIN_SEPARATION = 0.03  # from a nearer point, as a share of the distance from the centre
RESOLUTION = 1000  # points within one part in so many of the radius count as one
MIN_GAP = 30  # points closer than this many times the outputs' precision show only their rounding
EXACT_RIDGE = 1e-11
NOISY_RIDGES = (1e-4, 1e-2, 1.0, 100.0, 1e4)  # regularisation parameters to choose from
POLES = (3.0, 0.3, 0.03)  # distances of a logarithm's pole from the values, in their spreads
WARP_HANDICAP = 0.35  # by how much a warp must lower the mean log error to be preferred to none
WARP_LIFETIME = 0.6  # a warp is kept for this many fits, over the pace

# Leave-one-out cross-validation (selection.py)
MAX_VALIDATED = 60  # of the nearest points, on which the errors of exact values are taken
NEAR = 4  # the choices of a fit's `max_distance`, which is relative to the points' spacing
FAR = 30
ERROR_FLOOR = 0.03  # added to each relative error, since a smaller one hardly limits a step
MIN_ERROR_GAIN = 0.9  # distant points, or the other scales, must multiply the mean error by less than this

# The unit box and the training set (unit_box.py, training.py)
MIN_LOG_RATIO = 8.0  # of a positive variable's bounds, from which it may get a log scale
MAX_UNEVENNESS = 30.0  # the ratio of the widest gap between listed values to the narrowest
CATEGORY_DISTANCE = 0.5  # between two values of a categorical variable
CELLS = 20  # along each variable: the points in one cell count as one for the initial design
MAX_BLIND = 20  # points for each variable on one plateau, after which descents are tried all the same
MIN_POINTS_FOR_BINARY = 6  # before a constraint with two distinct values counts as binary

# Hidden and binary constraints (hidden_constraints.py)
PLANE_DISTANCE = 6.0  # of the points that count, in radii times the square root of D
PLANE_NEIGHBOURS = 12  # points that count, for each variable
MAX_PLANES = 4  # for each constraint
SEPARATED_SHARES = ((1, 1), (0.6, 0.6), (1, 0.3), (0.3, 0.3), (1, 0))  # of the good and the bad points

# Restarts (restarts.py). Each probability is given that no earlier kind was chosen.
WIDE_RADIUS = 0.4  # at a random start
NEAR_RADIUS = 0.1  # at one that is known to be good
P_RELAXED = 0.3  # ignoring binary constraints; the first such restart is certain, and is from the incumbent
P_INTEGER_NEIGHBOUR = 0.6  # a neighbour of the incumbent's integers
P_WIDE_RESTART = 0.4  # the incumbent with a wide radius, if there are hidden or binary constraints
P_REFINE = 0.15  # the incumbent, for its last digits
P_PERTURB = 0.45  # a point near the incumbent; the rest are distant points
P_LINEAR_SCALE = 0.4  # that a descent begins without logarithms of the variables
WIDE_RESTART_DECADES = -1.5, -0.7  # the range of its radius
REFINE_DECADES = -3, -0.5
LAST_DECADES = -2.5, -1.5  # for the last evaluations, which go to the incumbent
MIN_DESCENT = 2  # they are fewer than so many for each variable
LAST_SHARE = 10  # and than one in so many of those spent
LAST_TRIES = 3  # iterations without a new point, after which they go elsewhere
SUCCESS_MEMORY = 3  # starts, over which their failures are averaged
INDEPENDENT_BELOW = 10  # known points: with more, the first descent is no independent start
MIN_ADVANTAGE = 0.01  # the relative lead that makes a point worth restoring to its binary constraints
MAX_PROMISING = 12  # of this many such points, one that violates the fewest is tried
RESTORATION_DECAY = 0.6  # each attempt multiplies the probability of another by this
NEAR_MISS_ADVANTAGE = 0.05  # the relative lead in f of an end that rounding has left infeasible
NEAR_MISS_TRIES = 10  # its neighbours to evaluate

# Start points (starts.py)
CANDIDATES = 5  # random points from which a distant start is chosen
PERTURB_DECADES = -1.5, -0.6  # the range of a perturbation's standard deviation
P_REDRAW = 0.5, 0.3  # that it draws some variables anew, and then each of them
POLL_STEPS = 0.1, 0.5
CROSSING_LENGTHS = (0.2, 0.45), (0.45, 0.9)  # the least and the most of two steps, in distances to a bound
CROSSING_RIDGE = 0.1  # of the linear fits that order those steps
CROSSING_COST = 0.05  # added to each one's loss in the rank of f
CROSSING_SCATTER = 0.5  # of the logarithm of each one's worth
P_CATEGORY = 0.7  # that a neighbour has another category, and not other integers
P_INTEGER_STEPS = 1.0, 0.6, 0.3  # that it has a first, second and third step
MAX_MIXED_NEIGHBOURS = 12  # compared on the surrogates, with real variables
MAX_INTEGER_NEIGHBOURS = 150  # and without
MIXED_PENALTY = 3.0  # on their violation, which only real variables can mend later
INTEGER_PENALTY = 30.0
NEIGHBOUR_RADIUS = 0.2  # of the region in which they are compared

# The end of the search (restarts.py, run.py)
RETURN_TOLERANCE = 1e-4  # the relative gain in f from which an end is a new incumbent
RETURN_GAP = 1e-3  # and the loss up to which it has returned to the old one
MIN_STAGNATION = 40  # evaluations for each variable without a new incumbent, before the run may converge
MAX_IDLE = 300  # iterations in a row that find no new point

# Several evaluations at once (run.py, descent.py)
LEADING_SHARE = 0.75  # of the width, for a descent that beats the incumbent
STALL_BATCHES = 2  # without a clear gain, after which it gets one evaluation at a time
CLEAR_GAIN = 0.01  # the relative decrease in f that counts as one
# Its steps beside a pending one, in turn: a factor on the radius, and a margin in full steps.
EXTRA_STEPS = ((1.0, 0.003), (2.0, 0.003), (0.4, 0.03), (4.0, 0.01), (1.0, 0.03), (0.15, 0.01))
PENDING_SEPARATION = 0.25  # in step lengths: a point nearer to a pending one would tell nothing new
DISPLACEMENT = 0.3  # such a point is moved by this many step lengths
DISPLACEMENTS = 30  # random directions, among which the surrogates choose
RESULTS_PER_STEP = 3  # results that count as one step when progress is checked
OVERLAP_SHRINK = 0.8  # the least that one of several rejected steps leaves of the radius

# Batches from points that others chose (chooser.py)
MIN_SPACING = 1e-6  # the least first radius
MIN_NOISY_SPACING = 0.1  # within less, noise hides every slope
MAX_REPEATS = 30  # proposals in a row that are known or pending, after which a distant point is chosen
DISTANT_CANDIDATES = (5, 200, 7000)  # for such a point; the later ones find the last integer combinations
