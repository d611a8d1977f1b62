"""Removes the rounding noise that ranges leave in labels, so that 0.15000000000000002 becomes 0.15."""

import math
from itertools import pairwise
from typing import Any


def tidied(values: list[Any]) -> list[Any]:
    """Round each float to a short decimal, if it differs from one by no more than sums of these values would cause."""
    numbers = sorted({value for value in values if type(value) in (int, float) and math.isfinite(value)})
    noise = 4 * math.ulp(max(map(abs, numbers), default=0))
    spread_out = all(b - a > 1e6 * noise for a, b in pairwise(numbers))

    def tidy(value: float) -> float:
        if abs(value) <= noise and spread_out and numbers[0] < value < numbers[-1]:
            return 0.0
        short = float(f"{value:.10g}")
        all_digits = float(f"{value:.13g}") != value
        return short if all_digits and abs(short - value) <= min(noise, 1e-11 * abs(value)) else value

    return [tidy(value) if type(value) is float and math.isfinite(value) else value for value in values]
