"""Constants that a kernel shares with the numpy code that it must agree with. This module does not import numba."""

from gue_sim.core.rounding import CANCELLED

EXPECTILE, HUBER, LOGISTIC, SQUARE, QUANTILE = range(5)
"""The codes by which a regression loss tells a kernel which function of the residual to apply."""

WHOLE_NUMBER_TOLERANCE = 1e-14
"""For the q-quantile of n points, n q counts as a whole number if its relative distance from one is at most this."""
TIED_SHARE_OF_RANGE = 1e-12
"""Observations closer than this share of the sample's range are tied, so no threshold passes between them."""
LLOYD_ITERATIONS = 100
"""The most iterations in one run of k-means."""
SAVAGE_ITERATIONS = 60
"""The most steps in one local search for the Savage estimate."""
SAVAGE_TOLERANCE = 1e-10
"""The search for the Savage estimate stops when a step changes the summed loss by no more than this."""

L1_TIE_BREAK = 1e-6
"""The relative size of the L1 penalty that picks one of several minimisers of a piecewise-linear loss."""
HUBER_TIE_BREAK = 1e-8
"""The relative size of the ridge penalty that picks one of several minimisers of the Huber loss."""

CONSTANT_COLUMN = CANCELLED / 4
"""A covariate counts as constant if its standard deviation is at most this share of the size of its mean."""
COLLINEAR = 1e-12
"""Standardised covariates count as collinear if a combination of them, of length 1, has at most this variance."""
SINGULAR = 1e-11
"""A Hessian counts as singular if its smallest eigenvalue is at most this share of its trace."""
SUM_ROUNDING = 1e-14
"""The rounding error allowed in a gradient, as a share of the summed sizes of its terms."""
RESIDUAL_ROUNDING = 4e-16
"""The rounding error allowed in a residual, as a share of the summed sizes of its terms."""
VANISHED_SLOPE = 1e-17
"""A loss that levels off, such as the logistic, counts as flat once its mean slope is this small."""
