"""Points and weights that integrate against a scipy.stats distribution."""

from contextlib import suppress
from typing import Any

import numpy as np

from gue_sim.engine.arrays import Array
from gue_sim.errors import Unsuitable
from gue_sim.scenario.distributions.base import NODES
from gue_sim.scenario.distributions.scipy_laws import family, has_formula, is_discrete, listed_values
from gue_sim.scenario.distributions.tail_index import tail_index

TAIL = 1e-13


def nodes(law: Any) -> tuple[Array, Array]:
    """(n,) points and their weights."""
    if is_discrete(law):
        return listed_values(law) or _lattice(law)
    return _at_normal_scores(law) if has_formula(law, "ppf") else _through_few_quantiles(law)


def _quantiles(law: Any, scores: Array) -> Array:
    from scipy.special import ndtr

    return np.concatenate([law.ppf(ndtr(scores[scores < 0])), law.isf(ndtr(-scores[scores >= 0]))])


def _at_normal_scores(law: Any) -> tuple[Array, Array]:
    """Normal scores reach far into both tails."""
    scores = np.linspace(-7.5, 7.5, NODES // 4)
    points, weights = _quantiles(law, scores), np.exp(-(scores**2) / 2)
    known = np.isfinite(points)
    return points[known], weights[known] / weights[known].sum()


def _through_few_quantiles(law: Any) -> tuple[Array, Array]:
    """Points spread evenly between a few quantiles, each weighted by its density and the length that it stands for."""
    found = []
    for score in np.linspace(-7.5, 7.5, 61):
        with suppress(ValueError, RuntimeError):  # the search can fail far out
            found.append(_quantiles(law, np.array([score]))[0])
    knots = np.unique(np.array(found)[np.isfinite(found)])
    edges = np.interp(np.linspace(0, len(knots) - 1, 512 * (len(knots) - 1) + 1), np.arange(len(knots)), knots)
    points = (edges[:-1] + edges[1:]) / 2
    weights = np.nan_to_num(law.pdf(points) * np.diff(edges), posinf=0)
    if not abs(weights.sum() - 1) < 1e-3:
        raise Unsuitable(f"The density integrates to {weights.sum():.4g}, so no truth can be computed from it.")
    return points, weights / weights.sum()


def _lattice(law: Any) -> tuple[Array, Array]:
    step, first = getattr(family(law), "inc", 1), law.ppf(TAIL)
    endless = not has_formula(law, "ppf") and np.isfinite(tail_index(law))  # scipy would sum every term
    last = np.inf if endless else law.ppf(1 - TAIL)
    if last - first > step * NODES and has_formula(law, "ppf"):
        return _at_normal_scores(law)
    points = first + step * np.arange(min((last - first) / step, NODES) + 1)
    weights = law.pmf(points)
    if not abs(weights.sum() - 1) < 1e-4:
        raise Unsuitable(f"The first {len(points):,} values have probability {weights.sum():.4g}: too few for a truth.")
    return points, weights
