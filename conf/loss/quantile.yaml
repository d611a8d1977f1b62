# The pinball loss, which estimates the q-quantile
_target_: gue_sim.losses.Quantile
q: 0.5
start: null  # the estimate of theta before any data are seen
lower: null
upper: null
