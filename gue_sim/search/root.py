"""The search for the value of one factor at which a monotone measure crosses a target.

The search works on the logarithm of the factor, which is shifted a little if the range starts at 0. If the range has
negative values, it works on the factor itself.

1. The first round tries eight points across the range.
2. An isotonic regression shows roughly where the root is. While the measure changes by much between two neighbouring
   points there, a cheap round tries eight points from one to the other. This finds a steep rise in a wide range.
3. Any other round spends three quarters as much as all rounds before it. It puts 88% of that close to the estimated
   root, where replications say most about it, and 6% on either flank, to learn the slope. The flanks are where the
   measure is 2/spent^(1/4) standard deviations from the target, so they close in as the noise falls.
4. Smooth curves of many shapes are fitted to the points within twice the distance of the flanks, on the probit scale
   for a share, and are averaged by their posterior probabilities. The root is the posterior median, and the interval
   runs from the 2.5% to the 97.5% quantile.
5. If no smooth curve suits the points, or the measure of a real factor still leaps past the target between two of
   them, the interval runs between the nearest points that are clearly on either side.
"""

import math
from typing import NamedTuple

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.errors import BadInput
from gue_sim.search.base import Proposal, Range, Search
from gue_sim.search.curve import HUGE, LocalFit, Measurements, MonotoneFit

OFFSETS = np.array([-0.15, -0.05, 0.05, 0.15])
"""Where a round puts its points close to the root, in units of the distance from the root to a flank."""
SHARES = np.array([0.06, 0.22, 0.22, 0.22, 0.22, 0.06])
"""The share of the round's replications for a flank, each of those points, and the other flank."""
LAST_NARROWING_ROUND = 12
NO_CURVE = (np.empty(0), np.empty(0))


class Root(NamedTuple):
    """Where the measure crosses the target, with a 95% interval.

    All three are NaN if the target is not reached. An end of the interval that lies outside the range is an
    extrapolation, and is infinite if the points do not bound it.
    `note` is empty unless the answer needs a caveat. `curve` holds values of the factor near the root, and the fitted
    measure at each; both are empty if there is no fit to show.
    """

    solution: float
    lower: float
    upper: float
    note: str
    curve: tuple[Array, Array]


class RootSearch(Search[Root]):
    """Finds where a measure crosses `target` in a range. `factor` and `measure` are the names that notes use."""

    def __init__(
        self,
        range: Range,
        target: float,
        budget: int,
        is_share: bool,
        factor: str = "the factor",
        measure: str = "the measure",
    ) -> None:
        if is_share and not 0 < target < 1:
            raise BadInput(f"target={target} is not between 0 and 1, and {measure} is a share. For 80% use target=0.8.")
        if not math.isfinite(target):
            raise BadInput(f"target={target} cannot be reached. Give a finite number.")
        # A share needs about ten replications with the rarer of its two results.
        enough = max(500, round(10 / min(target, 1 - target)) if is_share else 0)
        if budget < enough:
            raise BadInput(f"budget={budget} is too small to find where {measure} is {target}. Use at least {enough}.")
        super().__init__(budget)
        self.range, self.target, self.is_share, self.factor, self.measure = range, target, is_share, factor, measure
        self._shift = 0 if range.low else 1 if range.integer else range.high / 100
        self._ends = self._position(np.array([range.low, range.high], float))
        self._last_flanks: Array | None = None
        """The positions of the last round's flanks, if it had any."""

    def _position(self, value: Array | float) -> Array:
        """Return values of the factor on the scale of the search."""
        return np.log(value + self._shift) if self.range.low >= 0 else np.asarray(value)

    def _value(self, position: Array | float) -> Array:
        """Return the values of the factor at these positions."""
        return np.exp(position) - self._shift if self.range.low >= 0 else np.asarray(position)

    def _plan_round(self) -> list[Proposal]:
        if not self.rounds:
            return self._share_out(max(48, self.budget // 50), np.linspace(self._ends[0], self._ends[1], 8), np.ones(8))
        points = self._measurements()
        if not len(points):
            return []
        monotone = MonotoneFit(points, self.target)
        if gap := self._gap_to_narrow(monotone):
            self._last_flanks = None
            return self._share_out(max(32, self.budget // 100, self.spent // 8), np.linspace(*gap, 8), np.ones(8))
        positions = self._positions_near_root(monotone)
        self._last_flanks = positions[[0, -1]].clip(*self._ends)
        left, replications = self.budget - self.spent, self.spent * 3 // 4
        return self._share_out(left if left < 1.5 * replications else replications, positions, SHARES)

    def _measurements(self) -> Measurements:
        """Return the points at which some replication gave a value."""
        rows = [(*point, *found) for point, found in self.tried.items() if found.count and not math.isnan(found.mean)]
        value, count, mean, variance = np.array(sorted(rows), float).reshape(-1, 4).T
        variance = np.where(np.isfinite(variance), variance, 0)
        return Measurements(self._position(value), count, mean.clip(-HUGE, HUGE), variance, self.is_share)

    def _share_out(self, replications: int, positions: Array, shares: Array) -> list[Proposal]:
        """Return proposals at these positions. A position between two integers splits its share between them."""
        values = self._value(positions)
        steps = np.abs(self._value(positions + np.ptp(positions) / 200) - values)
        values = np.select(
            [positions <= self._ends[0], positions >= self._ends[1]], [self.range.low, self.range.high], values
        )
        if self.range.integer:
            below, fraction = np.divmod(values, 1)
            values, shares = np.r_[below, below + 1], np.r_[shares * (1 - fraction), shares * fraction]
        counts = np.diff(np.round(np.cumsum(shares) / shares.sum() * replications), prepend=0)
        rows = zip(values, np.resize(steps, len(values)), counts, strict=True)
        return [Proposal((self.range.rounded(value, step),), int(count)) for value, step, count in rows]

    @property
    def _flank_distance(self) -> float:
        """How far the measure on a flank should be from the target, in standard deviations of one replication."""
        return 2 / self.spent**0.25

    def _steep_gap(self, monotone: MonotoneFit) -> Array:
        """Return the two neighbouring positions between which the measure leaps past the target, or an empty array."""
        distance = monotone.distance
        rise = np.diff(distance) * (distance[:-1] <= 0) * (distance[1:] >= 0)
        is_steep = rise.max(initial=0) > 1.2 * self._flank_distance
        return monotone.points.position[rise.argmax() :][:2] if is_steep else np.empty(0)

    def _gap_to_narrow(self, monotone: MonotoneFit) -> tuple[float, float] | None:
        """Return two neighbouring positions that may hold the root, and are too far apart to interpolate between."""
        if len(self.rounds) >= LAST_NARROWING_ROUND or self.spent > 0.7 * self.budget:
            return None
        position, gap = monotone.points.position, self._steep_gap(monotone)
        if not len(gap) and math.isinf(monotone.root):  # The root may lie next to a point where all failed.
            tried = self._position(np.array(sorted(self.tried), float)[:, 0])
            gap = tried[tried <= position[0]][-2:] if monotone.root < 0 else tried[tried >= position[-1]][:2]
        if not len(gap):
            return None
        low, high = self._value(gap[[0, -1]])
        return (gap[0], gap[-1]) if high - low > (1.5 if self.range.integer else 1e-7 * abs(high)) else None

    def _positions_near_root(self, monotone: MonotoneFit) -> Array:
        """Return the positions of a round: a flank, four close to the root, and the other flank."""
        centre, flank, fit = self._fit_near_root(monotone)
        if fit and not math.isnan(root := fit.root_quantile(monotone.sign, 0.5, centre)) and not fit.is_contradicted():
            centre = np.clip(root, *monotone.points.position[[0, -1]])
            flank = np.clip(fit.step_for(self._flank_distance, centre), flank / 2, flank)
        below, above = centre - flank, centre + flank
        if self.range.integer:  # The flanks must reach beyond the two integers next to the root.
            value = float(self._value(centre))
            below = min(below, float(self._position(max(value - 1.5, self.range.low))))
            above = max(above, float(self._position(value + 1.5)))
        # A flank that has no room in the range goes beyond the other one, where it shows the curvature.
        if centre - flank / 2 < self._ends[0]:
            below = centre + 1.6 * (above - centre)
        elif centre + flank / 2 > self._ends[1]:
            above = centre - 1.6 * (centre - below)
        spread = 4 if self.spent < 200 else 1  # So few replications say little about where the root is.
        return np.r_[below, centre + spread * flank * OFFSETS, above]

    def _fit_near_root(self, monotone: MonotoneFit) -> tuple[float, float, LocalFit | None]:
        """Return the monotone fit's root, the distance from it to the nearer flank, and the smooth fit there."""
        centre = float(np.clip(monotone.root, *monotone.points.position[[0, -1]]))
        flanks = [abs(monotone.position_at(side * self._flank_distance) - centre) for side in (-1, 1)]
        flank = min(*flanks, np.ptp(self._ends) / 2)
        # One noisy point can make the flank too near. The last round's flanks stay in the fit if it suits them.
        if self._last_flanks is not None and (wider := 0.6 * np.abs(self._last_flanks - centre).max()) > flank:
            fit = self._local_fit(monotone, centre, wider)
            if fit and not fit.is_contradicted():
                return centre, wider, fit
        return centre, flank, self._local_fit(monotone, centre, flank)

    def _local_fit(self, monotone: MonotoneFit, centre: float, flank: float) -> LocalFit | None:
        """Return the fit to the points within twice a flank's distance, both in position and in the measure.

        The six nearest points always take part, and so do those next to the centre. Infinite means never do.
        """
        finite = np.abs(monotone.points.mean) < HUGE
        points, distance = monotone.points[finite], monotone.distance[finite]
        if len(points) < 2:
            return None
        away = np.abs(points.position - centre)
        used = (away <= 2 * flank) & (np.abs(distance) <= 2 * self._flank_distance)
        used[np.argsort(away, kind="stable")[:6]] = True
        after = np.searchsorted(points.position, centre)
        used[max(after - 1, 0) : after + 1] = True
        return LocalFit(points[used], self.target, centre, max(flank, away[used].max() / 2))

    def answer(self) -> Root:
        """Return the root and its interval."""
        points = self._measurements()
        if len(points) < 2:
            note = f"There is no solution, because {self.measure} has a value at fewer than two of the points tried."
            return Root(math.nan, math.nan, math.nan, note, NO_CURVE)
        monotone = MonotoneFit(points, self.target)
        centre, _, fit = self._fit_near_root(monotone)
        is_rough = fit is not None and fit.is_contradicted()
        notes = []
        if monotone.is_contradicted():
            notes.append(f"The points contradict a monotone curve: {self.measure} may cross the target more than once.")
        elif is_rough:
            notes.append(
                f"The points contradict a smooth monotone curve: {self.measure} may jump past the target, "
                "or cross it more than once."
            )

        root, lower, upper, curve = monotone.root, math.nan, math.nan, NO_CURVE
        if fit and not is_rough and not math.isnan(median := fit.root_quantile(monotone.sign, 0.5, centre)):
            root = median
            if self.range.integer or not len(self._steep_gap(monotone)):  # A jump may be anywhere in a steep gap.
                lower, upper = (fit.root_quantile(monotone.sign, p, median) for p in (0.025, 0.975))
            grid = np.linspace(fit.points.position[0], fit.points.position[-1], 101)
            curve = (self._value(grid), fit.mean_at(grid))
        if not points.position[0] <= root <= points.position[-1]:
            notes.insert(0, self._not_reached(points, nearer=0 if root < points.position[0] else -1))
            return Root(math.nan, math.nan, math.nan, " ".join(notes), NO_CURVE)

        before, after = self._bracket(monotone)
        root = np.clip(root, before, after)
        lower, upper = (lower if before < lower <= root else before), (upper if root <= upper < after else after)
        if lower < self._ends[0] or upper > self._ends[1]:
            notes.append("The interval reaches past an end of the range. Widen the range, or raise the budget.")
        solution, lower, upper = (float(self._value(at) if math.isfinite(at) else at) for at in (root, lower, upper))
        return Root(solution, lower, upper, " ".join(notes), curve)

    def _bracket(self, monotone: MonotoneFit) -> tuple[float, float]:
        """Return the nearest position on each side at which the measure is 3.5 standard errors from the target.

        These bound the root with no model of the curve. A side with no such point is infinite.
        """
        points, centre = monotone.points, np.clip(monotone.root, *monotone.points.position[[0, -1]])
        side = monotone.sign * np.sign(points.mean - self.target) * (points.misfit(self.target) > 3.5**2)
        before = points.position[(side < 0) & (points.position <= centre)]
        after = points.position[(side > 0) & (points.position >= centre)]
        return float(before.max(initial=-np.inf)), float(after.min(initial=np.inf))

    def _not_reached(self, points: Measurements, nearer: int) -> str:
        """Return the note for a target that is not reached. `nearer` is the index of the end nearer to it."""
        mean = np.where(np.abs(points.mean) < HUGE, points.mean, np.copysign(np.inf, points.mean))
        value = self._value(points.position)
        near, far = (f"{mean[end]:.4g} where {self.factor} is {value[end]:.7g}" for end in (nearer, -1 - nearer))
        note = f"The target {self.target:g} is not reached in the range: {self.measure} is {near}, and {far}."
        if points.misfit(self.target)[nearer] < 3**2:
            note += " The first of these is within noise of the target, so widen the range."
        return note
