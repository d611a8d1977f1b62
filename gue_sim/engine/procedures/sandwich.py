"""The Wald interval with a robust standard error."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gue_sim.core.batch import Batch
from gue_sim.core.outputs import SE, Output
from gue_sim.core.problem import Problem
from gue_sim.core.procedure import SetShape
from gue_sim.core.sets import Focus, Intervals
from gue_sim.engine.procedures.base import LossProcedure
from gue_sim.errors import Unsuitable


@dataclass(frozen=True)
class Sandwich(LossProcedure):
    """The Wald interval for the focus coordinate, from the covariance H^-1 (sum_i g_i g_i') H^-1.

    g_i is the loss's gradient at observation i, and H the summed Hessian. For least squares and logistic regression
    this is the covariance called HC0. It holds for a large sample of fixed size, even if the model is wrong. Where the
    sample does not determine the coordinate, the interval is the whole line and `se` is NaN.

    Parameters
    ----------
    loss : str, Loss or callable, optional
        A smooth loss. By default, the study's.
    estimand : str, optional
        The name of the quantity that this procedure estimates, in a study with several estimands.

    Examples
    --------
    >>> import gue_sim
    >>> gue_sim.procedures.Sandwich(loss="least_squares").label
    'sandwich'
    """

    def bind(self, problem: Problem) -> Self:
        bound = super().bind(problem)
        if not bound.loss.has_gradient:
            raise Unsuitable(
                f"sandwich needs a smooth loss, which {bound.loss.label} is not. Use squared, least_squares, "
                "logistic, huber, expectile, or a loss of your own with a gradient."
            )
        return bound

    def outputs(self) -> list[Output]:
        return [*super().outputs(), SE]

    def shape(self) -> SetShape:
        return SetShape()

    def smallest(self) -> int:
        return 2

    def sets(self, batch: Batch) -> Intervals:
        from scipy.special import ndtri

        loss = self.loss
        estimate, se = loss.estimation.sandwich(batch.z)
        point, se = estimate[:, [loss.focus]], se[:, None]
        radius = -ndtri(batch.alpha / 2) * se
        lower, upper = (np.where(np.isnan(se), side * np.inf, point + side * radius) for side in (-1, 1))
        return Intervals(Focus(loss.focus, loss.bounds), point, lower, upper, values={"se": se}, computed=True)
