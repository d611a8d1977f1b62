# Stop once the classical confidence interval excludes null_value
_target_: gue_sim.stopping.Reject
null_value: 0.0  # null uses the true value
least: 1  # never stop before this many observations, or this many of each class if there are two classes
