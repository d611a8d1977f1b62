"""The calibrators that have a name in configs. `gue_sim.calibrators` exports everything that is listed here."""

from gue_sim.engine.calibrators.analytic import BerryEsseen, ClosedForm
from gue_sim.engine.calibrators.bootstrap import Bootstrap, Parametric
from gue_sim.engine.calibrators.central import Central
from gue_sim.engine.calibrators.guarded import Guarded
from gue_sim.engine.calibrators.safe_bayes import SafeBayes
from gue_sim.engine.calibrators.simple import Fixed, Uniform

__all__ = [
    "BerryEsseen",
    "Bootstrap",
    "Central",
    "ClosedForm",
    "Fixed",
    "Guarded",
    "Parametric",
    "SafeBayes",
    "Uniform",
]
