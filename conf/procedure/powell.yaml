# Powell's confidence ellipse for quantile regression, from a kernel sandwich covariance
_target_: gue_sim.procedures.Powell
bandwidth: 1.0  # multiplies the kernel's width
