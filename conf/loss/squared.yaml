# The squared error, which estimates the mean
_target_: gue_sim.losses.Squared
start: null  # the estimate of theta before any data are seen
lower: null
upper: null
