# Keep every sample and every observation
_target_: gue_sim.selection.Selection
