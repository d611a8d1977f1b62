# Student's t distribution
_target_: gue_sim.distributions.StudentT
df: 3.0
