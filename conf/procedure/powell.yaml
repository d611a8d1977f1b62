# The kernel sandwich ellipse, for quantile regression
_target_: gue_sim.procedures.Powell
bandwidth: 1.0  # multiplies the kernel's width
