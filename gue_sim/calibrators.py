"""The calibrators, which choose learning rates. Function wraps your own."""

from gue_sim.engine.calibrators import builtin as _builtin
from gue_sim.engine.calibrators.builtin import *  # noqa: F403
from gue_sim.engine.calibrators.simple import FunctionCalibrator as Function

__all__ = ["Function"]
__all__ += _builtin.__all__
