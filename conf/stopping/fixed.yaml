# Take exactly n observations
_target_: gue_sim.stopping.Fixed
