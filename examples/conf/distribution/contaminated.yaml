# A standard normal, of which a share is five times as wide
_target_: own_parts.contaminated
share: 0.1
truth: 0.0  # by symmetry; null estimates it
