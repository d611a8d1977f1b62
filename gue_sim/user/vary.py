"""`gue_sim.vary`: one procedure at several values of its arguments."""

from dataclasses import dataclass
from typing import Any

from gue_sim.core.part import Part
from gue_sim.user.arguments import shown_name


@dataclass(frozen=True, repr=False)
class Varied:
    """A procedure, with the values to try for some of its arguments. The config turns it into several procedures."""

    procedure: Any
    values: dict[str, Any]

    def __repr__(self) -> str:
        given = self.procedure
        name = given.label if isinstance(given, Part) else shown_name(given) if callable(given) else repr(given)
        return f"gue_sim.vary({', '.join([name, *(f'{key}={values!r}' for key, values in self.values.items())])})"


def vary(procedure: Any, /, **values: Any) -> Varied:
    """Makes a procedure for each combination of some values of its arguments.

    Under the name ``robust`` they are labelled like ``robust(kind=HC3)``. In the results, ``method`` and each varied
    name are coordinates along ``procedure``.

    Parameters
    ----------
    procedure : callable, procedure or str
        A function of the data, an object of `gue_sim.procedures`, or the name of a built-in procedure.
    **values : list
        The values of each argument: numbers, text, booleans, None, or lists of them. With `Monitored` or `Sequence`,
        a name may be a setting of that wrapper or an argument of the function inside it.

    Returns
    -------
    object
        An entry for the ``procedures`` of `simulate` or `run`.

    Examples
    --------
    >>> import gue_sim
    >>> from scipy import stats
    >>> def trimmed(data, cut):
    ...     return gue_sim.Result(estimate=stats.trim_mean(data, cut))
    >>> ds = gue_sim.simulate(
    ...     lambda rng: rng.standard_t(3, 20), {"mean": gue_sim.vary(trimmed, cut=[0, 0.2])}, truth=0,
    ...     replications=20, cluster="serial", report=False,
    ... )
    <BLANKLINE>
    20 replications ...
    >>> ds.procedure.values.tolist(), ds.cut.values.tolist()
    (['mean(cut=0)', 'mean(cut=0.2)'], [0.0, 0.2])
    """
    return Varied(procedure, values)
