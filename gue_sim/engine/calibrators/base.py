"""The base class of calibrators, and the schedule on which online calibrators recompute their learning rates."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from gue_sim.core.arrays import Array, Keys
from gue_sim.core.part import NonNegative, Part
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.refit_schedule import first_refit_from, next_size

Timing = Literal["inclusive", "predictable"]
"""Whether a learning rate may depend on its own observation (inclusive), or only on earlier ones (predictable)."""


class RowsSoFar(NamedTuple):
    """The samples for which an online calibrator chooses learning rates, with everything that it may use."""

    loss: Loss
    z: Array
    """The observations, shaped (R, n, d)."""
    done: int
    """How many of the n observations already have their learning rates. The others are the new rows."""
    estimates: Array
    """The estimates from the first 0, 1, ..., n observations, shaped (R, n + 1, p)."""
    alpha: Array
    keys: Keys
    refit_growth: float = 0.0
    """If it is positive, `estimates` are refitted only at the sizes of the refit schedule, and repeated in between."""


@dataclass(frozen=True, kw_only=True)
class Calibrator(Part, ABC):
    """A rule that chooses learning rates. A subclass needs only `offline`.

    The methods return rates that have not yet been multiplied by `factor`. If the rates do not depend on alpha, their
    axis of levels may have length 1.
    """

    factor: NonNegative = 1.0

    group: ClassVar[str] = "calibrator"
    smallest_part: ClassVar[int] = 1
    """The fewest observations from which the calibrator can choose an offline learning rate."""

    @abstractmethod
    def offline(self, loss: Loss, first: Array, alpha: Array, keys: Keys) -> Array:
        """Return the offline learning rates, shaped (R, A or 1).

        `first` holds the first part of each sample, shaped (R, n, d). `alpha` holds the A levels, and `keys` identifies
        each sample's stream of random numbers.
        """

    def rates_for_new_rows(self, rows: RowsSoFar, state: Any) -> tuple[Array, Any]:
        """Return the new rows' online learning rates, shaped (R, A or 1, n - done), and a state to continue from.

        A study makes one call for a whole batch, with the state None. A fit that takes more rows calls again for its
        one sample (R = 1), with the state from its last call, which must not be edited.

        By default, the first rate is 0, and each later one is the offline rate of the observations before it.
        """

        def calibrate(size: int) -> Array:
            return self.offline(rows.loss, rows.z[:, :size], rows.alpha, rows.keys)

        return rates_on_schedule(calibrate, rows, state)

    def online(self, loss: Loss, z: Array, alpha: Array, keys: Keys) -> Array:
        """Return each observation's online learning rate, shaped (R, A or 1, n), for samples z shaped (R, n, d)."""
        return self.rates_for_new_rows(RowsSoFar(loss, z, 0, loss.estimation.estimates(z), alpha, keys), None)[0]

    def online_rates(self, rows: RowsSoFar, state: Any = None) -> tuple[Array, Any]:
        """Call `rates_for_new_rows`, or `online` if a user's subclass overrides that. Studies and fits call this."""
        if type(self).online is Calibrator.online:
            return self.rates_for_new_rows(rows, state)
        return self.online(rows.loss, rows.z, rows.alpha, rows.keys)[..., rows.done :], None

    def check(self, loss: Loss, columns: int, alpha: Array, split: float | None) -> None:
        """Raise Unsuitable if the calibrator cannot work with these settings. `split` is None for the online GUe."""

    def notes(self, seen: int) -> list[str]:
        """Return caveats to show with results whose learning rate was chosen from `seen` observations."""
        return []

    @property
    def ends(self) -> tuple[float, float] | None:
        """The least and the greatest candidate learning rate, or None if the calibrator does not choose from a grid."""
        return None


def check_rates(rates: Array) -> Array:
    """Return the learning rates unchanged, or raise FloatingPointError if any is negative or not finite."""
    if not 0 <= rates.min(initial=0) <= rates.max(initial=0) < np.inf:
        raise FloatingPointError("The calibrator gave a rate that is negative or not finite.")
    return rates


def rates_on_schedule(
    calibrate: Callable[[int], Array],
    rows: RowsSoFar,
    state: tuple[int, Array] | None,
    first: int = 1,
    dense: int = 1,
    growth: float = 0.0,
    timing: Timing = "predictable",
) -> tuple[Array, tuple[int, Array]]:
    """Implement `rates_for_new_rows` for a calibrator that recomputes its learning rate only at some sample sizes.

    `calibrate(size)` returns the rates (R, A or 1) from the first `size` observations. It is called for the size
    `first`, for every further size up to `dense`, and then whenever the sample has grown by the share `growth`. Each
    observation gets the latest rate that `timing` allows it, or 0 if there is none yet.

    A calibration that is due between two sizes of the refit schedule waits for the later one. So `rows.estimates` is
    up to date at every size for which `calibrate` is called.

    The state is the next size at which to calibrate, and the current rate.
    """
    size, rate = state or (first_refit_from(first, rows.refit_growth), np.zeros((len(rows.z), 1)))
    start, n = rows.done, rows.z.shape[1]
    stretches = []
    while (first_row_served := size - (timing == "inclusive")) < n:
        new_rate = calibrate(size)
        if rate.shape != new_rate.shape:  # the initial 0 has no axis of levels
            rate = np.broadcast_to(rate, new_rate.shape)
        stretches.append(rate[..., None].repeat(first_row_served - start, axis=-1))
        start, rate = first_row_served, new_rate
        size = first_refit_from(next_size(size, 0.0 if size < dense else growth), rows.refit_growth)
    last = rate[..., None].repeat(n - start, axis=-1)
    return np.concatenate([*stretches, last], axis=-1) if stretches else last, (size, rate)
