# Student's interval
_target_: gue_sim.procedures.TInterval
