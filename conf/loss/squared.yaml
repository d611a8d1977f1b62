# The mean
_target_: gue_sim.losses.Squared
start: null  # the estimate before any data
lower: null
upper: null
