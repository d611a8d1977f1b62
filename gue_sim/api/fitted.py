"""What `gue_sim.online`, `gue_sim.offline` and `gue_sim.betting` return.

G(theta) is the e-value against theta: the GUe-value or, for `betting`, the gambler's wealth. If theta is a vector, the
focus coordinate is the one that `loss.focus` selects, and intervals describe that coordinate.
"""

from functools import cached_property
from itertools import pairwise
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from gue_sim.api.cautions import SampleWarner
from gue_sim.api.digits import digits_to_tell_apart
from gue_sim.api.observations import as_numbers, as_observations
from gue_sim.core.arrays import Array, spread_steps
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.procedures.gue_sets import GueSets
from gue_sim.engine.streaming.any_loss import GueValue
from gue_sim.engine.streaming.base import EValue, Stream, StreamState
from gue_sim.errors import BadInput


class ConfidenceSequence(NamedTuple):
    """The estimate and the confidence set of the focus coordinate, at a series of sample sizes.

    Attributes
    ----------
    step : numpy.ndarray
        The numbers of observations.
    estimate, lower, upper : numpy.ndarray
        One value for each step. `lower` and `upper` are the set's endpoints, as `Fit.interval` gives them.
    """

    step: np.ndarray
    estimate: Array
    lower: Array
    upper: Array


class Fit:
    """The e-value of one sample as a function of theta, and its confidence set of nominal coverage 1 - alpha.

    Attributes
    ----------
    loss : Loss
        The loss, with its settings.
    alpha : float
        The set has nominal coverage 1 - alpha.
    """

    _name: ClassVar[str] = "GUe"
    _e_value: EValue
    _theta: Array

    def __init__(self, loss: Loss, alpha: Array, columns: int) -> None:
        self.loss, self.alpha, self._columns = loss, float(alpha[0]), columns

    @property
    def estimate(self) -> Array | float:
        """The estimate from all the observations: a number, or an array for a vector theta.

        Examples
        --------
        >>> import gue_sim
        >>> gue_sim.offline([1, 3, 0, 4], calibrator=0.5).estimate
        2.0
        """
        return float(self._theta[0]) if len(self._theta) == 1 else self._theta.copy()

    @property
    def omega(self) -> Array | float:
        """The learning rate: one number offline, and one for each observation online.

        Examples
        --------
        >>> import gue_sim
        >>> gue_sim.online([1, 3], calibrator=0.5).omega
        array([0.5, 0.5])
        """
        raise AttributeError(f"A {self._name} fit has no learning rate.")

    def log_gue(self, theta: ArrayLike) -> float:
        """The log of the e-value G at one theta.

        Parameters
        ----------
        theta : float or array_like
            A value for every coordinate.

        Returns
        -------
        float
            The evidence against theta. The set contains theta if this is below log(1 / alpha).

        Examples
        --------
        >>> import gue_sim
        >>> gue_sim.offline([1, 3, 0, 4], calibrator=0.5).log_gue(5)
        9.0
        """
        point, p = np.atleast_1d(as_numbers("theta", theta)), self.loss.n_parameters(self._columns)
        if point.shape != (p,) or not np.isfinite(point).all():
            raise BadInput(f"theta={theta!r} is not {p} finite number(s).")
        return self._e_value.log_gue(point)

    def contains(self, theta: ArrayLike) -> bool:
        """Whether the confidence set contains theta.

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
        """The lower and upper endpoints of the confidence set along one coordinate of theta.

        For a vector theta and a convex loss, these enclose every value that the coordinate takes anywhere in the set
        (the set's projection). For any other loss, the other coordinates are fixed at the estimate. That gives a slice
        of the set, which is not a confidence interval.

        Parameters
        ----------
        coordinate : int, optional
            The index of the coordinate. The default is `loss.focus`, which is the last coordinate unless you set it.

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
        if coordinate is not None:
            self.loss.replace(focus=coordinate).check_columns(self._columns)
        return self._e_value.interval(self.loss.focus if coordinate is None else coordinate)

    def e_value(self, lower: float, upper: float | None = None) -> float:
        """The e-value for the null hypothesis that the coordinate `loss.focus` of theta lies in [lower, upper].

        It is the infimum of the e-value G(theta) over all thetas that satisfy the null.

        Parameters
        ----------
        lower : float
            The null's lower end, which may be infinite.
        upper : float, optional
            Its upper end. By default the null is the one value `lower`.

        Returns
        -------
        float
            The null is rejected at level alpha if this e-value is at least 1 / alpha.

        Examples
        --------
        >>> import gue_sim
        >>> round(gue_sim.offline([1, 3, 0, 4], calibrator=0.5).e_value(-float("inf"), 0), 1)
        54.6
        """
        upper = lower if upper is None else upper
        if not lower <= upper:
            raise BadInput(f"The null [{lower}, {upper}] is empty: give its lower end first.")
        if self._is_slice:
            raise BadInput(
                f"The infimum over a null is out of reach for the {self.loss.label} loss. Use log_gue(theta)."
            )
        return self._e_value.e_value(float(lower), float(upper))

    @property
    def _is_slice(self) -> bool:
        """Whether the set can be described only along a line through the estimate."""
        return self.loss.solver.kind(self._columns) == "slice"

    def __repr__(self) -> str:
        lower, upper = self.interval()
        digits = digits_to_tell_apart(lower, upper)
        ends = f"from {lower:.{digits}g} to {upper:.{digits}g}"
        return f"<{self._name} fit: estimate {self.estimate}, {1 - self.alpha:.4g} set {ends}>"


class OfflineFit(Fit):
    """A fit that `gue_sim.offline` returns."""

    def __init__(self, sets: GueSets) -> None:
        super().__init__(sets.terms.loss, sets.alpha, sets.terms.z.shape[2])
        self._e_value, self._theta, self._rate = GueValue(sets), sets.estimate[0], sets.values["omega"].item()

    @property
    def omega(self) -> float:
        return self._rate


class SequentialFit(Fit):
    """A fit that can take further observations.

    It can be pickled and updated later, provided that its loss and its calibrator can be pickled.
    """

    def __init__(self, stream: Stream, z: Array, warner: SampleWarner) -> None:
        super().__init__(stream.loss, stream.alpha, z.shape[1])
        self._stream, self._warner = stream, warner
        self._set_state(stream.update(stream.init(self._columns), z))

    def _set_state(self, state: StreamState) -> None:
        self._state, self._e_value = state, state.process
        vars(self).pop("_theta", None)

    @cached_property
    def _theta(self) -> Array:  # type: ignore[override]
        """The estimate from all the observations. It may need a fit of its own, so an update does not compute it."""
        return self._stream.estimate(self._state.rows)

    def update(self, z: ArrayLike) -> Self:
        """Add one observation or several, in place. The result equals a fit on all of them at once, bit for bit.

        An update that fails leaves the fit as it was.

        Parameters
        ----------
        z : float or array_like
            One observation, or several with one a row. They are appended in the order given, even if
            the earlier observations were shuffled.

        Returns
        -------
        SequentialFit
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
        more = as_numbers("z", z)
        if more.size:
            more = as_observations(more[None] if more.ndim == 0 or (more.ndim == 1 and self._columns > 1) else more)
            if more.shape[1] != self._columns:
                raise BadInput(f"The new observations have {more.shape[1]} column(s), not {self._columns}.")
            state = self._stream.update(self._state, more)
            self._warner.check(state.z.values, state.estimates.values[-1])
            self._set_state(state)
        return self

    def sequence(self, steps: int = 200) -> ConfidenceSequence:
        """The confidence set after each observation or, for a long sample, at up to `steps` log-spaced sizes.

        Parameters
        ----------
        steps : int, default 200
            The greatest number of sets to compute.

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
        process, focus, found = self._stream.empty_process, self.loss.focus, []
        sizes = spread_steps(self._state.z.length, steps)
        for done, size in pairwise([0, *sizes.tolist()]):
            rows = self._state.rows.up_to(size, done)
            process = process.update(rows)
            found.append((self._stream.estimate(rows)[focus], *process.interval(focus)))
        return ConfidenceSequence(sizes, *np.transpose(found))


class OnlineFit(SequentialFit):
    """A fit that `gue_sim.online` returns."""

    @property
    def omega(self) -> Array:
        return self._state.rates.values.copy()


class BettingFit(SequentialFit):
    """A fit that `gue_sim.betting` returns. It has no learning rate."""

    _name = "betting"

    @property
    def _is_slice(self) -> bool:
        return len(self._theta) > 1
