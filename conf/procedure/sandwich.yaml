# The Wald interval with a robust standard error, for a smooth loss
_target_: gue_sim.procedures.Sandwich
