"""The stopping rules. Function wraps your own."""

from gue_sim.engine.stopping import FirstMiss, FirstRejection, Reject, SumOfSquares
from gue_sim.engine.stopping import FixedSize as Fixed
from gue_sim.engine.stopping import FunctionRule as Function

__all__ = ["FirstMiss", "FirstRejection", "Fixed", "Function", "Reject", "SumOfSquares"]
