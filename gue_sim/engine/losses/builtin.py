"""The losses that have a name in configs. `gue_sim.losses` exports everything that is listed here."""

from gue_sim.engine.losses.hinge import Hinge
from gue_sim.engine.losses.kmeans import KMeans
from gue_sim.engine.losses.location import Absolute, Quantile, Squared
from gue_sim.engine.losses.quantile_regression import QuantileRegression
from gue_sim.engine.losses.regression import Expectile, Huber, LeastSquares, Logistic
from gue_sim.engine.losses.savage import Savage
from gue_sim.engine.losses.threshold import Threshold

__all__ = [
    "Absolute",
    "Expectile",
    "Hinge",
    "Huber",
    "KMeans",
    "LeastSquares",
    "Logistic",
    "Quantile",
    "QuantileRegression",
    "Savage",
    "Squared",
    "Threshold",
]
