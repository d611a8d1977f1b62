"""`gue_sim.vectorized`: the mark of a function that handles many replications in one call."""

from collections.abc import Callable
from functools import partial, update_wrapper
from numbers import Real
from types import MethodType
from typing import Any

from gue_sim.errors import BadInput
from gue_sim.user.arguments import shown_name

DEFAULT_BATCH = 1000
LARGEST_BATCH = 10_000_000


class Vectorized:
    """A user's function with its mark. Calling it calls the function. `batch` is None if the user gave none."""

    __wrapped__: Callable[..., Any]

    def __init__(self, function: Callable[..., Any], batch: int | None) -> None:
        update_wrapper(self, function, updated=())
        self.__name__, self.batch = shown_name(function), batch

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        return self.__wrapped__(*arguments, **keywords)

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return self if instance is None else MethodType(self, instance)

    def __repr__(self) -> str:
        return f"gue_sim.vectorized({self.__name__}{f', batch={self.batch}' if self.batch else ''})"


def vectorized(function: Callable[..., Any] | None = None, batch: int | None = None) -> Any:
    """Marks a generator, a procedure or a `per_replication` function as one that handles many replications at once.

    The first axis of every array that the function receives or returns is then the replication. A generator has a
    parameter ``size``, which is the number of replications to draw.

    Parameters
    ----------
    function : callable
        Leave it out to give `batch` in a decorator, as in ``@gue_sim.vectorized(batch=100)``.
    batch : int, optional
        For a generator this is ``size``, which is 1000 by default. Another value gives other random numbers. For any
        other function it is the most replications in one call, which is the generator's batch by default.

    Returns
    -------
    callable
        The same function, marked. You can still call it yourself.

    Examples
    --------
    >>> import gue_sim
    >>> @gue_sim.vectorized
    ... def draw(rng, size, n):
    ...     return rng.normal(size=(size, n))
    >>> @gue_sim.vectorized
    ... def t_interval(z):
    ...     n = z.shape[1]
    ...     return gue_sim.Result(estimate=z.mean(axis=1), se=z.std(axis=1, ddof=1) / n**0.5, df=n - 1)
    >>> ds = gue_sim.simulate(
    ...     draw, {"t": t_interval}, truth=0, alpha=0.05, replications=100_000, cluster="serial", report=False
    ... )
    <BLANKLINE>
    100,000 replications ...
    >>> round(float(ds.covered.mean()), 2)
    0.95
    """
    if batch is not None:
        if isinstance(batch, bool) or not isinstance(batch, Real) or not 1 <= batch <= LARGEST_BATCH or batch % 1:
            raise BadInput(f"batch={batch!r} is not a whole number from 1 to {LARGEST_BATCH:,}. Try batch=1000.")
        batch = int(batch)
    if function is None:
        return partial(vectorized, batch=batch)
    if isinstance(function, type) or not callable(function):
        raise BadInput(f"vectorized takes a function, not {function!r:.200}. To set the batch, write batch=100.")
    if isinstance(function, Vectorized):
        return Vectorized(function.__wrapped__, batch or function.batch)
    return Vectorized(function, batch)


def mark_of(function: Any) -> Vectorized | None:
    """Return the mark of a vectorised function, also beneath partials, decorators and methods, or else None."""
    if isinstance(function, Vectorized):
        return function
    if isinstance(function, partial | MethodType):
        return mark_of(function.func if isinstance(function, partial) else function.__func__)
    if isinstance(own_call := getattr(type(function), "__call__", None), Vectorized):  # noqa: B004
        return own_call
    return mark_of(function.__wrapped__) if hasattr(function, "__wrapped__") else None
