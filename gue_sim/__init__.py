"""Monte Carlo coverage experiments with generalized universal e-values.

Names load on first use, so that importing the package, and the command's --help, cost nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gue_sim import _accessor_hook
from gue_sim.errors import BadInput, RunError, SampleWarning

if TYPE_CHECKING:
    from gue_sim import calibrators, distributions, losses, procedures, selection, stopping
    from gue_sim.analysis.foreign import from_frame
    from gue_sim.analysis.summary import summarize
    from gue_sim.api.betting import betting
    from gue_sim.api.fit import offline, online
    from gue_sim.api.run import run, simulate
    from gue_sim.engine.procedures.result import Result
    from gue_sim.store.reading import open_store as open  # noqa: F401

__version__ = "0.2.0"
__all__ = [
    "BadInput",
    "Result",
    "RunError",
    "SampleWarning",
    "betting",
    "calibrators",
    "distributions",
    "from_frame",
    "losses",
    "offline",
    "online",
    "procedures",
    "run",
    "selection",
    "simulate",
    "stopping",
    "summarize",
]  # `open` is public too, but must not shadow the built-in after `from gue_sim import *`

_FUNCTIONS = {
    "betting": ("api.betting", "betting"),
    "Result": ("engine.procedures.result", "Result"),
    "from_frame": ("analysis.foreign", "from_frame"),
    "offline": ("api.fit", "offline"),
    "online": ("api.fit", "online"),
    "open": ("store.reading", "open_store"),
    "run": ("api.run", "run"),
    "simulate": ("api.run", "simulate"),
    "summarize": ("analysis.summary", "summarize"),
}


def __getattr__(name: str) -> Any:
    if name in _FUNCTIONS:
        module, function = _FUNCTIONS[name]
        return globals().setdefault(name, getattr(import_module(f"gue_sim.{module}"), function))
    if name in __all__:
        return import_module(f"gue_sim.{name}")
    raise AttributeError(f"module 'gue_sim' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted({*__all__, *_FUNCTIONS})


_accessor_hook.install()
