"""The thresholds that several parts of the engine share. One that only a single part needs stands beside that part."""

from __future__ import annotations

from .arrays.reductions import EPS

# What rounding leaves, relative to the terms of a result.
ROW_ULPS = 20.0  # units in the last place that a row's value, or any one residual, may lose
F_ROUNDING = 100 * EPS  # of f, or of its curvature along a step
ROW_ROUNDING = 1e3 * EPS  # of a row that was mapped back to the user's units, or whose terms were only probed
SUM_ROUNDING = 1e-13  # of a sum of some hundred terms, as in a product with a matrix or in its factors
SOLVE_NOISE = 1e-12  # what a solve with those factors leaves in place of a zero

# Curvature, relative to the typical one.
SEMIDEFINITE = 1e-14  # keeps a singular convex matrix positive through rounding
NO_CURVATURE = 1e-12  # less is rounding; so much keeps a Newton direction finite
LEAST_PIVOT = 1e-9  # without pivoting, a smaller one would swamp the rows that it is eliminated from

# The accuracy of a linear solve.
ROUGH_ACCURACY = 1e-6  # where the next step mends the rest; far finer than the thousandth to which a step can cut mu
STEP_ACCURACY = 1e-9  # of a step that may be the last: a decade below the default tol
PROBE_ACCURACY = 1e-10  # of a direction that must keep the rows, or of vectors that nearly cancel
MOST_CG_STEPS = 1000  # about the cost of the factorisation that CG replaces

# Sizes, in the loop's units.
LEAST_SIZE = 1e-3  # given to a variable near zero; steps relative to less would drown in the other variables
NEARLY_HELD = 1e-6  # a row that is off by less is no reason for a stall, and does not distort the multipliers
DUST = 1e-8  # a value so near zero or a bound is what rounding or an earlier solve left there, and tells of no size
HAIR = 1e-100  # no row sees this distance from a bound, and its logarithm and its inverse square are finite

# Progress: the share of an error that is left.
GOOD_PROGRESS = 0.7  # Newton's method leaves less, even at a multiple root
LEAST_PROGRESS = 0.9  # a step that leaves more is creeping
UNDIMINISHED = 0.9  # of f's last change over a stride: a logarithm keeps it up, and an f that levels off does not

# Dense matrices.
SMALL_ORDER = 150  # up to here a full matrix is the cheaper to factorise
LARGEST_DENSE_ORDER = 4000  # a dense factorisation then takes about a second
FILLED = 0.2  # of a matrix's entries; its factors are then full
MOST_INDEX = 2**31 - 1  # what the kernels' index type holds
