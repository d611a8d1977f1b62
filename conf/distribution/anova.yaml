# Independent sums of a mean and three centred exponential effects
_target_: gue_sim.distributions.Anova
loc: 10.0
variances: [0.1, 0.05, 1.0]  # row, column, error
