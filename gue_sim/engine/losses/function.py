"""The public class for a loss that a user gives as a Python function.

The modules that run, check and minimise such a loss are imported where they are used, so that importing the built-in
losses stays quick.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np

from gue_sim.core.arrays import Array, drop_unit_axis
from gue_sim.core.part import OPTIONAL, Count, Positive, Real
from gue_sim.core.watch import timed_apart, unlogged
from gue_sim.engine.law import Law
from gue_sim.engine.losses.base import Methods
from gue_sim.engine.losses.estimator import Estimator
from gue_sim.engine.losses.user_loss import UserLoss, gradient_entry, nan_on_error

_CHECKED: WeakValueDictionary[int, UserLoss] = WeakValueDictionary()
"""The losses whose `convex` and `gradient` settings have been checked, by id, so that each is checked only once."""


def _close(a: float, b: float) -> bool:
    """Return whether two numbers are nearly equal, or are both NaN."""
    return math.isclose(a, b) or (math.isnan(a) and math.isnan(b))


def _coordinates_first(*arrays: Array) -> list[Array]:
    """Arrange arrays as the user's function expects: coordinates on the first axis, or no such axis for a scalar."""
    return [x[..., 0] if x.shape[-1] == 1 else np.moveaxis(x, -1, 0) for x in arrays]


class UserLossEstimator(Estimator["FunctionLoss"]):
    """Calls the user's own estimator if there is one, and otherwise searches numerically."""

    def fit(self, z: Array) -> Array:
        if self.loss.estimator is None:
            return super().fit(z)
        estimate = partial(unlogged, "the loss's estimator", self.loss.estimator)
        found = [np.array(estimate(drop_unit_axis(sample).copy()), dtype=float) for sample in z]
        return np.array(found).reshape(len(z), self.loss.parameters)

    def sandwich(self, z: Array) -> tuple[Array, Array]:
        from gue_sim.engine.losses.user_gradient import UserLossSum

        estimate, se = self.estimate(z), np.full(len(z), np.nan)
        rows = np.flatnonzero(~np.isnan(estimate[:, 0]) & (z.shape[1] > self.loss.parameters))
        if rows.size:
            f = UserLossSum.centred_at(self.loss, z[rows], np.ones((len(rows), z.shape[1])), estimate[rows])
            se[rows] = f.standard_error(np.eye(self.loss.parameters)[self.loss.focus])
        return estimate, se


class GradientEstimator(UserLossEstimator):
    """Minimises a user's convex loss by Newton's method, from the user's gradient."""

    def weighted_argmin(self, z: Array, weights: Array) -> Array:
        from gue_sim.engine.losses.user_gradient import newton_argmin

        if np.isfinite(self.loss.bounds).any():  # an interval null sets bounds, which Newton's method cannot take
            return super().weighted_argmin(z, weights)
        return newton_argmin(self.loss, z, weights)


@dataclass(frozen=True)
class FunctionLoss(UserLoss):
    """A loss of your own.

    Parameters
    ----------
    function : callable
        ``function(theta, z)`` for one theta and one observation, each a number or a 1-D array.
    parameters : int
        The length of theta.
    estimator : callable, optional
        ``estimator(sample)`` replaces the numerical search for the estimate.
    vectorized : bool, optional
        True promises that the function treats each element of whole arrays alone; any coordinates are on their first
        axis. False calls it for one observation at a time. By default it is called for many at once only if all its
        operations are elementwise.
    convex : bool
        True promises that the loss is convex in theta. The interval for a coordinate of a vector theta is then the
        set's projection, and e-values and interval nulls are available.
    gradient : callable, optional
        ``gradient(theta, z)``, with one entry for each coordinate. It must be continuous. It makes the `sandwich`
        baseline available, and a convex loss is then minimised by Newton's method.
    range : float or (float, float), optional
        The length or the ends of a range that holds every value of the loss, which `betting` needs.
    start, lower, upper, focus
        The estimate before any data, bounds on theta, and the coordinate that intervals describe.

    Examples
    --------
    >>> import numpy as np
    >>> from gue_sim.losses import Function
    >>> loss = Function(lambda theta, z: abs(z - theta) ** 3)
    >>> loss(np.array([1.0]), np.array([[0.0], [3.0]])).tolist()
    [1.0, 8.0]

    Poisson regression:

    >>> import gue_sim
    >>> def poisson(theta, z):
    ...     return np.exp(theta[0] + theta[1] * z[0]) - z[1] * (theta[0] + theta[1] * z[0])
    >>> def gradient(theta, z):
    ...     excess = np.exp(theta[0] + theta[1] * z[0]) - z[1]
    ...     return excess, excess * z[0]
    >>> loss = Function(poisson, parameters=2, convex=True, gradient=gradient)
    >>> np.exp(gue_sim.online([[0, 1], [1, 5], [0, 3], [1, 7]], loss, calibrator=0.5).estimate).round(6)
    array([2., 3.])
    """

    public_name: ClassVar[str] = "Function"

    function: Callable[..., Any]
    parameters: Count = 1
    estimator: Callable[..., Any] | None = None
    vectorized: bool | None = field(default=None, kw_only=True, metadata=OPTIONAL)
    convex: bool = field(default=False, kw_only=True, metadata=OPTIONAL)  # type: ignore[misc]
    gradient: Callable[..., Any] | None = field(default=None, kw_only=True, metadata=OPTIONAL)
    range: Positive | tuple[Real, Real] | None = field(default=None, kw_only=True, metadata=OPTIONAL)

    def validate(self) -> None:
        super().validate()
        if isinstance(self.range, tuple) and not self.range[0] < self.range[1]:
            raise self.bad("range", "is not [low, high] with low below high")

    @property
    def has_gradient(self) -> bool:  # type: ignore[override]
        return self.gradient is not None

    @property
    def _uses_newton(self) -> bool:
        return self.convex and self.has_gradient and not np.isfinite(self.bounds).any()

    @property
    def _methods(self) -> Methods:
        estimation = GradientEstimator if self._uses_newton else UserLossEstimator
        if not self.convex or self.parameters == 1:
            return Methods(estimation)
        from gue_sim.engine.losses.user_convex import EllipsoidSets
        from gue_sim.engine.losses.user_gradient import GradientSets

        return Methods(estimation, GradientSets if self._uses_newton else EllipsoidSets)

    def check_data(self, z: Array) -> None:
        if not (self.convex or self.has_gradient):
            return
        from gue_sim.engine.losses.user_checks import check_claims
        from gue_sim.engine.losses.user_convex import EllipsoidSets, check_centred

        if self._methods.solver is EllipsoidSets:
            check_centred(z)
        if _CHECKED.get(id(self)) is not self:
            check_claims(self, z)
            if len(z) >= 10:
                _CHECKED[id(self)] = self

    def true_minimiser(self, law: Law) -> Array:
        if self.convex or self.has_gradient:
            points, weights = law.nodes()
            self.check_data(np.random.default_rng(0).choice(points, 32, p=weights / weights.sum()))
        return super().true_minimiser(law)

    def evaluate_or_nan(self, theta: Array, z: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.replace(function=nan_on_error(self.function))(theta, z)

    def gradients(self, theta: Array, z: Array) -> Array:
        entries = (gradient_entry(self.gradient, self.function, j, self.parameters) for j in range(self.parameters))
        return np.stack([self.replace(function=entry).evaluate_or_nan(theta, z) for entry in entries], axis=-1)

    def n_parameters(self, columns: int) -> int:
        return self.parameters

    def __call__(self, theta: Array, z: Array) -> Array:
        return unlogged("the loss", self._evaluate, theta, z)

    def _evaluate(self, theta: Array, z: Array) -> Array:
        shape = np.broadcast_shapes(theta.shape[:-1], z.shape[:-1])
        theta, z = (np.broadcast_to(x, (*shape, x.shape[-1])) for x in (theta, z))
        if self.vectorized:
            return self._call_on_arrays(theta, z)
        if self.vectorized is None and (values := self._call_on_stand_ins(theta, z)) is not None:
            return values
        one_by_one = [self._call_once(theta[at], z[at]) for at in timed_apart(np.ndindex(shape))]
        return np.array(one_by_one, dtype=float).reshape(shape)

    def _call_once(self, theta: Array, z: Array) -> Any:
        """Call the user's function on copies of one theta and one observation."""
        if math.isnan(theta[0]):
            return np.nan
        value = self.function(theta[0] if len(theta) == 1 else theta.copy(), z[0] if len(z) == 1 else z.copy())
        return value.item() if isinstance(value, np.ndarray) else value

    def _call_on_arrays(self, theta: Array, z: Array) -> Array:
        """Call the user's function on copies of whole arrays, as `vectorized=True` permits."""
        values = np.array(self.function(*(x.copy() for x in _coordinates_first(theta, z))), dtype=float)
        if values.shape != z.shape[:-1]:
            raise self.bad("vectorized", f"does not hold: {self.label} gave shape {values.shape}, not {z.shape[:-1]}")
        return values

    def _call_on_stand_ins(self, theta: Array, z: Array) -> Array | None:
        """Evaluate a whole batch in one call that cannot mix observations, or return None if that is not possible.

        The function receives stand-ins, which look like one value but hold the batch (see elementwise.py).
        Two of the values are compared with separate calls, in case the function acts on the type of its arguments.
        """
        from gue_sim.engine.losses.elementwise import call_elementwise

        with np.errstate(invalid="ignore"):  # theta is NaN until there is an estimate
            values = call_elementwise(self.function, _coordinates_first(theta, z), z.shape[:-1])
        if values is None or not values.size:
            return values
        probes = (np.unravel_index(i, values.shape) for i in (values.size // 3, values.size - 1))
        return values if all(_close(values[at], self._call_once(theta[at], z[at])) for at in probes) else None

    def may_mix_observations(self, z: Array) -> bool:
        """Return whether the function accepts whole arrays but may then give other values than separate calls do.

        It is tried on arrays of several shapes, made from the observations z (n, d).
        """
        for shape in (7,), (3, 7), (z.shape[1],) * 2, (self.parameters,) * 2:
            rows = np.resize(z, (*shape, z.shape[1]))
            theta = np.clip(np.resize(z[::-1, 0], (*shape, self.parameters)), *self.bounds)
            with suppress(Exception), np.errstate(all="ignore"):
                whole, alone = self._call_on_arrays(theta, rows), self._call_on_stand_ins(theta, rows)
                if whole.size > 1 and (alone is None or not np.allclose(whole, alone, atol=0, equal_nan=True)):
                    return True
        return False

    def notes(self, z: Array) -> list[str]:
        from gue_sim.engine.losses.elementwise import call_elementwise

        note = (
            f"The loss {self.label} is called for one observation at a time, which is slow, because on whole arrays "
            "it could mix them. If it does not, set loss.vectorized=true."
        )
        rows = z[:7]
        theta = np.clip(np.resize(rows[::-1, 0], (len(rows), self.parameters)), *self.bounds)
        with np.errstate(all="ignore"):
            slow = call_elementwise(self.function, _coordinates_first(theta, rows), (len(rows),)) is None
        return [note] if self.vectorized is None and slow and self.may_mix_observations(z) else []

    @property
    def label(self) -> str:
        return getattr(self.function, "__name__", "given")
