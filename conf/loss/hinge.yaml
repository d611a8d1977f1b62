# The hinge loss, which fits a linear support vector machine
_target_: gue_sim.losses.Hinge
start: null  # the estimate of theta before any data are seen
focus: -1  # the coordinate of theta that the results lower, upper, width and estimate describe; -1 is the last
standardise: false  # true puts the penalty on standardised covariates, so their origins and units do not matter
