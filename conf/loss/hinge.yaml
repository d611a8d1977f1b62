# A linear support vector machine
_target_: gue_sim.losses.Hinge
start: null  # the estimate before any data
focus: -1  # the coordinate that lower, upper, width and estimate describe
