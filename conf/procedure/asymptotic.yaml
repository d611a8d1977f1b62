# The asymptotic confidence sequence for a mean, as in A/B testing
_target_: gue_sim.procedures.Asymptotic
tightest_at: 100  # the number of observations for which it is tuned
warmup: 10  # with fewer observations the set is the whole line
