"""One entry for each loss, calibrator and procedure, under its name in configs. A part with none fails a test.

`make(change)` builds the part for data that have been through the change, so a setting that has a unit takes
`change.unit`. A part whose definition cannot follow some change says so itself, in `depends_on`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from battery import references
from battery.models import CENTROIDS, CLASSES, LINE, LOG_ODDS, NUMBERS, Model

from gue_sim import calibrators, losses, procedures


class LossEntry(NamedTuple):
    make: Callable
    model: Model
    power: int
    """The loss is in the last column's unit to this power."""
    reference: Callable
    """(loss, sample) -> the same estimate from another library."""


class Entry(NamedTuple):
    make: Callable
    losses: tuple[str, ...] = ("squared",)
    kinds: tuple[str, ...] = ("online", "offline")
    """For a calibrator, the procedures that it suits."""
    n: int = 36


def _quantile(q, change):
    return 1 - q if change.mirrored else q


LOSSES = {
    "squared": LossEntry(lambda c: losses.Squared(), NUMBERS, 2, lambda loss, z: np.mean(z)),
    "absolute": LossEntry(lambda c: losses.Absolute(), NUMBERS, 1, lambda loss, z: np.median(z)),
    "quantile": LossEntry(lambda c: losses.Quantile(_quantile(0.8, c)), NUMBERS, 1, references.quantile),
    "threshold": LossEntry(lambda c: losses.Threshold(), CLASSES, 0, references.threshold),
    "threshold/class_means": LossEntry(lambda c: losses.Threshold("class_means"), CLASSES, 0, references.midway),
    "hinge": LossEntry(lambda c: losses.Hinge(), LOG_ODDS, 0, references.hinge),
    "hinge/standardised": LossEntry(lambda c: losses.Hinge(standardise=True), LOG_ODDS, 0, references.hinge),
    "savage": LossEntry(lambda c: losses.Savage(), LOG_ODDS, 0, references.savage),
    "kmeans": LossEntry(lambda c: losses.KMeans(3), CENTROIDS, 2, references.kmeans),
    "quantile_regression": LossEntry(
        lambda c: losses.QuantileRegression(_quantile(0.3, c)), LINE, 1, references.quantile_regression
    ),
    "least_squares": LossEntry(lambda c: losses.LeastSquares(), LINE, 2, references.least_squares),
    "least_squares/alone": LossEntry(lambda c: losses.LeastSquares(), NUMBERS, 2, lambda loss, z: np.mean(z)),
    "logistic": LossEntry(lambda c: losses.Logistic(), LOG_ODDS, 0, references.logistic),
    "huber": LossEntry(lambda c: losses.Huber(0.73 * c.unit), LINE, 2, references.huber),
    "huber/narrow": LossEntry(lambda c: losses.Huber(0.037 * c.unit), LINE, 2, references.huber),
    "expectile": LossEntry(lambda c: losses.Expectile(_quantile(0.8, c)), LINE, 2, references.expectile),
}

CALIBRATORS = {
    "fixed": Entry(lambda c: calibrators.Fixed(0.4 / c.unit**2)),
    "uniform": Entry(lambda c: calibrators.Uniform(0, 1 / c.unit**2)),
    "bootstrap": Entry(lambda c: calibrators.Bootstrap(20, (0, 50 / c.unit**2, 101))),
    "parametric": Entry(lambda c: calibrators.Parametric(20, (0, 5 / c.unit**2, 11), dense=3, growth=1)),
    "central": Entry(lambda c: calibrators.Central(), ("squared", "quantile")),
    "guarded": Entry(lambda c: calibrators.Guarded(), ("squared", "quantile")),
    "safe_bayes": Entry(lambda c: calibrators.SafeBayes(c.between(-4, 4), 33)),
    "closed_form": Entry(lambda c: calibrators.ClosedForm(), kinds=("offline",)),
    "berry_esseen": Entry(lambda c: calibrators.BerryEsseen(), kinds=("offline",), n=200),
}

PROCEDURES = {
    "online": Entry(lambda c: procedures.Online()),
    "online/refits": Entry(
        lambda c: procedures.Online(refit_growth=0.3), ("squared", "logistic", "huber", "expectile")
    ),
    "offline": Entry(lambda c: procedures.Offline()),
    "t_interval": Entry(lambda c: procedures.TInterval(), ("squared", "threshold/class_means")),
    "z_interval": Entry(lambda c: procedures.ZInterval(c.unit)),
    "bootstrap": Entry(lambda c: procedures.Bootstrap(41), ("squared", "absolute", "quantile_regression", "kmeans")),
    "bootstrap/open": Entry(lambda c: procedures.Bootstrap(41, closed=False), ("squared", "absolute")),
    "sandwich": Entry(lambda c: procedures.Sandwich(), ("squared", "least_squares", "logistic", "huber", "expectile")),
    "powell": Entry(lambda c: procedures.Powell(), ("quantile_regression",)),
    "empirical_bernstein": Entry(lambda c: procedures.EmpiricalBernstein(c.between(-1, 9))),
    "betting": Entry(lambda c: procedures.Betting(), ("absolute", "quantile", "threshold", "savage")),
    "betting/mean": Entry(lambda c: procedures.Betting(c.between(-1, 9))),
    "asymptotic": Entry(lambda c: procedures.Asymptotic()),
    "catoni": Entry(lambda c: procedures.Catoni(c.unit**2)),
    "catoni/standardised": Entry(lambda c: procedures.Catoni(c.unit**2, standardise=True)),
}
