"""Chooses how many digits to print for the ends of an interval."""

import math


def digits_to_tell_apart(lower: float, upper: float) -> int:
    """Return the significant digits, from 6 to 17, that show the difference between the ends to three digits."""
    if not 0 < upper - lower < math.inf:
        return 6
    return min(17, max(6, 3 + math.ceil(math.log10(max(abs(lower), abs(upper)) / (upper - lower)))))
