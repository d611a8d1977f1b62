"""Finds the truth of a study of a distribution and a loss: the minimiser of the risk, before any selection."""

from contextlib import suppress

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.core.rounding import equal
from gue_sim.core.target import Target
from gue_sim.engine.distributions.base import Distribution
from gue_sim.engine.losses.base import Loss
from gue_sim.errors import Unsuitable


def risk_minimiser(distribution: Distribution, loss: Loss, sizes: list[int]) -> Target:
    """Return the study's target: the true minimiser, with any caveats about it or about the loss."""
    loss.check_columns(distribution.columns)
    truth = np.asarray(distribution.true_minimiser(loss), dtype=float)
    p = loss.n_parameters(distribution.columns)
    if truth.shape != (p,) or not np.isfinite(truth).all():
        raise Unsuitable(f"The true minimiser of the {loss.label} loss came out as {truth}, not {p} number(s).")
    notes = *_notes_if_not_unique(distribution, loss, truth), *_loss_notes(distribution, loss, max(sizes))
    return Target(truth, focus=loss.focus, bounds=loss.bounds, notes=notes)


def _notes_if_not_unique(distribution: Distribution, loss: Loss, truth: Array) -> tuple[str, ...]:
    """Return a caveat if a whole interval minimises the risk."""
    try:
        low, high = distribution.minimisers(loss, truth) or (0.0, 0.0)
    except Unsuitable:  # a distribution of the user's may know its truth and nothing else
        return ()
    if equal(low, high):
        return ()
    digits = int(np.clip(6 + np.log10(max(abs(truth[0]) / (high - low), 1)), 6, 17))
    ends, scored = f"[{low:.{digits}g}, {high:.{digits}g}]", f"{truth[0]:.{digits}g}"
    return (f"All of {ends} minimises the risk of the {loss.label} loss. Results are scored against {scored}.",)


def _loss_notes(distribution: Distribution, loss: Loss, n: int) -> tuple[str, ...]:
    """Return the loss's caveats about a trial sample from the distribution."""
    with suppress(Exception):  # a sampler may fail now and then, which the run reports
        sample = distribution.sample(np.random.default_rng(0), min(n, 10_000) if distribution.is_independent else n)
        return tuple(loss.notes(sample.reshape(len(sample), -1)))
    return ()
