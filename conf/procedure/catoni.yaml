# The Catoni-style confidence sequence, for a mean with known variance
_target_: gue_sim.procedures.Catoni
variance: null  # null uses the distribution's true variance
standardise: false  # true divides the first bets by the standard deviation, so that the sets rescale with the data
