# Stop once the standard error is small
_target_: own_parts.precise_enough
error: 0.4
