"""What the classification losses share. A label is 1 for one class, and 0 or -1 for the other."""

from typing import ClassVar

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.engine.losses.base import Loss
from gue_sim.errors import Unsuitable


class Classifier(Loss):
    """The base of the losses for observations that consist of covariates and then a label."""

    response: ClassVar[bool] = True

    def n_parameters(self, columns: int) -> int:
        return columns

    def check_columns(self, columns: int) -> None:
        if columns <= 1:
            raise self.wrong_columns("covariates and then a label", columns)
        super().check_columns(columns)

    def check_data(self, z: Array) -> None:
        check_labels(self.label, z)


def check_labels(loss: str, z: Array) -> None:
    """Raise Unsuitable unless the last column of z (n, d) holds labels 0 and 1, or -1 and 1. `loss` is a name."""
    labels = set(np.unique(z[:, -1]).tolist())
    if not (labels <= {0, 1} or labels <= {-1, 1}):
        seen = ", ".join(f"{label:g}" for label in sorted(labels)[:4]) + (", ..." if len(labels) > 4 else "")
        raise Unsuitable(f"The {loss} loss needs labels 0 and 1, or -1 and 1, in the last column, which holds {seen}.")


def signs(z: Array) -> Array:
    """Return the labels of the observations as -1 and 1."""
    return np.where(z[..., -1] > 0, 1.0, -1.0)


def with_intercept(z: Array) -> Array:
    """Return the design matrix: for each observation, a 1 followed by its covariates. The response is left out."""
    return np.concatenate([np.ones_like(z[..., :1]), z[..., :-1]], axis=-1)


def signed_design(z: Array) -> Array:
    """Return the design matrix of `with_intercept`, with each row multiplied by its label, taken as -1 or 1.

    The product of such a row with theta is the observation's margin, which is positive if it is classified correctly.
    """
    return signs(z)[..., None] * with_intercept(z)
