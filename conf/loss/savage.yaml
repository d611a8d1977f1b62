# Linear log-odds, by the bounded Savage loss
_target_: gue_sim.losses.Savage
start: null  # the estimate before any data
focus: -1  # the coordinate that lower, upper, width and estimate describe
lower: -10.0  # for every coordinate
upper: 10.0
