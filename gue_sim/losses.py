"""The losses. Function wraps your own."""

from gue_sim.engine.losses import builtin as _builtin
from gue_sim.engine.losses.builtin import *  # noqa: F403
from gue_sim.engine.losses.function import FunctionLoss as Function

__all__ = ["Function"]
__all__ += _builtin.__all__
