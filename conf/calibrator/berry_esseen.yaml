# Safe for any mean by the Berry-Esseen bound; offline only, and needs a large n
_target_: gue_sim.calibrators.BerryEsseen
variance: null  # null is the first part's
third_moment: null  # E|Z - mean|^3; null is the first part's
factor: 1.0
