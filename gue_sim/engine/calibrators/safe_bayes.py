"""R-SafeBayes (Gruenwald and van Ommen, 2017)."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from gue_sim.engine.arrays import Array, Keys, batches, total
from gue_sim.engine.calibrators.base import Calibrator, Progress, Timing
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.part import Real
from gue_sim.engine.rounding import CANCELLED
from gue_sim.errors import Unsuitable

CANDIDATES = 0.5 ** np.arange(5)


@dataclass(frozen=True)
class SafeBayes(Calibrator):
    """The rate among 1, 1/2, ..., 1/16 whose Gibbs posteriors have had the least expected loss on what came next.

    Ties go to the larger rate.

    Parameters
    ----------
    bounds : (float, float), optional
        The ends of the uniform prior, for every coordinate. By default they are the loss's.
    points : int, default 41
        The prior's values for each coordinate.
    timing : {"inclusive", "predictable"}
        Whether an online rate sees its own observation, as in the paper, or only the past, as the proofs need.
    factor : float, default 1
        Multiplies the rate.

    Examples
    --------
    >>> import gue_sim
    >>> z = [2.1, 0.4, 1.3, 0.9, 3.2, 1.1, 0.2, 1.7]
    >>> fit = gue_sim.offline(z, calibrator=gue_sim.calibrators.SafeBayes(bounds=(-5, 5)))
    >>> round(fit.omega, 3)
    1.0
    """

    bounds: tuple[Real, Real] | None = None
    points: Annotated[int, Field(ge=2, le=1001)] = 41
    timing: Timing = "inclusive"

    @property
    def depends_on(self) -> tuple[str, ...]:
        return ("unit",)  # the candidates are the same in every unit

    def validate(self) -> None:
        if self.bounds and self.bounds[0] >= self.bounds[1]:
            raise self.bad("bounds", "is not [low, high] with low below high")

    def check(self, loss: Loss, columns: int, alpha: Array, split: float | None) -> None:
        if loss.n_parameters(columns) > 2:
            raise Unsuitable("The safe_bayes calibrator integrates on a grid, so it takes one or two parameters.")
        if not np.isfinite(self.bounds or loss.bounds).all():
            raise Unsuitable(
                "The safe_bayes calibrator integrates between bounds: set calibrator.bounds=[low,high], "
                "or loss.lower and loss.upper."
            )

    @property
    def ends(self) -> tuple[float, float]:
        return CANDIDATES[-1], CANDIDATES[0]

    def offline(self, loss: Loss, first: Array, alpha: Array, keys: Keys) -> Array:
        return self._rates(loss, first)[:, -1:]

    def online(self, loss: Loss, z: Array, alpha: Array, keys: Keys) -> Array:
        rates = self._rates(loss, z)
        return (rates if self.timing == "inclusive" else np.pad(rates[:, :-1], ((0, 0), (1, 0))))[:, None]

    def onward(self, progress: Progress, memory: Any) -> tuple[Array, Any]:
        loss, z, done = progress[:3]
        last, sums = memory or (0.0, (0.0, 0.0))
        (rates,), sums = self._choices(loss, z[None, done:], *sums)
        return rates if self.timing == "inclusive" else np.append(last, rates[:-1]), (rates[-1], sums)

    def _rates(self, loss: Loss, z: Array) -> Array:
        """(R, n) the choice after each observation."""
        each = len(CANDIDATES) * self.points ** loss.n_parameters(z.shape[2])
        return np.concatenate([self._choices(loss, z[rows], 0.0, 0.0)[0] for rows in batches(len(z), each)])

    def _choices(self, loss: Loss, z: Array, suffered: Any, score: Any) -> tuple[Array, tuple[Array, Array]]:
        """The same, after earlier observations at which each theta `suffered` and each candidate had a `score`."""
        p = loss.n_parameters(z.shape[2])
        axis = np.linspace(*(self.bounds or loss.bounds), self.points)
        grid = np.stack(np.meshgrid(*[axis] * p), axis=-1).reshape(-1, p)
        rates = np.empty(z.shape[:2])
        suffered, score = suffered + np.zeros((len(z), 1, len(grid))), score + np.zeros((len(z), len(CANDIDATES)))
        for i in range(z.shape[1]):
            posterior = np.exp(-CANDIDATES[:, None] * (suffered - suffered.min(axis=-1, keepdims=True)))
            next_loss = loss.loss_or_zero(grid, z[:, i, None, None])
            score += total(posterior * next_loss) / total(posterior)
            suffered += next_loss
            rates[:, i] = CANDIDATES[(score - score.min(axis=-1, keepdims=True) <= CANCELLED * abs(score)).argmax(-1)]
        return rates, (suffered, score)
