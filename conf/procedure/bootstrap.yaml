# The bootstrap confidence interval, or an ellipse for a vector parameter
_target_: gue_sim.procedures.Bootstrap
draws: 1000
closed: true  # false makes the interval open, so that it excludes its ends
coordinates: null  # the coordinates of theta that the ellipse covers; null is all of them
