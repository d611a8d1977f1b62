# An estimate of the largest rate that the central condition allows; needs no grid
_target_: gue_sim.calibrators.Central
factor: 0.5
warmup: 10  # observations with rate 0
draws: 30
dense: 1000  # online, calibrate on each prefix up to this size,
growth: 0.05  # and then whenever the sample has grown by this share
