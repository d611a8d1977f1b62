"""The stopping rules. Function wraps your own."""

from typing import TYPE_CHECKING, Any

from gue_sim.core.stopping import FirstMiss, FirstRejection
from gue_sim.core.stopping import FixedSize as Fixed
from gue_sim.user.stopping import FunctionRule as Function

if TYPE_CHECKING:
    from gue_sim.engine.stopping import Reject, SumOfSquares

__all__ = ["FirstMiss", "FirstRejection", "Fixed", "Function", "Reject", "SumOfSquares"]


def __getattr__(name: str) -> Any:
    """Import the statistics engine only for the rules that need it."""
    if name not in __all__:
        raise AttributeError(f"module 'gue_sim.stopping' has no attribute '{name}'")
    from gue_sim.engine import stopping

    return getattr(stopping, name)


def __dir__() -> list[str]:
    return __all__
