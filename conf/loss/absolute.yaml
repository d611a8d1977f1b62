# The median
_target_: gue_sim.losses.Absolute
start: null  # the estimate before any data
lower: null
upper: null
