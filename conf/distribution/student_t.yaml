# Student's t
_target_: gue_sim.distributions.StudentT
df: 3.0
