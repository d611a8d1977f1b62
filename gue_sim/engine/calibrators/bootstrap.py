"""Algorithms 1 and 2 of the paper: the rate whose bootstrap coverage is nearest the nominal level."""

from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from gue_sim.engine.arrays import Array, Index, Keys, batches
from gue_sim.engine.calibrators.base import Calibrator, Progress, Timing, along_prefixes, renewing, schedule
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.losses.resampler import on_resamples
from gue_sim.engine.part import Count, Draws, NonNegative, Real
from gue_sim.engine.rounding import TIE, constant
from gue_sim.engine.streams import Use, substream, uniforms
from gue_sim.errors import Unsuitable, unknown


@dataclass(frozen=True)
class Bootstrap(Calibrator):
    """Algorithm 1: the smallest candidate whose bootstrap coverage of the estimate is nearest 1 - alpha.

    log G = w T, so one set of statistics T serves every candidate and every level.

    Parameters
    ----------
    draws : int, default 100
        Resamples for each rate.
    grid : (float, float, int), default (0, 1, 101)
        The candidates: low, high and how many. The default suits only data whose spread is near 1.
    timing : {"inclusive", "predictable"}
        Whether an online rate sees its own observation, as in the paper, or only the past, as the proofs need.
    dense : int, default 100
        Online, the rate is renewed after each observation up to this many,
    growth : float, default 0.25
        and then whenever the sample has grown by this share.
    factor : float, default 1
        Multiplies the rate.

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

    def online(self, loss: Loss, z: Array, alpha: Array, keys: Keys) -> Array:
        estimates = loss.estimation.estimates(z)

        def rate(prefix: Array) -> Array:
            return self._rate(loss, prefix, estimates[:, prefix.shape[1]], alpha, keys, online=True)

        return along_prefixes(rate, z, list(schedule(z.shape[1], self.dense, self.growth)), self.timing)

    def onward(self, progress: Progress, memory: Any) -> tuple[Array, Any]:
        loss, z, _, estimates, alpha, keys = progress

        def rate(size: int) -> Array:
            return self._rate(loss, z[None, :size], estimates[None, size], alpha, keys, online=True)

        return renewing(rate, progress, memory, 1, self.dense, self.growth, self.timing)

    def _rate(self, loss: Loss, z: Array, theta: Array, alpha: Array, keys: Keys, online: bool) -> Array:
        keys = substream(keys, Use.BOOTSTRAP, z.shape[1])
        choose = nearest_candidate
        if loss.engine == "numba":
            from gue_sim.engine.kernels.choice import nearest_candidate as choose
        grid = np.linspace(*self.grid)
        chosen = []
        for rows in batches(len(z), self.draws * (1 if loss.engine == "numba" else len(alpha))):
            statistics = np.sort(self.statistics(loss, z[rows], theta[rows], keys[rows], online))
            noise = np.sqrt(z.shape[1]) * loss.rounding(theta[rows], z[rows])
            statistics[statistics <= noise[:, None]] = 0  # these miss at no rate
            chosen.append(choose(statistics, grid, alpha))
        return grid[np.concatenate(chosen)]

    def statistics(self, loss: Loss, z: Array, theta: Array, keys: Keys, online: bool) -> Array:
        """(R, B) each resample's T at the sample's estimate."""
        return (loss.resampler.bootstrap_online if online else loss.resampler.bootstrap_offline)(
            z, theta, keys, self.draws
        )


def nearest_candidate(statistics: Array, grid: Array, alpha: Array) -> Index:
    """(R, A) the first candidate whose number of misses is nearest alpha B, given sorted statistics (R, B)."""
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
    """Algorithm 2: as `Bootstrap`, with resamples from a fitted family.

    Parameters
    ----------
    draws : int, default 100
        Resamples for each rate.
    grid : (float, float, int), default (0, 1, 101)
        The candidates: low, high and how many. The default suits only data whose spread is near 1.
    timing : {"inclusive", "predictable"}
        Whether an online rate sees its own observation, as in the paper, or only the past, as the proofs need.
    dense : int, default 100
        Online, the rate is renewed after each observation up to this many,
    growth : float, default 0.25
        and then whenever the sample has grown by this share.
    family : str, default "norm"
        A continuous distribution of scipy.stats.
    known : dict, optional
        Parameters that are held fixed, by scipy's names.
    factor : float, default 1
        Multiplies the rate.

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
        names = [*(self._family.shapes or "").replace(",", " ").split(), "loc", "scale"]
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
        """A sample with a single distinct value, such as the first prefix, is its own best fit."""
        x = z[..., 0]
        samples = np.tile(x, draws)
        varied = ~constant(x.min(axis=-1), x.max(axis=-1))
        if varied.any():
            fitted = np.array([self._fit(sample) for sample in x[varied]])
            samples[varied] = self._family.ppf(uniforms(keys[varied], samples.shape[1]), *fitted.T[..., None])
        return samples.reshape(len(z), draws, -1, 1)

    def _fit(self, x: Array) -> tuple[float, ...]:
        """scipy's searches have absolute tolerances and steps, so they are given standardised data."""
        centre = self.known.get("loc", x.mean())
        unit = self.known.get("scale", np.sqrt(np.mean((x - centre) ** 2)))
        fixed = {f"f{name}": {"loc": 0.0, "scale": 1.0}.get(name, value) for name, value in self.known.items()}
        *shapes, loc, scale = self._family.fit((x - centre) / unit, **fixed)
        return *shapes, centre + unit * loc, unit * scale
