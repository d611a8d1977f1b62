"""The procedures that have a name in configs. `gue_sim.procedures` exports everything that is listed here."""

from gue_sim.engine.procedures.asymptotic import Asymptotic
from gue_sim.engine.procedures.betting.procedure import Betting
from gue_sim.engine.procedures.classical import TInterval, ZInterval
from gue_sim.engine.procedures.ellipse import BootstrapInterval as Bootstrap
from gue_sim.engine.procedures.ellipse import Powell
from gue_sim.engine.procedures.gue import Offline, Online
from gue_sim.engine.procedures.sandwich import Sandwich
from gue_sim.engine.procedures.sequences import Catoni, EmpiricalBernstein

__all__ = [
    "Asymptotic",
    "Betting",
    "Bootstrap",
    "Catoni",
    "EmpiricalBernstein",
    "Offline",
    "Online",
    "Powell",
    "Sandwich",
    "TInterval",
    "ZInterval",
]
