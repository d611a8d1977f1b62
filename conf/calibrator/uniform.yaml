# Each learning rate is drawn at random, uniformly between low and high
_target_: gue_sim.calibrators.Uniform
low: 0.0
high: 1.0
factor: 1.0
