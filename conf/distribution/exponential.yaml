# The exponential distribution, shifted to start at loc
_target_: gue_sim.distributions.Exponential
loc: 0.0
scale: 1.0
