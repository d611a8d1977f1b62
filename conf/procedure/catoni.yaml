# The Catoni-style confidence sequence, for a mean with known variance
_target_: gue_sim.procedures.Catoni
variance: null  # null is the distribution's own
standardise: false  # true divides the first bets by the sd, so that the sets follow the data's unit
