"""The target that a loss and a distribution define: the minimiser of the risk before any selection."""

from contextlib import suppress

import numpy as np

from gue_sim.engine.losses.base import Loss
from gue_sim.engine.target import Target
from gue_sim.errors import Unsuitable
from gue_sim.scenario.distributions.base import Distribution


def risk_minimiser(distribution: Distribution, loss: Loss, sizes: list[int]) -> Target:
    loss.check_columns(distribution.columns)
    truth = np.asarray(distribution.true_minimiser(loss), dtype=float)
    p = loss.n_parameters(distribution.columns)
    if truth.shape != (p,) or not np.isfinite(truth).all():
        raise Unsuitable(f"The true minimiser of the {loss.label} loss came out as {truth}, not {p} number(s).")
    return Target(truth, focus=loss.focus, bounds=loss.bounds, notes=_loss_notes(distribution, loss, max(sizes)))


def _loss_notes(distribution: Distribution, loss: Loss, n: int) -> tuple[str, ...]:
    with suppress(Exception):  # a sampler may fail now and then, which the run reports
        sample = distribution.sample(np.random.default_rng(0), min(n, 10_000))
        return tuple(loss.notes(sample.reshape(len(sample), -1)))
    return ()
