"""The calibrator that chooses the learning rate by R-SafeBayes (Gruenwald and van Ommen, 2017)."""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from gue_sim.core.arrays import Array, Keys, batches, total
from gue_sim.core.part import Real
from gue_sim.core.rounding import CANCELLED
from gue_sim.engine.calibrators.base import Calibrator, RowsSoFar, Timing
from gue_sim.engine.losses.base import Loss
from gue_sim.errors import Unsuitable

CANDIDATES = 0.5 ** np.arange(5)


class _Totals(NamedTuple):
    """Sums over the observations so far. Each is 0 before the first."""

    loss: Array | float
    """The summed loss of each theta on the grid."""
    score: Array | float
    """For each candidate learning rate, the sum of the losses that its posteriors expected on the next observation."""


@dataclass(frozen=True)
class SafeBayes(Calibrator):
    """R-SafeBayes: the learning rate among 1, 1/2, ..., 1/16 whose Gibbs posteriors have predicted best.

    A rate's score is the sum, over the observations, of the loss that its posterior from the earlier observations
    expects. The least score wins, and ties go to the larger rate.

    Parameters
    ----------
    bounds : (float, float), optional
        The ends of the uniform prior, for every coordinate. By default they are the loss's bounds on theta.
    points : int, default 41
        The number of grid points for each coordinate, on which the posteriors are integrated.
    timing : {"inclusive", "predictable"}
        Whether an online learning rate sees its own observation, as in the paper, or only the past, as the proofs need.
    factor : float, default 1
        Multiplies the learning rate.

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
        return self._choices(loss, first, _Totals(0.0, 0.0))[0][:, -1:]

    def rates_for_new_rows(self, rows: RowsSoFar, state: Any) -> tuple[Array, Any]:
        previous_choice, totals = state or (0.0, _Totals(0.0, 0.0))
        choices, totals = self._choices(rows.loss, rows.z[:, rows.done :], totals)
        if self.timing == "inclusive":
            rates = choices
        else:
            rates = np.column_stack([np.full(len(choices), previous_choice), choices[:, :-1]])
        return rates[:, None], (choices[-1, -1], totals)

    def _choices(self, loss: Loss, z: Array, earlier: _Totals) -> tuple[Array, _Totals]:
        """Return the best candidate after each observation of z, shaped (R, n), and the totals after the last one.

        The grid can be large, so the samples are processed in small batches, and only the last batch's totals are
        returned. That is enough, because totals are reused only by a fit of a single sample that takes more
        observations.
        """
        p = loss.n_parameters(z.shape[2])
        axis = np.linspace(*(self.bounds or loss.bounds), self.points)
        grid = np.stack(np.meshgrid(*[axis] * p), axis=-1).reshape(-1, p)
        choices = np.empty(z.shape[:2])
        for some in batches(len(z), len(CANDIDATES) * len(grid)):
            samples = z[some]
            summed = earlier.loss + np.zeros((len(samples), 1, len(grid)))
            score = earlier.score + np.zeros((len(samples), len(CANDIDATES)))
            for i in range(z.shape[1]):
                posterior = np.exp(-CANDIDATES[:, None] * (summed - summed.min(axis=-1, keepdims=True)))
                next_loss = loss.loss_or_zero(grid, samples[:, i, None, None])
                score += total(posterior * next_loss) / total(posterior)
                summed += next_loss
                is_best = score - score.min(axis=-1, keepdims=True) <= CANCELLED * abs(score)
                choices[some, i] = CANDIDATES[is_best.argmax(-1)]
        return choices, _Totals(summed, score)
