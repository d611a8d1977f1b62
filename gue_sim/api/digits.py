"""How many digits it takes to print a set."""

import math


def digits_to_tell_apart(lower: float, upper: float) -> int:
    """Six significant digits, or as many as show the distance between two numbers to three."""
    if not 0 < upper - lower < math.inf:
        return 6
    return min(17, max(6, 3 + math.ceil(math.log10(max(abs(lower), abs(upper)) / (upper - lower)))))
