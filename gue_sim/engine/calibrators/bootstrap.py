"""Algorithms 1 and 2 of the GUe paper: the learning rate whose bootstrap coverage is nearest 1 - alpha.

G is the GUe-value. A resample "misses" if its confidence set excludes the original sample's estimate.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from gue_sim.core.arrays import Array, Index, Keys, batches
from gue_sim.core.part import Count, Draws, NonNegative, Real
from gue_sim.core.rounding import TIE, constant
from gue_sim.core.streams import Use, resample, substream, uniforms
from gue_sim.engine.calibrators.base import Calibrator, RowsSoFar, Timing, rates_on_schedule
from gue_sim.engine.distributions.scipy_laws import shape_names
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.losses.resampler import on_resamples
from gue_sim.errors import Unsuitable, unknown


@dataclass(frozen=True)
class Bootstrap(Calibrator):
    """Algorithm 1: the smallest candidate learning rate whose bootstrap coverage is nearest 1 - alpha.

    The bootstrap coverage is the share of resamples whose confidence set contains the original sample's estimate.

    At a learning rate w, the log of a resample's GUe-value is w times its value at rate 1. So the same resamples serve
    every candidate and every level.

    Parameters
    ----------
    draws : int, default 100
        Resamples for each learning rate.
    grid : (float, float, int), default (0, 1, 101)
        The candidates: low, high and how many. The default suits only data whose spread is near 1.
    timing : {"inclusive", "predictable"}
        Whether an online learning rate sees its own observation, as in the paper, or only the past, as the proofs need.
    dense : int, default 100
        Online, the learning rate is recomputed after each observation until there are this many.
    growth : float, default 0.25
        Beyond `dense` observations, the learning rate is recomputed whenever the sample has grown by this share.
    factor : float, default 1
        Multiplies the learning rate.

    Examples
    --------
    >>> import gue_sim
    >>> z = [2.1, 0.4, 1.3, 0.9, 3.2, 1.1, 0.2, 1.7]
    >>> fit = gue_sim.offline(z, calibrator=gue_sim.calibrators.Bootstrap(grid=(0, 10, 101)))
    >>> round(fit.omega, 3)
    3.8
    """

    draws: Draws = 100
    grid: tuple[NonNegative, NonNegative, Annotated[int, Field(ge=1, le=1_000_000)]] = (0.0, 1.0, 101)
    timing: Timing = "inclusive"
    dense: Count = 100
    growth: NonNegative = 0.25

    smallest_part: ClassVar[int] = 2

    def validate(self) -> None:
        low, high, count = self.grid
        if low > high or (low < high and count == 1):
            raise self.bad("grid", "is not [low, high, count] with low <= high and room for both ends")

    @property
    def ends(self) -> tuple[float, float]:
        return self.grid[:2]

    def offline(self, loss: Loss, first: Array, alpha: Array, keys: Keys) -> Array:
        return self._rate(loss, first, loss.estimation.estimate(first), alpha, keys, online=False)

    def rates_for_new_rows(self, rows: RowsSoFar, state: Any) -> tuple[Array, Any]:
        loss, z, _, estimates, alpha, keys, refit_growth = rows

        def calibrate(size: int) -> Array:
            return self._rate(
                loss, z[:, :size], estimates[:, size], alpha, keys, online=True, refit_growth=refit_growth
            )

        return rates_on_schedule(calibrate, rows, state, 1, self.dense, self.growth, self.timing)

    def _rate(
        self, loss: Loss, z: Array, theta: Array, alpha: Array, keys: Keys, online: bool, refit_growth: float = 0.0
    ) -> Array:
        """Return the learning rates (R, A) for samples z (R, n, d) whose estimates are theta (R, p)."""
        keys = substream(keys, Use.BOOTSTRAP, z.shape[1])
        choose = nearest_candidate
        if loss.engine == "numba":
            from gue_sim.engine.kernels.choice import nearest_candidate as choose
        grid = np.linspace(*self.grid)
        chosen = []
        for rows in batches(len(z), self.draws * (1 if loss.engine == "numba" else len(alpha))):
            if refit_growth:  # the kernels behind `statistics` refit after every observation
                online_sum = partial(loss.resampler.online_sum, refit_growth=refit_growth)
                statistics = np.sort(on_resamples(online_sum, z[rows], theta[rows], keys[rows], self.draws, self._draw))
            else:
                statistics = np.sort(self.statistics(loss, z[rows], theta[rows], keys[rows], online))
            noise = np.sqrt(z.shape[1]) * loss.rounding(theta[rows], z[rows])
            statistics[statistics <= noise[:, None]] = 0  # a statistic that is only rounding error never misses
            chosen.append(choose(statistics, grid, alpha))
        return grid[np.concatenate(chosen)]

    def statistics(self, loss: Loss, z: Array, theta: Array, keys: Keys, online: bool) -> Array:
        """Return each resample's log G at learning rate 1, shaped (R, B).

        G is evaluated at `theta`, which holds the estimates from the original samples z.
        """
        return (loss.resampler.bootstrap_online if online else loss.resampler.bootstrap_offline)(
            z, theta, keys, self.draws
        )

    def _draw(self, z: Array, keys: Keys, draws: int) -> Array:
        """Draw resamples (R, B, n, d) from each sample's rows, with replacement."""
        return resample(z, keys, draws)


def nearest_candidate(statistics: Array, grid: Array, alpha: Array) -> Index:
    """Return the index of the first learning rate in `grid` at which the share of misses is nearest alpha.

    `statistics` (R, B) holds each resample's log G at rate 1, in ascending order. A resample misses at the rate w if w
    times its statistic is at least log(1 / alpha). The result is shaped (R, A).
    """
    with np.errstate(divide="ignore"):
        breaks = -np.log(alpha)[:, None] / np.where(statistics > 0, statistics, 0.0)[:, None, ::-1]
    # entry[k] is the first candidate with k misses or more; len(grid) if there is none.
    entry = np.pad(np.searchsorted(grid, breaks), ((0, 0), (0, 0), (1, 0)))
    misses = np.arange(entry.shape[-1])
    attained = entry < np.concatenate([entry[..., 1:], np.full_like(entry[..., :1], len(grid))], axis=-1)
    distance = np.where(attained, np.abs(misses - alpha[:, None] * statistics.shape[1]), np.inf)
    best = (distance <= distance.min(axis=-1, keepdims=True) + TIE).argmax(axis=-1)
    return np.take_along_axis(entry, best[..., None], -1)[..., 0]


@dataclass(frozen=True)
class Parametric(Bootstrap):
    """Algorithm 2: like `Bootstrap`, but the resamples are drawn from a family that is fitted to the sample.

    Parameters
    ----------
    draws : int, default 100
        Resamples for each learning rate.
    grid : (float, float, int), default (0, 1, 101)
        The candidates: low, high and how many. The default suits only data whose spread is near 1.
    timing : {"inclusive", "predictable"}
        Whether an online learning rate sees its own observation, as in the paper, or only the past, as the proofs need.
    dense : int, default 100
        Online, the learning rate is recomputed after each observation until there are this many.
    growth : float, default 0.25
        Beyond `dense` observations, the learning rate is recomputed whenever the sample has grown by this share.
    family : str, default "norm"
        A continuous distribution of scipy.stats.
    known : dict, optional
        Parameters that are held fixed, by scipy's names.
    factor : float, default 1
        Multiplies the learning rate.

    Examples
    --------
    >>> import gue_sim
    >>> z = [2.1, 0.4, 1.3, 0.9, 3.2, 1.1, 0.2, 1.7]
    >>> calibrator = gue_sim.calibrators.Parametric(grid=(0, 10, 101), family="expon", known={"loc": 0})
    >>> round(gue_sim.offline(z, calibrator=calibrator).omega, 3)
    1.8
    """

    family: str = "norm"
    known: dict[str, Real] = field(default_factory=dict)

    def validate(self) -> None:
        from scipy import stats

        super().validate()
        families = [name for name, x in vars(stats).items() if isinstance(x, stats.rv_continuous)]
        if self.family not in families:
            raise unknown("continuous scipy.stats family", self.family, families)
        names = [*shape_names(self._family), "loc", "scale"]
        for name in self.known.keys() - set(names):
            raise unknown(f"parameter of {self.family}", name, names)
        if len(self.known) == len(names):
            raise self.bad("known", "leaves nothing to fit")

    def check(self, loss: Loss, columns: int, alpha: Array, split: float | None) -> None:
        if columns != 1:
            raise Unsuitable("The parametric calibrator fits families for one number an observation.")

    @property
    def _family(self) -> Any:
        from scipy import stats

        return getattr(stats, self.family)

    def statistics(self, loss: Loss, z: Array, theta: Array, keys: Keys, online: bool) -> Array:
        statistic = loss.resampler.online_sum if online else loss.resampler.offline_sum
        return on_resamples(statistic, z, theta, keys, self.draws, draw=self._draw)

    def _draw(self, z: Array, keys: Keys, draws: int) -> Array:
        """Draw resamples (R, B, n, 1) from each sample's fitted distribution. A constant sample is just repeated."""
        x = z[..., 0]
        samples = np.tile(x, draws)
        varied = ~constant(x.min(axis=-1), x.max(axis=-1))
        if varied.any():
            fitted = np.array([self._fit(sample) for sample in x[varied]])
            samples[varied] = self._family.ppf(uniforms(keys[varied], samples.shape[1]), *fitted.T[..., None])
        return samples.reshape(len(z), draws, -1, 1)

    def _fit(self, x: Array) -> tuple[float, ...]:
        """Return the family's fitted shapes, loc and scale.

        The data are standardised first, because scipy's optimisers use absolute tolerances and step sizes.
        """
        centre = self.known.get("loc", x.mean())
        unit = self.known.get("scale", np.sqrt(np.mean((x - centre) ** 2)))
        fixed = {f"f{name}": {"loc": 0.0, "scale": 1.0}.get(name, value) for name, value in self.known.items()}
        *shapes, loc, scale = self._family.fit((x - centre) / unit, **fixed)
        return *shapes, centre + unit * loc, unit * scale
