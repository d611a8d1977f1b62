"""Monte Carlo coverage experiments with generalized universal e-values.

Names load on first use, so that importing the package, and the command's --help, cost nothing.
"""

from typing import TYPE_CHECKING, Any

from gue_sim import _accessor_hook
from gue_sim.errors import BadInput, RunError, SampleWarning
from gue_sim.garbage import no_collections as _no_collections
from gue_sim.version import __version__ as __version__

if TYPE_CHECKING:
    from gue_sim import calibrators, distributions, losses, procedures, selection, stopping
    from gue_sim.analysis.from_frame import from_frame
    from gue_sim.analysis.summary import summarize
    from gue_sim.api.betting import betting
    from gue_sim.api.drop import drop
    from gue_sim.api.fit import offline, online
    from gue_sim.api.opening import open_store as open  # noqa: F401
    from gue_sim.api.questions import solve, worst
    from gue_sim.api.run import run, simulate
    from gue_sim.user.result import Result
    from gue_sim.user.sample import Sample
    from gue_sim.user.vary import vary
    from gue_sim.user.vectorized import vectorized

__all__ = [
    "BadInput",
    "Result",
    "RunError",
    "Sample",
    "SampleWarning",
    "betting",
    "calibrators",
    "distributions",
    "drop",
    "from_frame",
    "losses",
    "offline",
    "online",
    "procedures",
    "run",
    "selection",
    "simulate",
    "solve",
    "stopping",
    "summarize",
    "vary",
    "vectorized",
    "worst",
]  # `open` is public too, but must not shadow the built-in after `from gue_sim import *`


@_no_collections()
def __getattr__(name: str) -> Any:
    """Import a public name when it is first used."""
    found: Any
    match name:
        case "simulate":
            from gue_sim.api.run import simulate as found
        case "run":
            from gue_sim.api.run import run as found
        case "solve":
            from gue_sim.api.questions import solve as found
        case "worst":
            from gue_sim.api.questions import worst as found
        case "Result":
            from gue_sim.user.result import Result as found
        case "Sample":
            from gue_sim.user.sample import Sample as found
        case "vary":
            from gue_sim.user.vary import vary as found
        case "vectorized":
            from gue_sim.user.vectorized import vectorized as found
        case "open":
            from gue_sim.api.opening import open_store as found
        case "drop":
            from gue_sim.api.drop import drop as found
        case "from_frame":
            from gue_sim.analysis.from_frame import from_frame as found
        case "summarize":
            from gue_sim.analysis.summary import summarize as found
        case "online":
            from gue_sim.api.fit import online as found
        case "offline":
            from gue_sim.api.fit import offline as found
        case "betting":
            from gue_sim.api.betting import betting as found
        case "calibrators":
            import gue_sim.calibrators as found
        case "distributions":
            import gue_sim.distributions as found
        case "losses":
            import gue_sim.losses as found
        case "procedures":
            import gue_sim.procedures as found
        case "selection":
            import gue_sim.selection as found
        case "stopping":
            import gue_sim.stopping as found
        case _:
            raise AttributeError(f"module 'gue_sim' has no attribute '{name}'")
    return globals().setdefault(name, found)


def __dir__() -> list[str]:
    return sorted([*__all__, "open"])


_accessor_hook.install()
