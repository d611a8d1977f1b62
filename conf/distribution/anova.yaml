# Independent observations, each a mean plus three centred exponential effects
_target_: gue_sim.distributions.Anova
loc: 10.0
variances: [0.1, 0.05, 1.0]  # of the row effect, the column effect and the error
