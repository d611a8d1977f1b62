# Stop once the sum of squared observations or covariates exceeds a limit
_target_: gue_sim.stopping.SumOfSquares
limit: 10.0
