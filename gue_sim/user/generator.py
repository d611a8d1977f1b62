"""Data from a user's generator: any object, made by one call for each replication."""

import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from gue_sim.core import calls
from gue_sim.core.arrays import Array, Index
from gue_sim.core.samples import ObjectSamples, as_numbers, private_copy, row_count
from gue_sim.core.seeding import Draw, generators
from gue_sim.engine.distributions.base import Distribution
from gue_sim.engine.generator import Source
from gue_sim.engine.law import Law
from gue_sim.errors import BadInput, Unsuitable
from gue_sim.user.arguments import Parameters, shown_name

TRIALS = 20
BATCH_BYTES = 1 << 25
EXAMPLE = "def generate(rng, n): return rng.normal(size=n)"


def parameters(function: Callable[..., Any]) -> Parameters:
    """Those besides the random generator, which is `rng`, or else the first."""
    every = Parameters(function)
    if "rng" not in every.names and (not every.takes(1) or every.positional[:1] == ["n"]):
        raise BadInput(
            f"The generator {shown_name(function)} must take its random numbers from `rng`, as in: {EXAMPLE}"
        )
    return every if "rng" in every.names and every.positional[:1] != ["rng"] else Parameters(function, leading=1)


@dataclass(frozen=True)
class Generated(Source):
    function: Callable[..., Any]
    arguments: dict[str, Any]
    rng_by_name: bool
    rows: int | None = None
    """Those of a trial sample, if it has any."""
    size: int = 1
    """Its bytes."""
    columns: int | str = 0
    """Its columns, or why it is not rows of numbers."""
    sums: tuple[float, ...] = ()
    """A few sums over the numbers in that sample, which tell a later run whether it has the same data."""

    shared = True

    @classmethod
    def of(cls, function: Callable[..., Any], factors: Mapping[str, Any], seed: int) -> Self:
        """Tries the generator, and raises BadInput if it cannot draw, or cannot draw the same again."""
        named = parameters(function)
        if "rng" not in named.positional and "rng" not in named.names and {*named.positional[:1]} & {*factors}:
            raise BadInput(f"The generator {shown_name(function)} must take `rng` first, as in: {EXAMPLE}")
        source = cls(function, named.fill(factors, "generator", ("rng",)), "rng" in named.names)
        data = source._trial(seed)
        columns: int | str
        try:
            columns = as_numbers(data).shape[1]
        except (TypeError, ValueError) as error:
            columns = str(error)
        size = len(_pickled(data)) or BATCH_BYTES // 32
        return replace(source, rows=row_count(data), size=size, columns=columns, sums=_sums(data))

    def _trial(self, seed: int) -> Any:
        """The first sample that can be drawn, since a generator may fail now and then."""
        name, failure = shown_name(self.function), None
        for number in range(TRIALS):
            try:
                data = self.draw(seed, np.array([number]), 0).items[0]
                again = self._caller(seed, np.array([number]))(0)
            except (Exception, SystemExit) as error:
                failure = failure or error
                continue
            if data is None:
                raise BadInput(f"The generator {name} returned None. It must return the data, as in: {EXAMPLE}")
            if _differ(data, again):
                raise BadInput(
                    f"The generator {name} gave two samples for one seed, so no run could be repeated. "
                    f"It must take all its random numbers from `rng`, as in: {EXAMPLE}"
                )
            return data
        where = ", ".join(f"{key}={value}" for key, value in self.arguments.items()) or "no arguments"
        raise BadInput(
            f"The generator {name} fails on every trial with {where}{calls.place(failure)}: "
            f"{type(failure).__name__}: {failure}"
        )

    def _caller(self, seed: int, replications: Index) -> Callable[[int], Any]:
        """The result is copied, in case the generator fills one buffer again and again."""
        rngs, function, arguments = generators(seed, Draw.WHOLE, numbers=replications), self.function, self.arguments
        editable = not all(isinstance(value, str | int | float) for value in arguments.values())

        def call(row: int) -> Any:
            named = private_copy(arguments) if editable else arguments
            return private_copy(function(rng=rngs(row), **named) if self.rng_by_name else function(rngs(row), **named))

        return call

    def draw(self, seed: int, replications: Index, n: int) -> ObjectSamples:
        """n, if there is one, is among the arguments."""
        items = calls.current().each(calls.DATA, seed, replications, self._caller(seed, replications))
        return ObjectSamples.of(items, replications, seed)

    @property
    def law(self) -> Law:
        return _Unknown(shown_name(self.function), self.columns)

    @property
    def has_rows(self) -> bool:
        return self.rows is not None

    def length(self, n: int) -> int:
        return self.rows or 1

    def rows_at_once(self, n: int, levels: int) -> int:
        return max(1, min(super().rows_at_once(n, levels), BATCH_BYTES // self.size))


@dataclass(frozen=True)
class _Unknown(Distribution):
    """What is known of the distribution behind a generator: how many columns it has."""

    name: str
    found: int | str

    @property
    def columns(self) -> int:
        if isinstance(self.found, str):
            raise Unsuitable(f"It needs rows of numbers, which {self.name} does not give: {self.found}.")
        return self.found

    def sample(self, rng: Generator, n: int) -> Array:
        raise self.lacks("independent draws")

    def lacks(self, what: str) -> Unsuitable:
        return Unsuitable(f"The generator {self.name} has no {what}: give it as a setting of the procedure.")


def _sums(data: Any) -> tuple[float, ...]:
    x = np.concatenate([[], *_numbers_in(data)])
    x = np.arcsinh(x[np.isfinite(x)])  # so that one huge value does not hide the others
    return len(x), float(x.sum()), float(x @ np.linspace(0, 1, len(x))), float(np.abs(x).sum())


def _numbers_in(data: Any) -> Iterator[Array]:
    if hasattr(data, "select_dtypes"):
        data = data.select_dtypes("number")
    if isinstance(data, dict | tuple) or hasattr(data, "__dataclass_fields__"):
        members = data if isinstance(data, dict | tuple) else getattr(data, "__dict__", {})
        for member in members.values() if isinstance(members, dict) else members:
            yield from _numbers_in(member)
        return
    with suppress(Exception):
        if (values := np.asarray(data)).dtype.kind in "biuf":
            yield values.ravel()


def _pickled(data: Any) -> bytes:
    with suppress(Exception):
        return pickle.dumps(data)
    return b""


def _differ(a: Any, b: Any) -> bool:
    """Whether two samples plainly differ. Objects that cannot be compared get the benefit of the doubt."""
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() != b.keys() or any(_differ(a[key], b[key]) for key in a)
    if isinstance(a, tuple | list) and isinstance(b, tuple | list):
        return len(a) != len(b) or any(map(_differ, a, b))
    if hasattr(a, "equals"):
        return not a.equals(b)
    if isinstance(a, np.ndarray | np.number | int | float) and np.asarray(a).dtype.kind in "biufc":
        return not np.array_equal(a, b, equal_nan=True)
    return hasattr(a, "__dataclass_fields__") and _differ(getattr(a, "__dict__", None), getattr(b, "__dict__", None))
