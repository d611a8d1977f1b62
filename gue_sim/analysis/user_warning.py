"""Warning the user about a guess that the analysis had to make."""

import inspect
import warnings


def warn(message: str) -> None:
    """Issue a UserWarning that points at the first line of the call stack outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "gue_sim":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
