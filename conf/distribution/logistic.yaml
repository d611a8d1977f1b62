# Normal covariates with a logistic label
_target_: gue_sim.distributions.Logistic
intercept: 0.0
slopes: [1.0]  # one for each covariate
