# The offline GUe, which splits the sample in two and gives one confidence set
_target_: gue_sim.procedures.Offline
split: 0.5  # the share of the sample in the first part, which gives the estimate of theta and the learning rate
calibrate_on: first  # first chooses the rate from the first part; all uses the whole sample, which is invalid
