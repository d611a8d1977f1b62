"""GUe sets for one sample: `gue_sim.online` and `gue_sim.offline`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from gue_sim.api.cautions import Warner
from gue_sim.api.digits import digits_to_tell_apart
from gue_sim.api.observations import as_numbers, as_observations, shuffled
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
    """The focus coordinate's estimate and set after each of some numbers of observations.

    Attributes
    ----------
    step : numpy.ndarray
        The numbers of observations.
    estimate, lower, upper : numpy.ndarray
        One value for each step. The ends are as `Fit.interval` gives them.
    """

    step: np.ndarray
    estimate: Array
    lower: Array
    upper: Array


class Fit:
    """The GUe-value of one sample, and its set at level alpha. `gue_sim.offline` returns one.

    Attributes
    ----------
    omega : float or numpy.ndarray
        The learning rate: one number offline, and one for each observation online.
    loss : Loss
        The loss, with its settings.
    alpha : float
        The set has nominal coverage 1 - alpha.
    """

    def __init__(self, sets: GueSets, omega: Array | float) -> None:
        self._sets = sets
        self.omega = omega
        self.loss = sets.terms.loss
        self.alpha = float(sets.alpha[0])

    @property
    def estimate(self) -> Array | float:
        """The estimate from all the observations: a number, or an array for a vector theta.

        Examples
        --------
        >>> import gue_sim
        >>> gue_sim.offline([1, 3, 0, 4], calibrator=0.5).estimate
        2.0
        """
        theta = self._sets.estimate[0]
        return float(theta[0]) if len(theta) == 1 else theta.copy()

    def log_gue(self, theta: ArrayLike) -> float:
        """log G at one theta.

        Parameters
        ----------
        theta : float or array_like
            A value for every coordinate.

        Returns
        -------
        float
            The evidence against theta. The set holds theta where this is below log(1 / alpha).

        Examples
        --------
        >>> import gue_sim
        >>> gue_sim.offline([1, 3, 0, 4], calibrator=0.5).log_gue(5)
        9.0
        """
        point, p = np.atleast_1d(as_numbers("theta", theta)), self._sets.estimate.shape[1]
        if point.shape != (p,) or not np.isfinite(point).all():
            raise BadInput(f"theta={theta!r} is not {p} finite number(s).")
        return float(self._sets.terms.log_gue(point)[0, 0, -1])

    def contains(self, theta: ArrayLike) -> bool:
        """Whether the set holds theta.

        Parameters
        ----------
        theta : float or array_like
            A value for every coordinate.

        Returns
        -------
        bool

        Examples
        --------
        >>> import gue_sim
        >>> fit = gue_sim.offline([1, 3, 0, 4], calibrator=0.5)
        >>> fit.contains(3), fit.contains(5)
        (True, False)
        """
        return bool(self.log_gue(theta) < -np.log(self.alpha))

    def interval(self, coordinate: int | None = None) -> tuple[float, float]:
        """The ends of the set along one coordinate.

        For a vector theta this is the set's projection if the loss is convex, and else its slice through the
        estimate, which is not a confidence interval.

        Parameters
        ----------
        coordinate : int, optional
            By default `loss.focus`, which is the last unless it is set.

        Returns
        -------
        lower, upper : float
            Infinite where the set is unbounded, and NaN if it is empty.

        Examples
        --------
        >>> import gue_sim
        >>> [round(end, 3) for end in gue_sim.offline([1, 3, 0, 4], calibrator=0.5).interval()]
        [0.269, 3.731]
        """
        sets, loss = self._sets, self.loss
        if coordinate is not None:
            loss = loss.replace(focus=coordinate)
            loss.check_columns(sets.terms.z.shape[2])
        lower, upper, _ = loss.solver.extent(sets.terms.z, sets.terms.weights, sets.level, sets.estimate)
        return float(lower[0, 0]), float(upper[0, 0])

    def e_value(self, lower: float, upper: float | None = None) -> float:
        """The infimum of G over the null that the focus coordinate lies in [lower, upper].

        Parameters
        ----------
        lower : float
            The null's lower end, which may be infinite.
        upper : float, optional
            Its upper end. By default the null is the one value `lower`.

        Returns
        -------
        float
            At 1 / alpha or more, the null is rejected at level alpha.

        Examples
        --------
        >>> import gue_sim
        >>> round(gue_sim.offline([1, 3, 0, 4], calibrator=0.5).e_value(-float("inf"), 0), 1)
        54.6
        """
        upper = lower if upper is None else upper
        if not lower <= upper:
            raise BadInput(f"The null [{lower}, {upper}] is empty: give its lower end first.")
        loss, terms = self.loss, self._sets.terms
        if loss.solver.kind(terms.z.shape[2]) == "slice":
            raise BadInput(f"The infimum over a null is out of reach for the {loss.label} loss. Use log_gue(theta).")
        return terms.e_value(lower, upper)

    def __repr__(self) -> str:
        lower, upper = self.interval()
        digits = digits_to_tell_apart(lower, upper)
        ends = f"from {lower:.{digits}g} to {upper:.{digits}g}"
        return f"<GUe fit: estimate {self.estimate}, {1 - self.alpha:.4g} set {ends}>"


class OnlineFit(Fit):
    """An online fit, which can take further observations. `gue_sim.online` returns one."""

    def __init__(self, procedure: Online, batch: Batch, warner: Warner) -> None:
        self._procedure, self._warner = procedure, warner
        self._refit(batch)

    def _refit(self, batch: Batch) -> None:
        self._sequences, self._batch = self._procedure.sequences(batch), batch
        super().__init__(self._sequences.at(ALL, ALL, batch.z.shape[1]), self._sequences.values["omega"][0, 0])

    def update(self, z: ArrayLike) -> Self:
        """Add one observation or several, in place. The result equals a fit on all of them at once.

        Parameters
        ----------
        z : float or array_like
            One observation, or several with one a row. They follow the others in the order given, even if
            those were shuffled.

        Returns
        -------
        OnlineFit
            This fit.

        Warns
        -----
        SampleWarning
            As `gue_sim.online` does. The sample is checked again whenever it has doubled.

        Examples
        --------
        >>> import gue_sim
        >>> gue_sim.online([1, 3], calibrator=0.5).update(0).update([4, 7]).estimate
        3.0
        """
        seen = self._batch.z[0]
        more = as_numbers("z", z)
        if more.size:
            more = as_observations(more[None] if more.ndim == 1 and seen.shape[1] > 1 else np.atleast_1d(more))
            if more.shape[1] != seen.shape[1]:
                raise BadInput(f"The new observations have {more.shape[1]} column(s), not {seen.shape[1]}.")
            sample = np.concatenate([seen, more])
            self.loss.check_data(sample)
            self._refit(self._batch._replace(samples=ArraySamples.of(sample[None])))
            self._warner.check(sample, self.estimate)
        return self

    def sequence(self, steps: int = 200) -> ConfidenceSequence:
        """The set after every observation, or after `steps` log-spaced numbers of them.

        Parameters
        ----------
        steps : int, default 200
            The most sets to compute.

        Returns
        -------
        ConfidenceSequence
            The arrays `step`, `estimate`, `lower` and `upper`, for the focus coordinate.

        Examples
        --------
        >>> import gue_sim
        >>> sequence = gue_sim.online([1, 3, 5, 3], calibrator=0.5).sequence()
        >>> sequence.step, sequence.estimate
        (array([1, 2, 3, 4]), array([1., 2., 3., 3.]))
        """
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
    shuffle: bool = False,
) -> OnlineFit:
    """The online GUe: each observation is scored against the estimate from those before it.

    Parameters
    ----------
    z : array_like
        Independent observations, one a row. For a regression or classification loss the response is the last column.
    loss : str, Loss or callable, default "squared"
        What to estimate: "squared" gives the mean, and "absolute" the median. Also an object from
        `gue_sim.losses`, or a function of (theta, z).
    calibrator : str, float, Calibrator or callable, default "central"
        How the learning rate is chosen: a name, an object from `gue_sim.calibrators`, a function, or a fixed rate.
    alpha : float, default 0.05
        The set has nominal coverage 1 - alpha.
    start : float or array_like, optional
        The estimate before any data. Without it, the first observation is not scored.
    seed : int, default 0
        Fixes the shuffle and the calibrator's random draws.
    shuffle : bool, default False
        Put the rows in a random order first, if they were sorted or grouped after collection.
        It is no cure for a time series.

    Returns
    -------
    OnlineFit
        With `estimate`, `interval`, `contains`, `log_gue`, `e_value`, `sequence` and `update`.

    Warns
    -----
    SampleWarning
        If the order of the rows is far from random, if a few of them carry the spread, or if the loss suits them ill.

    Examples
    --------
    >>> import numpy as np
    >>> import gue_sim
    >>> z = np.random.default_rng(0).normal(5, 1, size=200)
    >>> fit = gue_sim.online(z, loss="absolute")
    >>> fit.contains(5), fit.contains(6)
    (True, False)
    """
    made, batch = _prepare(z, loss, alpha, start, seed, shuffle)
    procedure = Online(as_calibrator(calibrator), loss=made)
    procedure.calibrator.check(made, batch.z.shape[2], batch.alpha, None)
    warner = Warner(made, procedure.calibrator)
    fit = OnlineFit(procedure, batch, warner)
    warner.check(batch.z[0], fit.estimate, shuffle)
    return fit


def offline(
    z: ArrayLike,
    loss: LossLike = "squared",
    calibrator: CalibratorLike = "central",
    alpha: float = 0.05,
    start: ArrayLike | None = None,
    seed: int = 0,
    split: float = 0.5,
    shuffle: bool = False,
) -> Fit:
    """The offline GUe: the second part of the sample is scored against the estimate from the first.

    Parameters
    ----------
    z, loss, calibrator, alpha, start, seed, shuffle
        As for `gue_sim.online`.
    split : float, default 0.5
        The first part is the first floor(split * n) rows.

    Returns
    -------
    Fit
        With `estimate`, which uses every row, `interval`, `contains`, `log_gue` and `e_value`.

    Warns
    -----
    SampleWarning
        As `gue_sim.online` does.

    Examples
    --------
    >>> import numpy as np
    >>> import gue_sim
    >>> z = np.sort(np.random.default_rng(0).normal(5, 1, size=200))
    >>> gue_sim.offline(z, shuffle=True).contains(5)
    True
    """
    made, batch = _prepare(z, loss, alpha, start, seed, shuffle)
    procedure = Offline(as_calibrator(calibrator), split, loss=made)
    procedure.calibrator.check(made, batch.z.shape[2], batch.alpha, split)
    if batch.z.shape[1] < procedure.smallest():
        raise BadInput(f"The offline GUe needs {procedure.smallest()} observations here, not {batch.z.shape[1]}.")
    sets = procedure.sets(batch)
    Warner(made, procedure.calibrator).check(batch.z[0], sets.estimate[0], shuffle)
    return Fit(sets, float(sets.values["omega"][0, 0]))


@dataclass(frozen=True)
class _Randomness(Part):
    seed: Seed
    shuffle: bool


def _prepare(
    z: ArrayLike, loss: LossLike, alpha: float, start: ArrayLike | None, seed: int, shuffle: bool
) -> tuple[Loss, Batch]:
    sample, made = as_observations(as_numbers("z", z)), as_loss(loss)
    if start is not None:
        made = made.replace(start=as_numbers("start", start).tolist())
        made.__post_init__()
    made.check_columns(sample.shape[1])
    made.check_data(sample)
    randomness = _Randomness(seed, shuffle)
    if randomness.shuffle:
        sample = shuffled(sample, randomness.seed)
    keys = replication_keys(randomness.seed, np.array([0]))
    return made.compiled(), Batch(ArraySamples.of(sample[None]), np.array(check_levels([alpha])), keys)
