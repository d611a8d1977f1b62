# Normal covariates, and a response from a linear model
_target_: gue_sim.distributions.Linear
intercept: 0.0
slopes: [1.0]  # one slope for each covariate
scale: 1.0
df: null  # the degrees of freedom of Student's t noise; null gives normal noise
heteroskedasticity: 0.0  # the noise is multiplied by |last covariate| to this power
quadratic: 0.0  # the response gains this times (last covariate^2 - 1), which makes a linear model wrong
