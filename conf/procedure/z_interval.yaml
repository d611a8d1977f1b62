# The normal interval, with known sigma
_target_: gue_sim.procedures.ZInterval
sigma: null  # a number, or sample; null is the distribution's own
