# An estimate of the largest learning rate that the central condition allows; needs no grid of candidates
_target_: gue_sim.calibrators.Central
factor: 0.5
warmup: 10  # the rate is 0 until this many observations have been seen
draws: 30
dense: 1000  # the online GUe chooses a new rate after each observation until it has this many
growth: 0.05  # beyond `dense` observations, it chooses a new rate whenever the sample has grown by this share
