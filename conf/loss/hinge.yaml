# A linear support vector machine
_target_: gue_sim.losses.Hinge
start: null  # the estimate before any data
focus: -1  # the coordinate that lower, upper, width and estimate describe
standardise: false  # true puts the penalty on standardised covariates, so their origins and units do not matter
