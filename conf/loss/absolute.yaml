# The absolute error, which estimates the median
_target_: gue_sim.losses.Absolute
start: null  # the estimate of theta before any data are seen
lower: null
upper: null
