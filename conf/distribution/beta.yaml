# The Beta(a, b) distribution
_target_: gue_sim.distributions.Beta
a: 5.0
b: 2.0
