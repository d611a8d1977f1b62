# The best threshold between two classes
_target_: gue_sim.losses.Threshold
estimator: erm  # or class_means
start: null  # the estimate before any data
lower: null
upper: null
