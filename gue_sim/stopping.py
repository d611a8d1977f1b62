"""The stopping rules. Function wraps your own."""

from gue_sim.scenario.stopping import FirstMiss, FirstRejection, Fixed, Function, Reject, SumOfSquares

__all__ = ["FirstMiss", "FirstRejection", "Fixed", "Function", "Reject", "SumOfSquares"]
