"""Confidence sequences by betting for one sample: `gue_sim.betting`."""

from numpy.typing import ArrayLike

from gue_sim.api.cautions import SampleWarner
from gue_sim.api.fit import LossLike, checked_inputs
from gue_sim.api.fitted import BettingFit
from gue_sim.engine.procedures.betting.procedure import Betting
from gue_sim.engine.streaming.procedures import betting_stream
from gue_sim.errors import BadInput


def betting(
    z: ArrayLike,
    loss: LossLike = "squared",
    alpha: float = 0.05,
    bounds: tuple[float | None, float | None] | None = None,
    start: ArrayLike | None = None,
    seed: int = 0,
    shuffle: bool = False,
) -> BettingFit:
    """Compute a confidence set by betting. Its coverage is proved at any stopping time.

    The proof assumes that the observations are independent draws from one distribution.

    Parameters
    ----------
    z : array_like
        The observations, one a row. For a classification loss the label is the last column.
    loss : str or Loss, default "squared"
        "squared" for the mean, which needs `bounds`; "absolute" or `gue_sim.losses.Quantile` for a quantile; or a
        loss with a known range: "threshold", "savage", or a `gue_sim.losses.Function` with `range`.
    alpha : float, default 0.05
        With probability at least 1 - alpha, the sets at all sample sizes contain the true value at once.
    bounds : (float, float), optional
        A lower and an upper bound on every observation, known without looking at the data.
        If one is infinite or None, the set for a mean is one-sided.
    start, seed, shuffle
        As for `gue_sim.online`. The final set for a mean or a quantile does not depend on these three.

    Returns
    -------
    BettingFit
        With `estimate`, `interval`, `contains`, `log_gue`, `e_value`, `sequence` and `update`.

    Raises
    ------
    BadInput
        If there is no proof for the loss, or an observation lies outside the bounds.

    Warns
    -----
    SampleWarning
        If the order of the rows is far from random.

    Examples
    --------
    >>> import numpy as np
    >>> import gue_sim
    >>> z = np.random.default_rng(0).permutation(100) + 1
    >>> gue_sim.betting(z, loss="absolute").interval()
    (34.0, 67.0)
    >>> [round(end, 3) for end in gue_sim.betting(z <= 5, bounds=(0, 1)).interval()]
    [0.007, 0.164]
    """
    checked_loss, batch = checked_inputs(z, loss, alpha, start, seed, shuffle)
    try:
        procedure = Betting(bounds).replace(loss=checked_loss)
    except BadInput:
        raise BadInput(f"bounds={bounds!r} is not (low, high) with low below high. One of them may be None.") from None
    procedure.check()
    warner = SampleWarner(checked_loss, None)
    fit = BettingFit(betting_stream(procedure, batch.alpha, batch.keys), batch.z[0], warner)
    warner.check(batch.z[0], fit.estimate, shuffle)
    return fit
