# Sets proved to hold at all times, for a quantile, a bounded mean, or a loss with a known range
_target_: gue_sim.procedures.Betting
bounds: null  # low, high of the data; for a mean, null is the distribution's support
