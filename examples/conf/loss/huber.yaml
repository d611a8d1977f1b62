# Huber's robust location
_target_: own_parts.huber
delta: 1.0
start: null
