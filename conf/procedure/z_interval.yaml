# The z interval, for a known standard deviation
_target_: gue_sim.procedures.ZInterval
sigma: null  # the standard deviation: a number, sample for the sample's, or null for the distribution's
