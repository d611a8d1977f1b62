# The learning rate 1 / (2 * variance), with the variance of the observations so far
_target_: own_parts.inverse_variance
factor: 1.0
