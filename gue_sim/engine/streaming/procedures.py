"""Builds the Stream of each sequential procedure.

The fast e-processes assume a built-in formula. They are chosen only for a loss that runs on its compiled kernel, which
a subclass with another formula never does.
"""

import math
from typing import cast

from gue_sim.core.arrays import Array, Keys
from gue_sim.engine.losses.location import Quantile
from gue_sim.engine.procedures.betting.procedure import Betting
from gue_sim.engine.procedures.gue import Online
from gue_sim.engine.streaming.any_loss import BettingProcess, GueProcess
from gue_sim.engine.streaming.base import EProcess, Stream


def online_stream(procedure: Online, alpha: Array, keys: Keys) -> Stream:
    """Return the Stream of the online GUe, with a fast e-process if the loss is for a mean or a quantile."""
    loss = procedure.loss
    process: EProcess = GueProcess(loss, alpha, procedure.refit_growth)
    if loss.engine == "numba" and loss.functional in ("mean", "quantile"):
        from gue_sim.engine.streaming.mean_and_quantile import MeanProcess, QuantileProcess

        limit = -math.log(alpha[0])
        process = (
            MeanProcess(loss, limit) if loss.functional == "mean" else QuantileProcess(cast(Quantile, loss), limit)
        )
    return Stream(loss, procedure.calibrator, process, alpha, keys, procedure.refit_growth)


def betting_stream(procedure: Betting, alpha: Array, keys: Keys) -> Stream:
    """Return the Stream of the betting procedure, with a fast e-process if the loss is for a quantile."""
    loss, kind = procedure.loss, BettingProcess
    if loss.engine == "numba" and loss.functional == "quantile":
        from gue_sim.engine.streaming.mean_and_quantile import QuantileBettingProcess

        kind = QuantileBettingProcess
    return Stream(loss, None, kind(procedure, alpha), alpha, keys)
