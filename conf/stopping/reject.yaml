# Stop once the classical interval excludes a value
_target_: gue_sim.stopping.Reject
null_value: 0.0  # null is the truth
least: 1  # observations to wait for, of each class if there are two
