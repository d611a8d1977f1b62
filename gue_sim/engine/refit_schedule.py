"""The sample sizes at which the online GUe refits its estimate.

The first size is 1. Each later one exceeds the one before it by the share `growth`, rounded up, and by at least 1. So
a growth of 0 gives every size, and no size depends on how long the sample will be.
"""

import math
import numbers

from gue_sim.errors import BadInput


def check_refit_growth(growth: object) -> float:
    """Return the setting `refit_growth` as a float, or raise BadInput if it is not a number from 0 to 1."""
    if isinstance(growth, bool) or not isinstance(growth, numbers.Real) or not 0 <= float(growth) <= 1:
        raise BadInput(
            f"refit_growth={growth} is not a number from 0 to 1. To refit whenever the sample has grown by 10%, use "
            "refit_growth=0.1."
        )
    return float(growth)


def next_size(size: int, growth: float) -> int:
    """Return the least sample size that is larger than `size` by at least the share `growth`."""
    return max(size + 1, math.ceil(size * (1 + growth) - 1e-9))


def first_refit_from(size: int, growth: float) -> int:
    """Return the least size of the schedule that is at least `size`."""
    found = 1 if growth else size
    while found < size:
        found = next_size(found, growth)
    return found
