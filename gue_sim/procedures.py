"""The procedures: the online and offline GUe, and the baselines. Function wraps your own."""

from gue_sim.engine.baselines.classical import TInterval, ZInterval
from gue_sim.engine.baselines.ellipse import Bootstrap, Powell
from gue_sim.engine.baselines.function import Function
from gue_sim.engine.baselines.sequences import Catoni, EmpiricalBernstein
from gue_sim.engine.gue import Offline, Online

__all__ = [
    "Bootstrap",
    "Catoni",
    "EmpiricalBernstein",
    "Function",
    "Offline",
    "Online",
    "Powell",
    "TInterval",
    "ZInterval",
]
