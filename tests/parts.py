"""Every built-in loss with data that suit it. A loss added here gets the contract and kernel tests."""

from typing import NamedTuple

import numpy as np

from gue_sim import losses
from gue_sim.core.batch import Batch
from gue_sim.core.problem import Problem
from gue_sim.core.samples import ArraySamples
from gue_sim.core.streams import replication_keys
from gue_sim.engine.generator import DistributionGenerator
from gue_sim.engine.losses.base import Loss
from gue_sim.selection import Selection


def numbers(rng, shape):
    return rng.exponential(size=(*shape, 1)) - 0.5


def tied(rng, shape):
    return rng.integers(-1, 3, size=(*shape, 1)).astype(float)


def labelled(covariates):
    def draw(rng, shape):
        x = rng.normal(size=(*shape, covariates))
        return np.concatenate([x, x[..., :1] + rng.logistic(size=(*shape, 1)) > 0], axis=-1)

    return draw


def regression(covariates):
    def draw(rng, shape):
        x = rng.normal(size=(*shape, covariates))
        return np.concatenate([x, 1 + x[..., :1] + rng.standard_t(4, size=(*shape, 1))], axis=-1)

    return draw


def blobs(rng, shape):
    return np.array([[1, 0], [-1, 1], [-1, -1]])[rng.integers(3, size=shape)] + 0.2 * rng.normal(size=(*shape, 2))


LOSSES = {
    "squared": (losses.Squared(), numbers),
    "squared_bounded": (losses.Squared(start=0.3, lower=0.2, upper=0.9), numbers),
    "squared_tied": (losses.Squared(start=1), tied),
    "absolute": (losses.Absolute(), numbers),
    "absolute_tied": (losses.Absolute(start=0), tied),
    "quantile": (losses.Quantile(0.2, start=0.1), numbers),
    "quantile_bounded": (losses.Quantile(0.84, lower=0.8), numbers),
    "erm": (losses.Threshold(), labelled(1)),
    "erm_bounded": (losses.Threshold(start=0, lower=-0.5, upper=0.7), labelled(1)),
    "class_means": (losses.Threshold("class_means"), labelled(1)),
    "class_means_started": (losses.Threshold("class_means", start=0, upper=0.2), labelled(1)),
    "hinge": (losses.Hinge(start=(0, 0)), labelled(1)),
    "hinge_3": (losses.Hinge(focus=1), labelled(3)),
    "savage": (losses.Savage(), labelled(1)),
    "kmeans": (losses.KMeans(3, restarts=3), blobs),
    "quantile_regression": (losses.QuantileRegression(0.3), regression(1)),
    "quantile_regression_3": (losses.QuantileRegression(0.57), regression(3)),
    "least_squares": (losses.LeastSquares(), regression(2)),
    "logistic": (losses.Logistic(start=0), labelled(2)),
    "huber": (losses.Huber(0.3, focus=0), regression(1)),
    "huber_location": (losses.Huber(0.3, upper=1), tied),
    "expectile": (losses.Expectile(0.8), regression(1)),
}


class Data(NamedTuple):
    """In the order of a calibrator's arguments."""

    loss: Loss
    z: np.ndarray
    alpha: np.ndarray
    keys: np.ndarray

    @property
    def batch(self):
        return Batch(ArraySamples.of(self.z), self.alpha, self.keys)

    def sets(self, procedure):
        return procedure.replace(loss=self.loss).sets(self.batch)

    def sequences(self, procedure):
        return procedure.replace(loss=self.loss).sequences(self.batch)


def batch(name, rows, n, alpha=(0.2, 0.05), seed=0, compiled=True):
    loss, draw = LOSSES[name]
    z = draw(np.random.default_rng(seed), (rows, n))
    keys = replication_keys(seed, np.arange(rows))
    return Data(loss.compiled() if compiled else loss, z, np.array(alpha), keys)


def problem_of(distribution, loss, alpha, **more):
    """What a procedure or a stopping rule is told in a study of this distribution and loss, with no trial samples."""
    return Problem(DistributionGenerator(distribution, Selection(), loss), alpha, n=0, trials=(), **more)
