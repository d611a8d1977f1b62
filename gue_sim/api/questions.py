"""`gue_sim.solve` and `gue_sim.worst`: studies that choose their conditions as they go."""

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from gue_sim.api.run import simulate


def solve(
    generator: Callable[..., Any],
    procedures: Mapping[str, Any],
    *,
    measure: str,
    target: float,
    search: Mapping[str, tuple[float, float]],
    budget: int | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Finds the value of a factor at which a measure reaches a target, such as the n that gives 80% power.

    There is one question for each procedure, level, estimand and condition of ``design``.

    Parameters
    ----------
    generator, procedures
        As in `simulate`.
    measure : str
        A share or a mean over replications, such as "power", "coverage", "mean_width" or "fdr". It may rise or fall
        with the factor.
    target : float
        The value that the measure should reach.
    search : mapping
        One factor, with the ends of its range. If both ends are integers, only integers are tried.
    budget : int, default 10000
        The most replications to spend on one question.
    **settings
        Those of `simulate`, such as ``truth``, ``design``, ``test``, ``alpha`` and ``out``, but not ``replications``.
        ``over="estimand"`` judges each replication's estimands together.

    Returns
    -------
    xarray.Dataset
        `solution` is the real number at which the measure crosses the target, and `solution_lower` and
        `solution_upper` are its 95% interval. They are NaN if the target is not reached in the range. `note` has any
        caveat, and `spent` and `failed` count replications.

    Examples
    --------
    >>> import gue_sim
    >>> def sample(rng, n):
    ...     return rng.normal(0.5, 1, n)
    >>> def z(data):
    ...     return gue_sim.Result(estimate=data.mean(), se=len(data) ** -0.5)
    >>> found = gue_sim.solve(
    ...     sample, {"z": z}, measure="power", target=0.8, search={"n": (5, 200)}, budget=2000,
    ...     test={"point": 0}, alpha=0.05, cluster="serial", report=False,
    ... )
    <BLANKLINE>
    Where power reaches 0.8, for n from 5 to 200
    ...
    >>> 28 < found.solution.item() < 35
    True
    """
    question: dict[str, Any] = {"question": "solve", "measure": measure, "target": target, "search": search}
    return simulate(generator, procedures, **question, budget=budget, **settings)


def worst(
    generator: Callable[..., Any],
    procedures: Mapping[str, Any],
    *,
    measure: str,
    search: Mapping[str, tuple[float, float]],
    budget: int | None = None,
    highest: bool | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Finds the condition in which a measure is worst, such as the p at which an interval covers least.

    The answer shows that a condition at least this bad exists. It does not show that none is worse. There is one
    question for each procedure, level, estimand and condition of ``design``.

    Parameters
    ----------
    generator, procedures
        As in `simulate`.
    measure : str
        A share or a mean over replications, such as "coverage", "power", "mean_width" or "fdr".
    search : mapping
        One to about six factors, each with the ends of its range. If both ends are integers, only integers are tried.
    budget : int, default 20000
        The most replications to spend on one question.
    highest : bool, optional
        Whether the worst value is the highest. By default it is the lowest for coverage and power, and the highest for
        errors and widths. Other measures need it.
    **settings
        As in `solve`.

    Returns
    -------
    xarray.Dataset
        The point that was found, under each factor's name. The measure there is under its own name, with the suffixes
        `_mcse`, `_lower` and `_upper` for its standard error and 95% interval. It comes from `fresh` replications that
        took no part in the search. `note` has any caveat, and `spent` and `failed` count replications.

    Examples
    --------
    >>> import gue_sim
    >>> def trials(rng, p):
    ...     return rng.binomial(1, p, 30)
    >>> def wald(data):
    ...     return gue_sim.Result(estimate=data.mean(), se=data.std() / 30**0.5)
    >>> found = gue_sim.worst(
    ...     trials, {"wald": wald}, measure="coverage", search={"p": (0.02, 0.5)}, budget=3000,
    ...     truth=lambda p: p, alpha=0.05, cluster="serial", report=False,
    ... )
    <BLANKLINE>
    The lowest coverage found, for p from 0.02 to 0.5
    ...
    >>> found.p.item() < 0.05, found.coverage_upper.item() < 0.8
    (True, True)
    """
    question: dict[str, Any] = {"question": "worst", "measure": measure, "search": search, "highest": highest}
    return simulate(generator, procedures, **question, budget=budget, **settings)
