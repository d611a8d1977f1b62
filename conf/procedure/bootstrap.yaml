# The bootstrap interval or ellipse
_target_: gue_sim.procedures.Bootstrap
draws: 1000
closed: true  # false leaves out an interval's ends
coordinates: null  # restricts an ellipse to some of theta
