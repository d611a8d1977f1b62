"""The procedures: the online and offline GUe, and the baselines. Function, Monitored and Sequence wrap your own."""

from gue_sim.engine.procedures.asymptotic import Asymptotic
from gue_sim.engine.procedures.betting.procedure import Betting
from gue_sim.engine.procedures.classical import TInterval, ZInterval
from gue_sim.engine.procedures.ellipse import Bootstrap, Powell
from gue_sim.engine.procedures.function import Function, Sequence
from gue_sim.engine.procedures.gue import Offline, Online
from gue_sim.engine.procedures.monitored import Monitored
from gue_sim.engine.procedures.sandwich import Sandwich
from gue_sim.engine.procedures.sequences import Catoni, EmpiricalBernstein

__all__ = [
    "Asymptotic",
    "Betting",
    "Bootstrap",
    "Catoni",
    "EmpiricalBernstein",
    "Function",
    "Monitored",
    "Offline",
    "Online",
    "Powell",
    "Sandwich",
    "Sequence",
    "TInterval",
    "ZInterval",
]
