"""The search for the point of several ranges at which a measure is lowest, or highest."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from gue_sim.core.arrays import Array
from gue_sim.core.binomial import exact_interval
from gue_sim.errors import BadInput
from gue_sim.search.base import NO_OUTCOME, Point, Proposal, Range, Search

ROUNDS = 6


class WorstCase(NamedTuple):
    """The worst point found, and the measure there from fresh replications alone, with its 95% interval.

    If every replication of the search failed, the point is NaN in each factor and the count is 0.
    """

    point: Point
    mean: float
    se: float
    lower: float
    upper: float
    count: int  # type: ignore[assignment]


class WorstSearch(Search[WorstCase]):
    """Finds where a measure is lowest in some ranges, or highest if `highest` is true."""

    def __init__(self, ranges: Sequence[Range], budget: int, is_share: bool, highest: bool, seed: int) -> None:
        enough = 500 + 250 * len(ranges)
        if budget < enough:
            raise BadInput(f"budget={budget} is too small to search these ranges. Use at least {enough}.")
        super().__init__(budget)
        self.ranges, self.is_share, self.highest, self.seed = tuple(ranges), is_share, highest, seed
        self._places: dict[Point, Array] = {}

    def _point(self, place: Array) -> Point:
        shares = (1 - np.cos(np.pi * place.clip(0, 1))) / 2
        point = tuple(
            r.rounded(r.low + s * (r.high - r.low), (r.high - r.low) / 1e5)
            for r, s in zip(self.ranges, shares, strict=True)
        )
        self._places.setdefault(point, place.clip(0, 1))
        return point

    def _plan_round(self) -> list[Proposal]:
        done = len(self.rounds)
        rng = np.random.default_rng([self.seed, done])
        size = min(400, int(self.budget**0.5))
        ranked = [p for p, o in self.tried.items() if o.count and not math.isnan(o.mean)]
        ranked.sort(key=lambda p: self.tried[p].mean, reverse=self.highest)
        if not done:
            points = [self._point(place) for place in rng.random((size, len(self.ranges)))]
        elif not ranked:
            return []
        elif done == ROUNDS:
            return [Proposal(ranked[0], self.budget - self.spent)]
        else:
            points = ranked[: size // 8]
            for point in points * 2:
                points.append(self._point(self._places[point] + rng.normal(0, 0.1 / 2**done, len(point))))
        return [Proposal(point, self.budget * 4 // 5 // ROUNDS // len(points)) for point in points]

    def answer(self) -> WorstCase:
        """Return the worst point, and the measure in the last round, which played no part in choosing it."""
        point, (count, mean, variance) = (math.nan,) * len(self.ranges), NO_OUTCOME
        if self.spent == self.budget:
            [((point, _), (count, mean, variance))] = self.rounds[-1]
        if not count:
            return WorstCase(point, math.nan, math.nan, math.nan, math.nan, 0)
        if self.is_share:
            lower, upper = exact_interval(mean, count)
            return WorstCase(point, mean, math.sqrt(mean * (1 - mean) / count), float(lower), float(upper), count)
        se = math.sqrt(variance / count) if count > 1 and math.isfinite(mean) else math.nan
        margin = float(stdtrit(count - 1, 0.975)) * se
        return WorstCase(point, mean, se, mean - margin, mean + margin, count)
