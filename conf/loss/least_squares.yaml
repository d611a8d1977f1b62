# Linear regression by least squares
_target_: gue_sim.losses.LeastSquares
start: null  # the estimate of theta before any data are seen
focus: -1  # the coordinate of theta that the results lower, upper, width and estimate describe; -1 is the last
lower: null  # lower and upper are bounds on theta, and are allowed only if there are no covariates
upper: null
