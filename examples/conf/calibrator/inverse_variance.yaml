# The central rate of a normal mean, from the variance so far
_target_: own_parts.inverse_variance
factor: 1.0
