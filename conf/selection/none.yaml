# Keep everything
_target_: gue_sim.selection.Selection
