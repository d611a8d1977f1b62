# The learning rate that R-SafeBayes chooses from 1, 1/2, ..., 1/16
_target_: gue_sim.calibrators.SafeBayes
bounds: null  # the prior's range, as [low, high]; null uses the loss's bounds on theta
points: 41  # the number of grid points for each coordinate of theta, on which the posterior is integrated
timing: inclusive  # inclusive lets an observation's rate depend on that observation; predictable uses only earlier ones
factor: 1.0
