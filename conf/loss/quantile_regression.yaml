# Linear regression for the q-quantile
_target_: gue_sim.losses.QuantileRegression
q: 0.5
start: null  # the estimate of theta before any data are seen
focus: -1  # the coordinate of theta that the results lower, upper, width and estimate describe; -1 is the last
