# The central rate, held back while few observations carry the spread; safer on skewed data
_target_: gue_sim.calibrators.Guarded
factor: 0.5
warmup: 10  # observations with rate 0
draws: 30
dense: 100  # online, calibrate on each prefix up to this size,
growth: 0.05  # and then whenever the sample has grown by this share
