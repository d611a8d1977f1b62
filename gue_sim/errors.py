"""The errors that users are meant to read. Commands print them without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class BadInput(ValueError):
    """A setting or a file is wrong. The message names it and the way out; commands exit 2.

    Examples
    --------
    >>> import gue_sim
    >>> gue_sim.online([1.2, 0.4, 2.2], alpha=5)
    Traceback (most recent call last):
    gue_sim.errors.BadInput: alpha=5 is not between 0 and 1. ...
    """


class Unsuitable(BadInput):
    """Valid parts that make no sense together. A sweep leaves such a cell out and runs the rest."""


class RunError(RuntimeError):
    """The machine stopped a run (a full disk, a lost cluster). Finished work is kept; commands exit 1.

    Examples
    --------
    >>> import gue_sim
    >>> try:
    ...     ds = gue_sim.run(calibrator=0.5, replications=20, report=False)
    ... except gue_sim.RunError as error:
    ...     print(f"Run it again to carry on: {error}")
    <BLANKLINE>
    20 replications ...
    """


class SampleWarning(UserWarning):
    """The sets may not have their nominal coverage on this sample. The message says why, and what to do.

    Examples
    --------
    >>> import warnings
    >>> import gue_sim
    >>> with warnings.catch_warnings(action="ignore", category=gue_sim.SampleWarning):
    ...     fit = gue_sim.online(range(30))
    """


def unknown(what: str, given: object, choices: Iterable[object]) -> BadInput:
    """The error for a name that is not among the choices, with the nearest one that is."""
    names = [str(choice) for choice in choices]
    nearest = get_close_matches(str(given), names, n=1, cutoff=0.4)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    return BadInput(f"There is no {what} '{given}'.{hint} Choose from: {listed or 'nothing'}.")
