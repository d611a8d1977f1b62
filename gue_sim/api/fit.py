"""GUe sets for one sample: `gue_sim.online` and `gue_sim.offline`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from gue_sim.engine.arrays import Array, spread_steps
from gue_sim.engine.calibrators.base import Calibrator
from gue_sim.engine.catalog import as_calibrator, as_loss, check_levels
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.part import Part, Seed
from gue_sim.engine.procedures.base import Batch
from gue_sim.engine.procedures.gue import GueSets, Offline, Online
from gue_sim.engine.samples import ArraySamples
from gue_sim.engine.search import ALL
from gue_sim.engine.streams import replication_keys
from gue_sim.errors import BadInput

LossLike = str | Loss | Callable[..., Any]
CalibratorLike = str | float | Calibrator | Callable[..., Any]


class ConfidenceSequence(NamedTuple):
    """The focus coordinate's estimate and set after each of some numbers of observations."""

    step: np.ndarray
    estimate: Array
    lower: Array
    upper: Array


class Fit:
    """The GUe-value of one sample, and its set at level alpha."""

    def __init__(self, sets: GueSets, omega: Array | float) -> None:
        self._sets = sets
        self.omega = omega
        self.loss = sets.terms.loss
        self.alpha = float(sets.alpha[0])

    @property
    def estimate(self) -> Array | float:
        """The estimate from all the observations: a number, or an array for a vector theta."""
        theta = self._sets.estimate[0]
        return float(theta[0]) if len(theta) == 1 else theta.copy()

    def log_gue(self, theta: ArrayLike) -> float:
        """log G at one theta."""
        point, p = np.atleast_1d(_numbers("theta", theta)), self._sets.estimate.shape[1]
        if point.shape != (p,) or not np.isfinite(point).all():
            raise BadInput(f"theta={theta!r} is not {p} finite number(s).")
        return float(self._sets.terms.log_gue(point)[0, 0, -1])

    def contains(self, theta: ArrayLike) -> bool:
        return bool(self.log_gue(theta) < -np.log(self.alpha))

    def interval(self, coordinate: int | None = None) -> tuple[float, float]:
        """The ends of the set along a coordinate (by default `loss.focus`): inf if unbounded, NaN if empty."""
        sets, loss = self._sets, self.loss
        if coordinate is not None:
            loss = loss.replace(focus=coordinate)
            loss.check_columns(sets.terms.z.shape[2])
        lower, upper, _ = loss.solver.extent(sets.terms.z, sets.terms.weights, sets.level, sets.estimate)
        return float(lower[0, 0]), float(upper[0, 0])

    def e_value(self, lower: float, upper: float | None = None) -> float:
        """The infimum of G over the null that the focus coordinate lies in [lower, upper]."""
        upper = lower if upper is None else upper
        if not lower <= upper:
            raise BadInput(f"The null [{lower}, {upper}] is empty: give its lower end first.")
        loss, terms = self.loss, self._sets.terms
        if loss.solver.kind(terms.z.shape[2]) == "slice":
            raise BadInput(f"The infimum over a null is out of reach for the {loss.label} loss. Use log_gue(theta).")
        lower, upper = max(lower, loss.bounds[0]), min(upper, loss.bounds[1])
        weights = terms.weights[0, 0]
        if lower > upper or not weights.any():
            return np.inf if lower > upper else 1.0
        with np.errstate(over="ignore"):
            return float(np.exp(loss.solver.infimum(terms.z[0], weights, lower, upper) - weights @ terms.plug_in[0]))

    def __repr__(self) -> str:
        lower, upper = self.interval()
        return f"<GUe fit: estimate {self.estimate}, {1 - self.alpha:.4g} set from {lower:.6g} to {upper:.6g}>"


class OnlineFit(Fit):
    """An online fit, which can take further observations."""

    def __init__(self, procedure: Online, batch: Batch) -> None:
        self._procedure = procedure
        self._refit(batch)

    def _refit(self, batch: Batch) -> None:
        self._sequences, self._batch = self._procedure.sequences(batch), batch
        super().__init__(self._sequences.at(ALL, ALL, batch.z.shape[1]), self._sequences.values["omega"][0, 0])

    def update(self, z: ArrayLike) -> Self:
        """Add one observation or several, in place. The result equals a fit on all of them at once."""
        seen = self._batch.z[0]
        more = _numbers("z", z)
        if more.size:
            more = _observations(more[None] if more.ndim == 1 and seen.shape[1] > 1 else np.atleast_1d(more))
            if more.shape[1] != seen.shape[1]:
                raise BadInput(f"The new observations have {more.shape[1]} column(s), not {seen.shape[1]}.")
            sample = np.concatenate([seen, more])
            self.loss.check_data(sample)
            self._refit(self._batch._replace(samples=ArraySamples.of(sample[None])))
        return self

    def sequence(self, steps: int = 200) -> ConfidenceSequence:
        """The set after every observation, or after `steps` log-spaced numbers of them."""
        sizes = spread_steps(self._batch.z.shape[1], steps)
        extents = np.array([self._sequences.at(ALL, ALL, size).extent() for size in sizes])[..., 0, 0]
        return ConfidenceSequence(sizes, self._sequences.estimates[0, sizes, self.loss.focus], *extents.T[:2])


def online(
    z: ArrayLike,
    loss: LossLike = "squared",
    calibrator: CalibratorLike = "central",
    alpha: float = 0.05,
    start: ArrayLike | None = None,
    seed: int = 0,
) -> OnlineFit:
    """The online GUe of a sample with one observation a row.

    `loss` and `calibrator` are names, objects or functions; a number is a fixed rate. `start` is the estimate
    before any data, and `seed` fixes the calibrator's random draws.
    """
    made, batch = _prepare(z, loss, alpha, start, seed)
    procedure = Online(as_calibrator(calibrator), loss=made)
    procedure.calibrator.check(made, batch.z.shape[2], batch.alpha, None)
    return OnlineFit(procedure, batch)


def offline(
    z: ArrayLike,
    loss: LossLike = "squared",
    calibrator: CalibratorLike = "central",
    alpha: float = 0.05,
    start: ArrayLike | None = None,
    seed: int = 0,
    split: float = 0.5,
) -> Fit:
    """The offline GUe, with the arguments of `online`. The first floor(split * n) rows are the first part."""
    made, batch = _prepare(z, loss, alpha, start, seed)
    procedure = Offline(as_calibrator(calibrator), split, loss=made)
    procedure.calibrator.check(made, batch.z.shape[2], batch.alpha, split)
    if batch.z.shape[1] < procedure.smallest():
        raise BadInput(f"The offline GUe needs {procedure.smallest()} observations here, not {batch.z.shape[1]}.")
    sets = procedure.sets(batch)
    return Fit(sets, float(sets.values["omega"][0, 0]))


@dataclass(frozen=True)
class _Seeded(Part):
    seed: Seed


def _prepare(z: ArrayLike, loss: LossLike, alpha: float, start: ArrayLike | None, seed: int) -> tuple[Loss, Batch]:
    sample, made = _observations(_numbers("z", z)), as_loss(loss)
    if start is not None:
        made = made.replace(start=_numbers("start", start).tolist())
        made.__post_init__()
    made.check_columns(sample.shape[1])
    made.check_data(sample)
    keys = replication_keys(_Seeded(seed).seed, np.array([0]))
    return made.compiled(), Batch(ArraySamples.of(sample[None]), np.array(check_levels([alpha])), keys)


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        return np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        raise BadInput(f"{name} is not an array of numbers: {error}.") from None


def _observations(z: Array) -> Array:
    if z.ndim not in (1, 2) or not z.size:
        raise BadInput(f"z has shape {z.shape}, but must hold one observation a row, and at least one.")
    z = np.ascontiguousarray(z.reshape(len(z), -1))
    bad = np.flatnonzero(~np.isfinite(z).all(axis=1))
    if bad.size:
        raise BadInput(f"z has NaN or infinite values in {bad.size} row(s), first at index {bad[0]}. Remove them.")
    return z
