# Student's t interval
_target_: gue_sim.procedures.TInterval
