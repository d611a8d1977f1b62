# A table with shared row and column effects, read by rows
_target_: gue_sim.distributions.AnovaCrossed
loc: 10.0
variances: [0.1, 0.05, 1.0]  # row, column, error
shape: [10, 10]
