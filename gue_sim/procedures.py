"""The procedures: the online and offline GUe, and the baselines. Function, Monitored and Sequence wrap your own."""

from typing import TYPE_CHECKING, Any

from gue_sim.user import monitored as _monitored
from gue_sim.user.monitored import Monitored as Monitored
from gue_sim.user.procedure import FunctionProcedure as Function  # noqa: F401
from gue_sim.user.sequence import Sequence as Sequence

if TYPE_CHECKING:
    from gue_sim.engine.procedures.builtin import *  # noqa: F403


def __getattr__(name: str) -> Any:
    """Import the statistics engine only when a built-in procedure is asked for."""
    if name == "__all__" or name[:1].isupper():
        from gue_sim.engine.procedures import builtin

        if name == "__all__":
            return sorted(["Function", "Monitored", "Sequence", *builtin.__all__])
        if name in builtin.__all__:
            return getattr(builtin, name)
    raise AttributeError(f"module 'gue_sim.procedures' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __getattr__("__all__")


def _kinds() -> dict[str, type]:
    """Return the class of each built-in procedure, by its name in configs."""
    from gue_sim.engine.catalog import classes_by_name
    from gue_sim.engine.procedures import builtin

    return classes_by_name(builtin)


_monitored.register_kinds(_kinds)
