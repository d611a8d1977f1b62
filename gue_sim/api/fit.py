"""`gue_sim.online` and `gue_sim.offline`: confidence sets for one sample from generalized universal e-values (GUe)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gue_sim.api.cautions import SampleWarner
from gue_sim.api.fitted import OfflineFit, OnlineFit
from gue_sim.api.observations import as_numbers, as_observations, shuffled
from gue_sim.core.batch import Batch
from gue_sim.core.part import Part, Seed, check_levels
from gue_sim.core.samples import ArraySamples
from gue_sim.core.streams import replication_keys
from gue_sim.engine.calibrators.base import Calibrator
from gue_sim.engine.catalog import as_calibrator, as_loss
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.procedures.gue import Offline, Online
from gue_sim.engine.refit_schedule import check_refit_growth
from gue_sim.engine.streaming.procedures import online_stream
from gue_sim.errors import BadInput

LossLike = str | Loss | Callable[..., Any]
CalibratorLike = str | float | Calibrator | Callable[..., Any]


def online(
    z: ArrayLike,
    loss: LossLike = "squared",
    calibrator: CalibratorLike = "central",
    alpha: float = 0.05,
    start: ArrayLike | None = None,
    seed: int = 0,
    shuffle: bool = False,
    refit_growth: float = 0.0,
) -> OnlineFit:
    """Compute the online GUe's confidence set for one sample.

    The GUe-value G(theta) measures the evidence against theta. It compares each observation's loss at theta with its
    loss at the estimate from the observations before it.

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
        The estimate before any data. Without it, the first observation adds no evidence of its own.
    seed : int, default 0
        Fixes the shuffle and the calibrator's random draws.
    shuffle : bool, default False
        Put the rows in a random order first, if they were sorted or grouped after collection.
        Shuffling does not make dependent data, such as a time series, independent.
    refit_growth : float, default 0
        Between 0 and 1. Refit the estimate that observations are compared with, and the learning rate, only when the
        sample has grown by this share. With 0.1, a long sample takes far less time under a loss such as "logistic",
        and the set is slightly wider. The fit's `estimate` still comes from all the observations.

    Returns
    -------
    OnlineFit
        With `estimate`, `interval`, `contains`, `log_gue`, `e_value`, `sequence` and `update`.

    Warns
    -----
    SampleWarning
        If the order of the rows is far from random, if a few of them account for most of the spread, or if the loss
        does not suit them.

    Examples
    --------
    >>> import numpy as np
    >>> import gue_sim
    >>> z = np.random.default_rng(0).normal(5, 1, size=200)
    >>> fit = gue_sim.online(z, loss="absolute")
    >>> fit.contains(5), fit.contains(6)
    (True, False)
    """
    checked_loss, batch = checked_inputs(z, loss, alpha, start, seed, shuffle)
    procedure = Online(as_calibrator(calibrator), loss=checked_loss, refit_growth=check_refit_growth(refit_growth))
    procedure.calibrator.check(checked_loss, batch.z.shape[2], batch.alpha, None)
    warner = SampleWarner(checked_loss, procedure.calibrator)
    fit = OnlineFit(online_stream(procedure, batch.alpha, batch.keys), batch.z[0], warner)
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
) -> OfflineFit:
    """Compute the offline GUe's confidence set for one sample, which is split in two.

    The first part gives an estimate and a learning rate. The GUe-value G(theta), which measures the evidence against
    theta, compares the second part's losses at theta with its losses at that estimate.

    Parameters
    ----------
    z, loss, calibrator, alpha, start, seed, shuffle
        As for `gue_sim.online`.
    split : float, default 0.5
        The first part is the first floor(split * n) rows.

    Returns
    -------
    OfflineFit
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
    checked_loss, batch = checked_inputs(z, loss, alpha, start, seed, shuffle)
    procedure = Offline(as_calibrator(calibrator), split, loss=checked_loss)
    procedure.calibrator.check(checked_loss, batch.z.shape[2], batch.alpha, split)
    if batch.z.shape[1] < procedure.smallest():
        raise BadInput(f"The offline GUe needs {procedure.smallest()} observations here, not {batch.z.shape[1]}.")
    sets = procedure.sets(batch)
    SampleWarner(checked_loss, procedure.calibrator).check(batch.z[0], sets.estimate[0], shuffle)
    return OfflineFit(sets)


@dataclass(frozen=True)
class _Randomness(Part):
    """The `seed` and `shuffle` arguments of a fit. Constructing it raises BadInput if either is invalid."""

    seed: Seed
    shuffle: bool


def checked_inputs(
    z: ArrayLike, loss: LossLike, alpha: float, start: ArrayLike | None, seed: int, shuffle: bool
) -> tuple[Loss, Batch]:
    """Check the arguments that all fits share. Return the loss, ready to run, and a batch of one sample."""
    sample, checked_loss = as_observations(as_numbers("z", z)), as_loss(loss)
    if start is not None:
        checked_loss = checked_loss.replace(start=as_numbers("start", start).tolist())
        checked_loss.__post_init__()
    checked_loss.check_columns(sample.shape[1])
    checked_loss.check_data(sample)
    randomness = _Randomness(seed, shuffle)
    if randomness.shuffle:
        sample = shuffled(sample, randomness.seed)
    keys = replication_keys(randomness.seed, np.array([0]))
    return checked_loss.compiled(), Batch(ArraySamples.of(sample[None]), np.array(check_levels([alpha])), keys)
