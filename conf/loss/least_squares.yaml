# Linear regression
_target_: gue_sim.losses.LeastSquares
start: null  # the estimate before any data
focus: -1  # the coordinate that lower, upper, width and estimate describe
lower: null  # bounds on theta, where there are no covariates
upper: null
