"""The procedures: the online and offline GUe, and the baselines. Function, Monitored and Sequence wrap your own."""

from gue_sim.api.monitored import Monitored
from gue_sim.engine.procedures import builtin as _builtin
from gue_sim.engine.procedures.builtin import *  # noqa: F403
from gue_sim.user.procedures import FunctionProcedure as Function
from gue_sim.user.procedures import Sequence

__all__ = ["Function", "Monitored", "Sequence"]
__all__ += _builtin.__all__
