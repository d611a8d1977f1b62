# Confidence sets proved valid at all times, for a quantile, a bounded mean, or a loss with a known range
_target_: gue_sim.procedures.Betting
bounds: null  # the data's known bounds, as [low, high]; for a mean, null uses the distribution's support
