"""The distributions. Function wraps your own."""

from gue_sim.scenario.distributions.anova import Anova, AnovaCrossed
from gue_sim.scenario.distributions.clusters import Clusters
from gue_sim.scenario.distributions.files import Empirical, Observed
from gue_sim.scenario.distributions.function import Function
from gue_sim.scenario.distributions.regression import Linear, Logistic, TwoNormals
from gue_sim.scenario.distributions.univariate import (
    Beta,
    Exponential,
    Lognormal,
    Normal,
    Scipy,
    StudentT,
    Triangular,
)

__all__ = [
    "Anova",
    "AnovaCrossed",
    "Beta",
    "Clusters",
    "Empirical",
    "Exponential",
    "Function",
    "Linear",
    "Logistic",
    "Lognormal",
    "Normal",
    "Observed",
    "Scipy",
    "StudentT",
    "Triangular",
    "TwoNormals",
]
