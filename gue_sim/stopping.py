"""The stopping rules. Function wraps your own."""

from gue_sim.scenario.stopping import FirstMiss, Fixed, Function, Reject, SumOfSquares

__all__ = ["FirstMiss", "Fixed", "Function", "Reject", "SumOfSquares"]
