# Exact for a normal mean; offline only
_target_: gue_sim.calibrators.ClosedForm
variance: null  # null is the first part's
factor: 1.0
