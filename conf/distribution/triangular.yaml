# The triangular distribution
_target_: gue_sim.distributions.Triangular
left: 0.0
mode: 1.0
right: 2.0
