# The learning rate that gives exact coverage for a normal mean; offline only
_target_: gue_sim.calibrators.ClosedForm
variance: null  # null estimates it from the first part of the split sample
factor: 1.0
