"""The search for the point of several ranges at which a measure is lowest, or highest.

1. The first round spreads points evenly over the ranges, with more near the edges, where methods tend to break.
2. Each later round ranks the points by their pooled results. It gives the worst ones more replications, and tries new
   points near them. From round to round there are fewer points, with more replications each, at shorter distances.
3. The worst of many noisy estimates is too extreme. So the last round spends a fifth of the budget on the point that
   ranks worst, and the answer comes from those fresh replications alone.

A point is ranked by its own mean, shrunk towards what the overall trend and its neighbours predict, by as much as its
noise calls for. So a smooth surface needs few replications at each point, and a narrow dip that is measured well stays.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import stdtrit

from gue_sim.core.arrays import Array
from gue_sim.core.binomial import exact_interval
from gue_sim.errors import BadInput
from gue_sim.search.base import NO_OUTCOME, Point, Proposal, Range, Search

ROUND_SIZES = (1, 0.6, 0.45, 0.3, 0.2, 0.12, 0.06, 0.02)
"""The number of points in each round but the fresh one, relative to the first."""
EDGE = 0.06
"""The share of the first round's points that lie exactly on each end of each range."""
NEIGHBOURS = 20


class WorstCase(NamedTuple):
    """The worst point found, and the measure there from fresh replications alone, with its 95% interval.

    If every replication of the search failed, the point is NaN in each factor and the count is 0. An infinite mean has
    no standard error or interval.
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
        self._first_size = min(400, round(0.9 * budget**0.5))
        self._scales = [_scale(each) for each in ranges]
        self._places: dict[Point, Array] = {}
        """Where each proposed point lies in the unit cube, on which the search works."""

    def _plan_round(self) -> list[Proposal]:
        done, dimensions = len(self.rounds), len(self.ranges)
        rng = np.random.default_rng([self.seed, done])
        if not done:
            return _share_out(self.budget // 5, self._points_at(_even_places(self._first_size, dimensions, rng)))
        ranked = self._ranked()
        if not ranked:
            return []
        if done == len(ROUND_SIZES):
            return [Proposal(ranked[0], self.budget - self.spent)]
        size = max(3, round(self._first_size * ROUND_SIZES[done]))
        if done == len(ROUND_SIZES) - 1:  # A new point could no longer be measured well enough to be chosen.
            points = ranked[:size]
        else:
            points = ranked[: math.ceil(size / 3)]
            ranks = (len(points) * rng.random(size - len(points)) ** 2).astype(int)  # Squaring favours the worst.
            origins = np.array([self._places[points[rank]] for rank in ranks])
            radius = min(0.3, 2 * self._first_size ** (-1 / dimensions)) * 0.8 ** (done - 1)
            points += self._points_at(rng.normal(origins, radius).clip(0, 1))
        return _share_out(self.budget * 3 // 5 // (len(ROUND_SIZES) - 1), points)

    def _points_at(self, places: Array) -> list[Point]:
        """Return the points that these places in the unit cube stand for, and remember their places."""
        columns = []
        for each, scale, place in zip(self.ranges, self._scales, places.T, strict=True):
            values = np.interp(place, *scale)
            steps = np.interp(place + 1e-4, *scale) - np.interp(place - 1e-4, *scale)
            columns.append([each.rounded(value, step) for value, step in zip(values, steps, strict=True)])
        points = list(zip(*columns, strict=True))
        for point, place in zip(points, places, strict=True):
            self._places.setdefault(point, place)
        return points

    def _ranked(self) -> list[Point]:
        """Return the points at which some replication gave a value, worst first."""
        points = [point for point, found in self.tried.items() if found.count and not math.isnan(found.mean)]
        count, mean, variance = np.array([self.tried[point] for point in points]).reshape(-1, 3).T
        if self.is_share:
            variance = mean * (1 - mean) * count / np.maximum(count - 1, 1)
        finite = np.isfinite(mean)
        if finite.sum() > 2:
            places = np.array([self._places[point] for point in points])
            mean[finite] = _shrunk(places[finite], count[finite], mean[finite], np.nan_to_num(variance[finite]))
        return [points[i] for i in np.argsort(-mean if self.highest else mean, kind="stable")]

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


def _share_out(replications: int, points: list[Point]) -> list[Proposal]:
    """Return proposals that give each distinct point an equal part of the replications."""
    distinct = dict.fromkeys(points)
    return [Proposal(point, replications // len(distinct)) for point in distinct]


def _scale(searched: Range) -> tuple[Array, Array]:
    """Return places in [0, 1] and the values of the range that they stand for, as a table to interpolate in.

    Evenly spread places give values with the arcsine law. In a positive range a third of them are log-uniform instead.
    """
    low, high = searched.low, searched.high
    values = np.interp(-np.cos(np.linspace(0, np.pi, 257)), [-1, 1], [low, high])
    if low > 0:
        values = np.union1d(values, np.geomspace(low, high, 257))
    places = np.arccos(np.interp(values, [low, high], [1, -1])) / np.pi
    if low > 0:
        places = (2 * places + np.log(values / low) / np.log(high / low)) / 3
    return EDGE + (1 - 2 * EDGE) * places, values


def _even_places(count: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Return points that fill the unit cube evenly: a randomly shifted Kronecker sequence."""
    ratio = 2.0
    for _ in range(50):  # This converges to the golden ratio, or to its like in more dimensions.
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    return (rng.random(dimensions) + np.outer(np.arange(count), ratio ** -np.arange(1.0, dimensions + 1))) % 1


def _shrunk(places: Array, count: Array, mean: Array, variance: Array) -> Array:
    """Return each mean shrunk, by empirical Bayes, towards a parabola in each factor plus its neighbours' residual."""
    x = np.c_[np.ones(len(places)), 2 * places - 1, (2 * places - 1) ** 2]
    ridge = 0.003 * count.sum() * np.diag(np.arange(x.shape[1]) > 0)
    residual = mean - x @ np.linalg.solve((x.T * count) @ x + ridge, x.T @ (count * mean))

    _, near = KDTree(places).query(places, min(len(places), NEIGHBOURS + 1))
    others = near[:, 1:]
    others_count = count[others].sum(axis=1)
    surprise = residual - (count * residual)[others].sum(axis=1) / others_count

    local_variance = (count * variance)[near].sum(axis=1) / count[near].sum(axis=1)
    noise = local_variance / count
    signal = np.maximum((surprise**2 - noise)[near].mean(axis=1), local_variance / others_count)
    return mean - surprise * np.divide(noise, noise + signal, out=np.zeros_like(noise), where=noise > 0)
