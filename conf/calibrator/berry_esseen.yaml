# A learning rate for a mean that the Berry-Esseen bound shows to be valid; offline only, and needs a large n
_target_: gue_sim.calibrators.BerryEsseen
variance: null  # null estimates it from the first part of the split sample
third_moment: null  # E|Z - mean|^3; null estimates it from the first part of the split sample
factor: 1.0
