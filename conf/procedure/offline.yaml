# The offline GUe, from a split sample
_target_: gue_sim.procedures.Offline
split: 0.5  # the share of the sample that gives the plug-in and the rate
calibrate_on: first  # all chooses the rate from the whole sample, scored observations included, which is invalid
