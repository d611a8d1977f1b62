# The asymptotic confidence sequence for a mean, as in A/B testing
_target_: gue_sim.procedures.Asymptotic
tightest_at: 100  # the sample size for which the sequence is tuned
warmup: 10  # with fewer observations the set is the whole line
