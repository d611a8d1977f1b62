# Standard normal draws, of which a share are multiplied by five
_target_: own_parts.contaminated
share: 0.1
truth: 0.0  # the true value, which is 0 by symmetry; null would estimate it by simulation
