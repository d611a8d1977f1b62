# Normal covariates with a linear response
_target_: gue_sim.distributions.Linear
intercept: 0.0
slopes: [1.0]  # one for each covariate
scale: 1.0
df: null  # Student's t noise; null is normal
heteroskedasticity: 0.0  # the noise is multiplied by |last covariate| to this power
quadratic: 0.0  # adds this times (last covariate^2 - 1), so that a line is the wrong model
