# Linear regression for the q-expectile
_target_: gue_sim.losses.Expectile
q: 0.5
start: null  # the estimate of theta before any data are seen
focus: -1  # the coordinate of theta that the results lower, upper, width and estimate describe; -1 is the last
lower: null  # lower and upper are bounds on theta, and are allowed only if there are no covariates
upper: null
