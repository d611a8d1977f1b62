"""What a generator returns when the truth, or some other number, differs between replications."""

from typing import Any


class Sample:
    """One replication's data, with its own truth. Procedures receive `data` alone.

    Parameters
    ----------
    data : object
        Whatever the generator would otherwise return.
    truth : float, mapping, 1-D array or pandas Series, optional
        The true value in this replication, or one for each estimand. It takes the place of the study's `truth`.
    **extras : float
        Any other numbers. Each becomes a variable of the store, and `mean_NAME` in the summary.

    Examples
    --------
    >>> from gue_sim import Sample
    >>> def from_prior(rng, n):
    ...     mean = rng.normal()
    ...     return Sample(rng.normal(mean, 1, n), truth=mean)
    >>> Sample([1, 2], truth=1.5, largest=2)
    Sample([1, 2], truth=1.5, largest=2)
    """

    __slots__ = ("data", "extras", "truth")

    def __init__(self, data: Any, truth: Any = None, **extras: Any) -> None:
        self.data, self.truth, self.extras = data, truth, extras

    def __repr__(self) -> str:
        named = ({} if self.truth is None else {"truth": self.truth}) | self.extras
        return f"Sample({', '.join([repr(self.data), *(f'{name}={value!r}' for name, value in named.items())])})"
