# R-SafeBayes, among the rates 1, 1/2, ..., 1/16
_target_: gue_sim.calibrators.SafeBayes
bounds: null  # [low, high] of the prior; null is the loss's
points: 41  # a coordinate
timing: inclusive  # or predictable
factor: 1.0
