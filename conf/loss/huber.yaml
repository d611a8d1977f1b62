# Huber's loss, for robust regression or a robust estimate of location
_target_: gue_sim.losses.Huber
delta: 1.0  # where the loss turns from quadratic to linear, in the units of the response
start: null  # the estimate of theta before any data are seen
focus: -1  # the coordinate of theta that the results lower, upper, width and estimate describe; -1 is the last
lower: null  # lower and upper are bounds on theta, and are allowed only if there are no covariates
upper: null
