"""Points and weights whose weighted sums approximate expectations under a scipy.stats distribution."""

from contextlib import suppress
from typing import Any

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.engine.distributions.base import NODES
from gue_sim.engine.distributions.scipy_laws import family, has_formula, is_discrete, listed_values
from gue_sim.engine.distributions.tail_index import tail_index
from gue_sim.errors import Unsuitable

TAIL = 1e-13
"""The probability that is left out at each end of a discrete distribution."""


def nodes(law: Any) -> tuple[Array, Array]:
    """Return the points (m,) and their weights, by the method that suits the distribution."""
    if is_discrete(law):
        return listed_values(law) or _on_lattice(law)
    return _from_normal_scores(law) if has_formula(law, "ppf") else _from_density_between_quantiles(law)


def _quantiles(law: Any, scores: Array) -> Array:
    """Return the quantiles at the probabilities Phi(scores), for ascending scores, precisely in both tails."""
    from scipy.special import ndtr

    return np.concatenate([law.ppf(ndtr(scores[scores < 0])), law.isf(ndtr(-scores[scores >= 0]))])


def _from_normal_scores(law: Any) -> tuple[Array, Array]:
    """Return the quantiles at evenly spaced normal scores, which reach far into both tails, and their weights."""
    scores = np.linspace(-7.5, 7.5, NODES // 4)
    points, weights = _quantiles(law, scores), np.exp(-(scores**2) / 2)
    known = np.isfinite(points)
    return points[known], weights[known] / weights[known].sum()


def _from_density_between_quantiles(law: Any) -> tuple[Array, Array]:
    """Return points and weights for a law whose quantiles are slow to compute.

    The points are spread evenly between a few quantiles. Each weight is the density times the points' spacing.
    """
    found = []
    for score in np.linspace(-7.5, 7.5, 61):
        with suppress(ValueError, RuntimeError):  # scipy's search for a quantile can fail in the far tails
            found.append(_quantiles(law, np.array([score]))[0])
    knots = np.unique(np.array(found)[np.isfinite(found)])
    edges = np.interp(np.linspace(0, len(knots) - 1, 512 * (len(knots) - 1) + 1), np.arange(len(knots)), knots)
    points = (edges[:-1] + edges[1:]) / 2
    weights = np.nan_to_num(law.pdf(points) * np.diff(edges), posinf=0)
    if not abs(weights.sum() - 1) < 1e-3:
        raise Unsuitable(f"The density integrates to {weights.sum():.4g}, so no truth can be computed from it.")
    return points, weights / weights.sum()


def _on_lattice(law: Any) -> tuple[Array, Array]:
    """Return the values and probabilities of a discrete law, or a selection of quantiles if it has too many values."""
    step, first = getattr(family(law), "inc", 1), law.ppf(TAIL)
    endless = not has_formula(law, "ppf") and np.isfinite(tail_index(law))  # scipy would sum every term
    last = np.inf if endless else law.ppf(1 - TAIL)
    if last - first > step * NODES and has_formula(law, "ppf"):
        return _from_normal_scores(law)
    points = first + step * np.arange(min((last - first) / step, NODES) + 1)
    weights = law.pmf(points)
    if not abs(weights.sum() - 1) < 1e-4:
        raise Unsuitable(f"The first {len(points):,} values have probability {weights.sum():.4g}: too few for a truth.")
    return points, weights
