"""Kernels that update the log of the GUe-value G as a fit takes more rows, for the squared and quantile losses.

The `add_...` kernels take new observations x, the estimates t from before each, and their learning rates. An
observation that has no estimate yet gets weight 0. Values are measured from an `anchor`, the first estimate that is
used with a positive rate, so that data far from 0 keep their digits.

A "run" is a sorted array of observations with their weights. A sample is held as a `long` and a `short` run (see
two_runs.py), and `first` and `second` are their tables from `slopes_and_values`.
"""

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.engine.kernels.common import clip, kernel, routine
from gue_sim.engine.kernels.two_runs import select

SLOPE, VALUE = 0, 1


@kernel
def add_squares(
    x: Array, t: Array, rates: Array, anchor: float, mass: float, centre: float, least: float
) -> tuple[float, float, float, float]:
    """Add the terms w [(theta - x)^2 - (t - x)^2] to log G = least + mass (theta - anchor - centre)^2.

    Return the new anchor, mass, centre and least.
    """
    for i, w in enumerate(rates):
        if np.isnan(t[i]):
            continue
        least -= w * (x[i] - t[i]) ** 2
        if w > 0:
            anchor = anchor if mass > 0 else t[i]
            step, share = x[i] - anchor - centre, w / (mass + w)
            least += mass * share * step**2
            mass, centre = mass + w, centre + share * step
    return anchor, mass, centre, least


@kernel
def add_absolutes(
    x: Array, t: Array, rates: Array, anchor: float, at_anchor: float, below: float, above: float
) -> tuple[Array, float, float]:
    """Add the quantile loss's terms for new observations to `at_anchor`, which is log G at the anchor.

    Return the observations and their weights as rows of an array (2, count), then the anchor, and log G there.
    """
    rows = np.zeros((2, len(x)))
    for i, w in enumerate(rates):
        rows[0, i] = x[i]
        if w > 0 and not np.isnan(t[i]):
            rows[1, i], anchor = w, t[i] if np.isnan(anchor) else anchor
            near = clip(x[i], min(anchor, t[i]), max(anchor, t[i]))  # the difference is constant beyond both
            new, old = near - anchor, near - t[i]
            at_anchor += w * (max(below * new, above * new) - max(below * old, above * old))
    return rows, anchor, at_anchor


@kernel
def slopes_and_values(run: Array, anchor: float, below: float, above: float) -> Array:
    """Tabulate the weighted quantile loss of a sorted run (2, m) of observations and weights, as (2, m + 1).

    Row SLOPE holds the slope just left of each observation. Row VALUE holds the loss there minus the loss at the
    anchor. The values are summed outwards from the anchor, so that an outlier does not spoil the others.
    """
    x, m = run[0], run.shape[1]
    table, passed = np.zeros((2, m + 1)), 0.0
    slope, value = table[SLOPE], table[VALUE]
    for j in range(m):
        passed += run[1, j]
        slope[j + 1] = passed
    for j in range(m + 1):
        slope[j] = (above - below) * slope[j] - above * passed
    middle = np.searchsorted(x, anchor)
    summed, at = 0.0, anchor
    for j in range(middle, m):
        summed, at = summed + slope[j] * (x[j] - at), x[j]
        value[j] = summed
    summed, at = 0.0, anchor
    for j in range(middle - 1, -1, -1):
        summed, at = summed + slope[j + 1] * (x[j] - at), x[j]
        value[j] = summed
    return table


@routine
def _value(x: Array, table: Array, anchor: float, theta: float) -> float:
    """Return a run's weighted loss at theta minus that at the anchor, from its observations x and its table."""
    j = np.searchsorted(x, theta)
    knot = j - 1 if theta > anchor else j  # the nearest observation on the anchor's side of theta
    if 0 <= knot < len(x) and (x[knot] >= anchor) == (theta > anchor):
        return table[VALUE, knot] + table[SLOPE, j] * (theta - x[knot])
    return table[SLOPE, j] * (theta - anchor)


@routine
def _minimiser(long: Array, short: Array, first: Array, second: Array) -> int:
    """Return the rank of the observation at which log G is least, for two sorted runs and their tables."""
    low, high = 0, len(long) + len(short) - 1
    while low < high:
        middle = (low + high) // 2
        x = select(long, short, middle)
        if first[SLOPE, np.searchsorted(long, x, "right")] + second[SLOPE, np.searchsorted(short, x, "right")] >= 0:
            high = middle
        else:
            low = middle + 1
    return low


@kernel
def infimum_within(
    long: Array, short: Array, first: Array, second: Array, anchor: float, lower: float, upper: float
) -> float:
    """Return the least log G on [lower, upper] minus log G at the anchor, for two sorted runs and their tables."""
    theta = clip(select(long[0], short[0], _minimiser(long[0], short[0], first, second)), lower, upper)
    return _value(long[0], first, anchor, theta) + _value(short[0], second, anchor, theta)


@kernel
def set_ends(
    long: Array, short: Array, first: Array, second: Array, anchor: float, level: float
) -> tuple[float, float]:
    """Return the ends of the set where log G, minus its value at the anchor, is below the level; NaN if it is empty.

    The sample is two sorted runs, whose tables are `first` and `second`. Each end is found by linear extrapolation from
    the outermost observation that is in the set.
    """
    a, b = long[0], short[0]
    best, found = _minimiser(a, b, first, second), np.full(2, np.nan)
    for side in range(2):
        inside, outside = best, len(a) + len(b) if side else -1
        while abs(outside - inside) > 1:
            middle = (inside + outside) // 2
            x = select(a, b, middle)
            if _value(a, first, anchor, x) + _value(b, second, anchor, x) < level:
                inside = middle
            else:
                outside = middle
        x = select(a, b, inside)
        room = level - (_value(a, first, anchor, x) + _value(b, second, anchor, x))
        beyond = np.nextafter(x, np.inf) if side else x
        slope = first[SLOPE, np.searchsorted(a, beyond)] + second[SLOPE, np.searchsorted(b, beyond)]
        if room > 0:
            found[side] = x + (2 * side - 1) * room / abs(slope)
    return found[0], found[1]
