# The entries of a table, row by row, which share random row and column effects
_target_: gue_sim.distributions.AnovaCrossed
loc: 10.0
variances: [0.1, 0.05, 1.0]  # of the row effect, the column effect and the error
shape: [10, 10]
