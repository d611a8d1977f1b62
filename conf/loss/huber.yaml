# Huber's robust regression or location
_target_: gue_sim.losses.Huber
delta: 1.0  # where the loss turns from quadratic to linear, in the units of the response
start: null  # the estimate before any data
focus: -1  # the coordinate that lower, upper, width and estimate describe
lower: null  # bounds on theta, where there are no covariates
upper: null
