# Like bootstrap, but resampling from a fitted parametric family (the paper's Algorithm 2)
_target_: gue_sim.calibrators.Parametric
family: norm  # the name of a distribution in scipy.stats
known: {}  # the family's parameters that are fixed rather than fitted, with their values
draws: 100
grid: [0, 1, 101]  # the candidate rates, as lowest, highest and count. The highest affects coverage: see docs/method.md
timing: inclusive  # inclusive lets an observation's rate depend on that observation; predictable uses only earlier ones
dense: 100  # the online GUe chooses a new rate after each observation until it has this many
growth: 0.25  # beyond `dense` observations, it chooses a new rate whenever the sample has grown by this share
factor: 1.0
