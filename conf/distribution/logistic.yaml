# Normal covariates, and a binary label from a logistic model
_target_: gue_sim.distributions.Logistic
intercept: 0.0
slopes: [1.0]  # one slope for each covariate
