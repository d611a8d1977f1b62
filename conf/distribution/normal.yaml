# The normal distribution
_target_: gue_sim.distributions.Normal
loc: 0.0
scale: 1.0
