"""The calibrators, which choose learning rates. Function wraps your own."""

from gue_sim.engine.calibrators.analytic import BerryEsseen, ClosedForm
from gue_sim.engine.calibrators.bootstrap import Bootstrap, Parametric
from gue_sim.engine.calibrators.central import Central
from gue_sim.engine.calibrators.guarded import Guarded
from gue_sim.engine.calibrators.safe_bayes import SafeBayes
from gue_sim.engine.calibrators.simple import Fixed, Function, Uniform

__all__ = [
    "BerryEsseen",
    "Bootstrap",
    "Central",
    "ClosedForm",
    "Fixed",
    "Function",
    "Guarded",
    "Parametric",
    "SafeBayes",
    "Uniform",
]
