"""The distributions. Function wraps your own."""

from gue_sim.engine.distributions.anova import Anova, AnovaCrossed
from gue_sim.engine.distributions.clusters import Clusters
from gue_sim.engine.distributions.files import Empirical, Observed
from gue_sim.engine.distributions.function import FunctionDistribution as Function
from gue_sim.engine.distributions.regression import Linear, TwoNormals
from gue_sim.engine.distributions.regression import LogisticModel as Logistic
from gue_sim.engine.distributions.univariate import Beta, Exponential, Lognormal, Normal, Scipy, StudentT, Triangular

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
