# The bounded Savage loss, which fits a linear classifier
_target_: gue_sim.losses.Savage
start: null  # the estimate of theta before any data are seen
focus: -1  # the coordinate of theta that the results lower, upper, width and estimate describe; -1 is the last
lower: -10.0  # lower and upper are bounds on every coordinate of theta
upper: 10.0
