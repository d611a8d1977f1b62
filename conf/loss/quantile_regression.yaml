# A linear conditional q-quantile
_target_: gue_sim.losses.QuantileRegression
q: 0.5
start: null  # the estimate before any data
focus: -1  # the coordinate that lower, upper, width and estimate describe
