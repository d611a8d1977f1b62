# The offline GUe, from a split sample
_target_: gue_sim.procedures.Offline
split: 0.5  # the share of the sample that gives the plug-in and the rate
