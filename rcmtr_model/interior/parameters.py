"""The constants of the interior-point method. A symbol is that of Waechter and Biegler (2006), where they have one.

The inertia correction keeps its own in kkt/inertia_correction.py, and the time step in time_step.py.
"""

# The time step.
FIRST_TIME_STEP = 1e3  # dt_0: nearly a full step, since the bounds already damp the first ones
RESTORATION_TIME_STEP = 1e2  # dt_0 of restoration, which starts where full steps have just failed
NONLINEAR_SIGMA = 0.01  # of the usual sigma: nonlinear rows hold most directions, and damping those distorts y

# Fraction to the boundary.
TAU_MIN = 0.995  # tau_min: a step may always use this share of each bound slack and each z
TAU_MARGIN = 1e-6  # 1 - tau_max: what a step must leave of them, however small mu is
NEARLY_FULL = 0.9  # of the longest step; from here z takes its own full length, and not the primal one

# The accuracy of the KKT solves.
PREDICTOR_ACCURACY = 1e-2  # the affine step only sets targets
CG_ACCURACY = 3e-5  # the finest for CG: each digit costs iterations, and the next step corrects the rest

# Mehrotra's predictor and Gondzio's correctors.
CENTRING_POWER = 3.0  # mu = sigma * average, with sigma = (average after the affine step / average)^3
LEAST_CENTRING = 1e-3  # of that quotient, which rounding could make zero
MU_MIN = 1e-200  # mu / s and mu / z stay within the range of floats
SLOW_FALL = 0.05  # of the average s z; where a full affine step leaves more, some bounds are weakly active
EXTRAPOLATED_MU = 0.1  # of Mehrotra's mu, which expects that slow fall to go on
CORRECTORS = 2  # K: the most of Gondzio's in one step, since each costs a solve
LONG_ENOUGH = 0.5  # a longer step gets no corrector
AMBITION = 1.5  # a corrector aims at this multiple of the step's length
HEAD_START = 0.2  # plus this
WORTHWHILE = 1.1  # the least gain in length that repays a corrector
OUTLIER = 10.0  # beta_max = 1 / beta_min: a corrector pulls back the products s z further than this factor from mu

# The monotone update of mu.
KAPPA_EPSILON = 2.0  # kappa_epsilon: a barrier problem is solved when its Newton decrement is below this * mu per bound
KAPPA_MU = 0.2  # kappa_mu: the slowest cut of mu; Ipopt's
THETA_MU = 0.25  # theta_mu - 1: later cuts are (mu / mu_0)^this, which makes the fall superlinear
FASTEST_CUT = 1e-3  # after a faster cut, the last solution is no good start for the next barrier problem
KAPPA_SIGMA = 1e8  # kappa_Sigma: z stays within this factor of mu / s, or the KKT matrix misleads
DECREMENT_STEP = 0.5  # only after a longer step does the Newton decrement describe the new point

# The choice between the two, and rises of mu.
FREE_PATIENCE = 12  # fruitless steps; Mehrotra's rule converges in about as many when it works
MONOTONE_PATIENCE = 30  # fruitless steps; more, since the monotone update is the last resort
ERROR_MEMORY = 8  # l_max: Mehrotra's rule has failed when the KKT error tops that of so many steps before
MONOTONE_SHARE = 0.8  # of the average s z: the mu that is then held; Ipopt's
LEAST_PROGRESS_MU = 1e-60  # of mu_0; a mu that falls further is no progress
DRIFT_STEPS = 3  # so many steps show that f has come to rest under a held mu
SECANT_MU = 1e-3  # of the dual residual, in the units of mu: the least mu while the Hessian is from secants
NONCONVEX = 1e-3  # from this delta_w on the least mu is the whole dual residual; a smaller one hardly changes the step
BLOCKED = 0.2  # a step that the bounds cut to this length is blocked
FAR_ABOVE = 5.0  # if it promised more than so many mu for each bound
JAM_STEPS = 2  # so many blocked steps in a row raise mu
JAM_MU = 10.0  # to this multiple of what was promised for each bound
MOST_GROWTH = 1e3  # but by no more than this factor

# The filter, and acceptance under nonlinear rows.
THETA_MIN = 1e-4  # theta_min, in shares of the size of x: below it the switching condition can hold; Ipopt's
GAMMA_THETA = 1e-5  # gamma_theta: how much lower than an earlier violation counts as lower; Ipopt's
LEAST_GAIN = 1e-8  # of f, as the default tol: where the best f is only approached, less excuses no step off the rows

# Second-order correction.
GOOD_RATIO = 0.25  # a trial point with a smaller ratio would shorten the time step, so it is corrected
P_MAX = 4  # p^max: the most corrections of one trial point; Ipopt's
KAPPA_SOC = 0.9  # kappa_soc: they go on while each leaves less than this share of the error

# delta_c of the nonlinear rows, over the typical curvature.
LEAST_DELTA_C = 1e-14  # only keeps a singular matrix factorisable
MOST_DEPENDENT_DELTA_C = 1e-4  # for dependent rows; it falls with the violation, as in stabilised SQP
LEAST_DEPENDENT_DELTA_C = 1e-10  # but not below this
UNMET = 1e-3  # of the primal residual: rows that a step leaves so far unmet are dependent
STEP_ERROR = 1e-6  # of a step: nor does this, which even independent rows yield under the large y of a fine grid
DEPENDENCY_SHARE = 1e-5  # of a random right side; at the solution, rows that leave more of it unmet are dependent

# Least-squares multipliers.
LEAST_SQUARES_DELTA_C = 1e-8  # the rows may be dependent
GRID_SHARE = 0.1  # delta_c stays below (this / m)^2, since a chain of m differences has singular values down to 1 / m
LEAST_SQUARES_ACCURACY = 1e-4  # they are only a start
Y_MAX = 1e3  # lambda_max, in multiples of the gradient: larger ones come from nearly dependent rows; Ipopt's

# Restoration.
ILL_POSED = 1e-3  # it begins when the time step falls below this
SHORT_STEP = 0.05  # or when steps shorter than this
SHORT_STEPS = 4  # come so many times in a row
KAPPA_RESTO = 0.5  # kappa_resto: it ends at this share of the least violation at which it has begun
RESTORATION_MU = 0.3  # of theta^2, shared among the bounds, so that the barrier fades as the rows are met
MOST_RESTORATION_Z = 10.0  # times theta, which bounds the slopes of theta^2 / 2 and so any true z
MET = 1e-9  # of the size of x; a linear row that holds so closely is kept exactly
GAUSS_NEWTON_RATE = 0.8  # while each step leaves less of the violation, the rows' own curvature is not needed
STATIONARY = 1e-6  # of theta^2: a first-order gain below it makes the violation stationary
SAME_VALLEY = 1e-2  # the same for a nearby start that has come back to the least theta, within this share
CREEPING_STEPS = 50  # so many steps
CREEPING = 0.99  # that leave this share of the violation will not reach the rows
PERTURBATIONS = 1.0, 0.3, 0.03  # of each variable's size: how far from the least infeasible point to try again
PERTURBATION_ROOM = 0.1  # of that distance, and of a variable's range: what such a point keeps from the bounds

# Termination.
NEAR = 1e-6  # of mu_0 or of f's variation; with a larger average s z the stopping rule cannot pass, and is not run
QUADRATIC_PATIENCE = 4  # idle steps before rounding is blamed, for a quadratic f
LINEAR_ROWS_PATIENCE = 12  # for any other f, where a trace amount gains one digit a step
NONLINEAR_ROWS_PATIENCE = 2  # under nonlinear rows, whose last steps converge quadratically
SETTLED_MOVE = 1e-3  # of the size of x; after a shorter step, the last inertia still holds at the new point
RESIDUAL_STEPS = 12  # over so many steps, feasible linear rows
RESIDUAL_LEFT = 0.8  # leave less than this share of their residual
RESIDUAL_NOISE = 1e-10  # of the rows' size; a smaller residual raises no suspicion of infeasibility
X_SHARE = 1e-2  # of the largest variable, which counts toward that size
TARGET_SHARE = 0.1  # and of the largest right side
ESCAPE_MU = 1e-3  # of the fall of f from a saddle; a larger mu could pull the point back there
ESCAPE_SLACK = 1e-3  # of the unit; bounds nearer than this are active, and keep their z
Y_WILD = 1e5  # times the gradient; such multipliers
DEGENERATE_STEPS = 2  # in so many steps mean rows without an interior, which suit the penalty method
NEAR_ROWS = 1e-3  # of the first violation; further off they come from blocked steps, which restoration mends
NEWTON_RATE = 0.1  # and a step that leaves less of the violation shows that the rows are regular after all
FORCES_SHARE = 1e-2  # of the gradient: what each bound may add to it in that test, which matters from 100 bounds on

# The initial point.
BOUND_PUSHES = 1e-2, 1e-4, 1e-6, 1e-10  # kappa_1, in shares of the size: Ipopt's, then less for smaller variables
GENTLE = 0.1  # of f; a push that changes it by more is too long for some variable
OFF_KINK = 1e-4  # of the size: within any valley, yet far enough from a kink for a usable Hessian
WIDTH_SHARE = 0.25  # kappa_2: the most of a variable's range that a push from one bound may take
FAR_BOUND = 1e4  # times the problem's size; the middle of a wider range is no sensible start
MIRROR = 1.5  # Mehrotra's: a start moves inside by this multiple of how far it was outside
CONVEX_PUSH = 0.1  # of the mean size: the least such move for a convex quadratic
LEAST_Z = 0.1  # of the slopes, so that every bound can still become active
MOST_PRODUCT = 100  # times the median s z; a far bound would otherwise dominate the average
LIGHT_MU = 0.01  # of the typical gain of f: a mu that cannot push the start out of its valley
NEARLY_CONVEX = 1e-6  # negative curvature below this share is rounding in the data
NONLINEAR_PUSH = 0.1  # of its size and its range: how far a start on a bound moves in, under nonlinear rows
BOUNDS_PER_SLOPE = 10.0  # times the square of the number of f's variables; more bounds lower the first mu in proportion
FARTHEST = 10.0  # times the median size; a bound further off gets a z that is less in proportion

# A warm start.
WAS_ACTIVE = 1e-5  # of its size; an earlier solution so close to a bound rested on it
UNCHANGED = 1e-10  # of its size; after a smaller change the earlier solution stands as it is
BACK_OFF = 0.1  # of the change: how far it backs off its bounds, so that the active set can move
LEAST_BACK_OFF = 1e-12  # of its size
