# The lognormal distribution, whose logarithm is N(0, sigma^2)
_target_: gue_sim.distributions.Lognormal
sigma: 1.0
