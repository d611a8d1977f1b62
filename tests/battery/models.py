"""Kinds of data, how theta follows a change of their columns, and what a procedure makes of them."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from parts import blobs, labelled, numbers, problem_of, regression

from gue_sim.core.batch import Batch
from gue_sim.core.samples import ArraySamples
from gue_sim.core.streams import replication_keys
from gue_sim.core.target import Target

ALPHA = np.array([0.2, 0.05])


class Change(NamedTuple):
    """Each column becomes origin + unit * column. A negative unit mirrors it."""

    origins: np.ndarray
    units: np.ndarray

    @classmethod
    def none(cls, columns):
        return cls(np.zeros(columns), np.ones(columns))

    @property
    def unit(self):
        """The size of the last column's unit, for settings such as a variance."""
        return abs(float(self.units[-1]))

    @property
    def mirrored(self):
        return self.units[-1] < 0

    def between(self, low, high):
        """Bounds on the last column."""
        return tuple(sorted(float(self.origins[-1] + self.units[-1] * end) for end in (low, high)))

    def __call__(self, z):
        return self.origins + self.units * z

    def back(self, z):
        return (z - self.origins) / self.units

    @property
    def tolerance(self):
        """Searches settle to 1e-6. At a far origin, theta itself is rounded to the last bit of that origin."""
        return 2e-6 + 100 * np.spacing(np.abs(self.origins / self.units).max())


def _point(change, theta):
    repeats = theta.shape[-1] // len(change.units)
    return np.tile(change.origins, repeats) + np.tile(change.units, repeats) * theta


def _cut(change, theta):
    return change.origins[0] + change.units[0] * theta


def _line(change, theta):
    slopes = theta[..., 1:] * change.units[-1] / change.units[:-1]
    intercept = change.origins[-1] + change.units[-1] * theta[..., 0] - slopes @ change.origins[:-1]
    return np.concatenate([intercept[..., None], slopes], axis=-1)


class Model(NamedTuple):
    draw: Callable
    """(rng, shape) -> samples."""
    theta: tuple
    """Near the truth, and on the lattice of `tied`."""
    moved: Callable
    """(change, theta) -> the same theta in the changed columns."""
    measured: tuple
    """The columns that have an origin and a unit, which labels do not."""
    swap: tuple | None = None
    """An exchange of two columns, and the one of theta's coordinates that goes with it."""

    def sample(self, rows=4, n=36, seed=0):
        return self.draw(np.random.default_rng(seed), (rows, n))

    def tied(self, rows=12, n=30):
        """Tenths, which floats cannot hold exactly, with a handful of distinct values."""
        z = self.sample(rows, n, seed=1)
        z[..., self.measured] = np.round(1.5 * z[..., self.measured] + 3) / 10
        return z


NUMBERS = Model(numbers, (0.4,), _point, (0,))
CLASSES = Model(labelled(1), (0.3,), _cut, (0,))
LOG_ODDS = Model(labelled(2), (0.0, 1.0, 0.0), _line, (0, 1), ([1, 0, 2], [0, 2, 1]))
LINE = Model(regression(2), (1.0, 1.0, 0.0), _line, (0, 1, 2), ([1, 0, 2], [0, 2, 1]))
CENTROIDS = Model(blobs, (-1.0, 1.0, 1.0, 0.0, -1.0, -1.0), _point, (0, 1), ([1, 0], [1, 0, 3, 2, 5, 4]))


def changes(model, parts):
    """Every change that all these parts' definitions follow.

    At 1e12 theta is rounded to 1e-4. That may flip a count of errors or a choice from a grid, so parts that
    make those get data that are spread more widely there.
    """
    columns = model.sample(1, 1).shape[-1]
    excused = {what for part in parts for what in part.depends_on}
    alone = [[column] for column in model.measured]
    together = [list(model.measured)] if "relative units" in excused else alone
    jumps = "unit" not in excused and (model is CLASSES or any(getattr(part, "ends", None) for part in parts))
    wanted = [("origin", alone, 1e12, 2**14 if jumps else 1), ("origin", alone, -1.7e9, 1), ("direction", alone, 0, -1)]
    wanted += [("unit", together, 0, 1e-12), ("unit", together, 0, 1e12)]
    for what, groups, origin, unit in wanted:
        for group in groups if what not in excused else ():
            change = Change.none(columns)
            change.origins[group], change.units[group] = origin, unit
            yield change


def sets_of(procedure, loss, z, truth, compiled=True):
    law = SimpleNamespace(columns=z.shape[-1])
    problem = problem_of(law, loss, ALPHA, compiled=compiled, target=Target(np.array(truth), focus=loss.focus))
    batch = Batch(ArraySamples.of(z), ALPHA, replication_keys(0, np.arange(len(z))))
    return procedure.with_defaults({"loss": loss}.get).bind(problem).sets(batch)


class Outcome(NamedTuple):
    """Of the focus coordinate, but for `measured`, which is at the whole truth."""

    estimate: np.ndarray
    ends: np.ndarray
    measured: dict
    rates: np.ndarray | None

    @classmethod
    def of(cls, sets, truth):
        ends = np.stack(sets.extent()[:2], axis=-1)
        return cls(sets.point, ends, sets.measure(np.array(truth)), sets.values.get("omega"))

    def back(self, model, change):
        """In the columns before the change. The focus is the last coordinate, which moves by itself."""
        shift, stretched = model.moved(change, np.outer([0.0, 1.0], np.eye(len(model.theta))[-1]))[:, -1]
        estimate, ends = ((x - shift) / (stretched - shift) for x in (self.estimate, self.ends))
        return self._replace(estimate=estimate, ends=np.sort(ends), rates=None)

    def assert_close(self, other, tolerance, why=""):
        close = {"rtol": tolerance, "atol": tolerance, "err_msg": str(why)}
        assert_allclose(self.estimate, other.estimate, **close)
        assert_allclose(self.ends, other.ends, **close)
        assert_array_equal(self.measured["covered"], other.measured["covered"], str(why))
        if "log_gue" in self.measured:
            assert_allclose(self.measured["log_gue"], other.measured["log_gue"], **close)
        if self.rates is not None and other.rates is not None:
            assert_allclose(self.rates, other.rates, **close)
