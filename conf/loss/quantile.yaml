# The q-quantile
_target_: gue_sim.losses.Quantile
q: 0.5
start: null  # the estimate before any data
lower: null
upper: null
