# The Catoni-style confidence sequence, for a mean with known variance
_target_: gue_sim.procedures.Catoni
variance: null  # null is the distribution's own
