"""A distribution given only as a function that draws from it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator

from gue_sim.core.arrays import Array
from gue_sim.core.part import OPTIONAL, Real
from gue_sim.core.rounding import slack
from gue_sim.core.watch import unlogged
from gue_sim.engine.distributions.base import Distribution
from gue_sim.engine.distributions.independence import TRIALS, dependence, sizes_to_try
from gue_sim.engine.distributions.reference_draws import ReferenceDraws
from gue_sim.engine.drawing import FIRST_COLUMNS
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.losses.smooth import Smooth
from gue_sim.errors import BadInput, Unsuitable

DRAWS = 1 << 20
"""The greatest number of rows from which the truth is estimated."""
SAMPLES = 1 << 14
"""The greatest number of whole samples from which the truth is estimated, if rows are dependent."""
GROUPS = 64
"""The rows are divided into this many groups to see how much an estimate of the truth varies."""


@dataclass(frozen=True)
class FunctionDistribution(Distribution):
    """A distribution of your own.

    Parameters
    ----------
    function : callable
        ``function(rng, n)`` gives n observations, one a row.
    truth : float or sequence of float, optional
        The minimiser of the risk. By default it is estimated from up to a million draws.
    independent : bool, optional
        True promises that rows are independent and alike whatever n is, so that samples may be drawn in pieces. With
        False the function is called once for each replication and size. If unset, trial draws decide.

    Examples
    --------
    >>> from gue_sim.distributions import Function
    >>> walk = Function(lambda rng, n: rng.normal(size=n).cumsum(), truth=0)
    >>> walk.bind([50]).is_independent
    False
    """

    public_name: ClassVar[str] = "Function"

    function: Callable[..., Any]
    truth: Real | tuple[Real, ...] | None = None
    independent: bool | None = field(default=None, kw_only=True, metadata=OPTIONAL)
    sizes: tuple[int, ...] = field(default=(FIRST_COLUMNS,), init=False, repr=False, metadata=OPTIONAL)
    """The study's sample sizes, which `bind` fills in."""
    dependence: str | None = field(default=None, init=False, repr=False, metadata=OPTIONAL)
    """The sign of dependence between rows that the pilot test found, if it found any."""

    pooled: ClassVar[bool] = False  # a call that raises must fail one replication only

    @property
    def is_independent(self) -> bool:  # type: ignore[override]
        return self.dependence is None if self.independent is None else self.independent

    def bind(self, sizes: list[int]) -> Self:
        found = dependence(self.sample, sizes) if self.independent is None else None
        return self.replace(sizes=tuple(sorted(sizes)), dependence=found)

    def sample(self, rng: Generator, n: int) -> Array:
        # The array is a copy, as the function may reuse one buffer.
        drawn = np.array(unlogged("the distribution", self.function, rng, n), dtype=float)
        if drawn.ndim not in (1, 2) or len(drawn) != n:
            raise BadInput(f"The distribution returned shape {drawn.shape} for n={n}, not one observation a row.")
        return drawn.reshape(n, -1)

    @cached_property
    def columns(self) -> int:
        """The number of columns in the first trial draw that succeeds. That draw must also be reproducible."""
        n = FIRST_COLUMNS if self.is_independent else self.sizes[0]
        for seed in range(TRIALS):
            try:
                first, again = (self.sample(np.random.default_rng(seed), n) for _ in range(2))
            except Exception as error:
                failure = error
                continue
            if not np.array_equal(first, again, equal_nan=True):
                raise BadInput(f"The distribution {self.label} must take all its random numbers from `rng`.")
            return first.shape[1]
        raise BadInput(f"The distribution {self.label} cannot draw: {type(failure).__name__}: {failure}")

    def _rows_for_truth(self, n: int) -> Array:
        """Draw the rows from which the truth is estimated. Dependent rows come as whole samples of n, end to end."""
        rng, count = np.random.default_rng(0), min(SAMPLES, DRAWS // n)
        if not self.is_independent and count < GROUPS:
            raise self._unknown_truth_error(
                f"Samples of n={n:,} from {self.label} are too long to estimate the truth from many"
            )
        try:
            if self.is_independent:
                return self.sample(rng, DRAWS)
            return np.concatenate([self.sample(rng, n) for _ in range(count)])
        except Exception as error:
            raise self._unknown_truth_error(f"{self.label} failed while the truth was estimated: {error!r}") from None

    def _unknown_truth_error(self, why: str) -> Unsuitable:
        return Unsuitable(f"{why}. If you know the truth, give distribution.truth.")

    def true_minimiser(self, loss: Loss) -> Array:
        if self.truth is not None:
            return np.atleast_1d(self.truth)
        loss, largest = loss.compiled(), self.sizes[-1]
        points = self._rows_for_truth(largest)
        if not np.isfinite(points).all():
            raise self._unknown_truth_error(f"The distribution {self.label} drew a value that is not finite")
        loss.check_data(points)
        no_minimiser = self._unknown_truth_error(
            f"Estimates of the {loss.label} loss's minimiser do not settle on draws from {self.label}, so it may "
            "have none"
        )
        quadratic = loss.functional == "mean" or (isinstance(loss, Smooth) and loss.finite_moment == 2)
        if quadratic and ReferenceDraws(points[:, -1]).has_no_mean():
            raise no_minimiser
        truth = loss.estimation.empirical_minimiser(points)
        if not self._estimates_converge(loss, points, truth):
            raise no_minimiser
        for n in [] if self.is_independent else sizes_to_try(list(self.sizes))[:-1]:
            others = self._rows_for_truth(n)
            other = loss.estimation.empirical_minimiser(others)
            error = np.hypot(_standard_error(loss, points, largest), _standard_error(loss, others, n))
            if (np.abs(other - truth) > 5 * error + _rounding_error(points, truth)).any():
                raise self._unknown_truth_error(
                    f"The truth of {self.label} depends on n: it is about {other} for n={n} and {truth} for "
                    f"n={largest}. Run each n as a study of its own"
                )
        return truth

    def _estimates_converge(self, loss: Loss, points: Array, truth: Array) -> bool:
        """Return whether estimates from large groups of rows lie much nearer the truth than those from small ones.

        They do not if the risk has no minimiser, as for the mean of a Cauchy distribution.
        """
        if loss.functional == "quantile":
            return True
        few = GROUPS if self.is_independent else self.sizes[-1]
        many = few * min(GROUPS, len(points) // (GROUPS * few))
        if many < 16 * few:  # too few whole samples, so only the tails of single rows can be judged
            points, few, many = np.random.default_rng(0).permutation(points), GROUPS, GROUPS**2
        wide, narrow = (np.median(np.abs(_group_estimates(loss, points, size) - truth)) for size in (few, many))
        return not narrow > 0.6 * wide > _rounding_error(points, truth).min()

    def minimisers(self, loss: Loss, truth: Array) -> tuple[float, float] | None:
        if self.truth is not None or loss.functional != "quantile":
            return None
        return super().minimisers(loss, truth)

    def quantile(self, q: float) -> float:
        return float(np.quantile(self._rows_for_truth(self.sizes[-1])[:, 0], q))

    def quantile_range(self, q: float) -> tuple[float, float]:
        return ReferenceDraws(self._rows_for_truth(self.sizes[-1])[:, 0]).quantile_range(q)

    def notes(self) -> list[str]:
        notes = []
        if self.dependence:
            notes.append(
                f"In a pilot, {self.label} did not give independent rows: {self.dependence}. So the run takes "
                "distribution.independent=false, and calls it once for each replication and size."
            )
        if self.truth is None and self.is_independent:
            notes.append(
                f"The truth is estimated from {DRAWS:,} draws, which is fine while n is far smaller than that."
            )
        elif self.truth is None:
            notes.append("The truth is estimated from many whole samples: it minimises their average risk.")
        return notes

    @property
    def label(self) -> str:
        return getattr(self.function, "__name__", "given")


def _rounding_error(points: Array, truth: Array) -> Array:
    """Return the largest difference in each coordinate that rounding alone can leave between equal estimates."""
    return slack(truth, np.ptp(np.quantile(points, [0.25, 0.75])) if points.shape[1] == 1 else 0)


def _group_estimates(loss: Loss, points: Array, size: int) -> Array:
    """Return the estimates (GROUPS, p) from consecutive groups of `size` rows."""
    return loss.estimation.estimate(points[: GROUPS * size].reshape(GROUPS, size, -1))


def _standard_error(loss: Loss, points: Array, n: int) -> Array:
    """Return the standard error of the minimiser over all the points, which are whole samples of n rows."""
    return _group_estimates(loss, points, n * (len(points) // n // GROUPS)).std(axis=0, ddof=1) / GROUPS**0.5
