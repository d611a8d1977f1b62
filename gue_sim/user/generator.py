"""A generator that the user gives as a function. It is called once for each replication, and may return any object."""

import pickle
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from gue_sim.core import calls
from gue_sim.core.arrays import Array, Index
from gue_sim.core.generator import Generator
from gue_sim.core.memo import Memo
from gue_sim.core.problem import TRIAL_COUNT
from gue_sim.core.samples import ObjectSamples, as_numbers, private_copy, row_count
from gue_sim.core.seeding import Draw, generators
from gue_sim.core.target import Target
from gue_sim.errors import BadInput, Unsuitable
from gue_sim.user.arguments import Parameters, shown_name
from gue_sim.user.estimands import targets_of, true_values

BATCH_BYTES = 1 << 25
"""The samples of one batch take about this much memory at most."""
_EXAMPLE = "def generate(rng, n): return rng.normal(size=n)"


def generator_parameters(function: Callable[..., Any]) -> Parameters:
    """Return the parameters of a generator. Its random generator goes to `rng`, or else to its first parameter."""
    every = Parameters(function)
    if "rng" not in every.names and (not every.takes(1) or every.positional[:1] == ["n"]):
        name = shown_name(function)
        raise BadInput(f"The generator {name} must take its random numbers from `rng`, as in: {_EXAMPLE}")
    return every if "rng" in every.names and every.positional[:1] != ["rng"] else Parameters(function, leading=1)


@dataclass(frozen=True)
class FunctionGenerator(Generator):
    """The user's `generator` and `truth`."""

    function: Callable[..., Any]
    truth: Any = None
    """A number, a mapping from estimands to numbers, or a function of the factors. `bind` calls the function."""

    # `bind` fills in the rest, from a trial sample.
    arguments: dict[str, Any] = field(default_factory=dict)
    rng_by_name: bool = False
    rows: int | None = None
    """The number of rows of the trial sample, or None if it has none."""
    sample_bytes: int = 1
    columns: int | str = 0
    """The number of its columns, or the reason why it is not rows of numbers."""
    sums: tuple[float, ...] = ()
    targets: tuple[Target, ...] = ()

    is_users_function = True

    @property
    def name(self) -> str:
        return shown_name(self.function)

    def bind(self, sizes: list[int], seed: int, factors: Mapping[str, Any], memo: Memo) -> Self:
        """Try the generator. Raises BadInput if it cannot draw a sample, or cannot draw the same one again."""
        named = generator_parameters(self.function)
        if "rng" not in named.positional and "rng" not in named.names and {*named.positional[:1]} & {*factors}:
            raise BadInput(f"The generator {self.name} must take `rng` first, as in: {_EXAMPLE}")
        bound = replace(self, arguments=named.fill(factors, "generator", ("rng",)), rng_by_name="rng" in named.names)
        data = bound._trial_sample(seed)
        columns: int | str
        try:
            columns = as_numbers(data).shape[1]
        except (TypeError, ValueError) as error:
            columns = str(error)
        return replace(
            bound,
            truth=true_values(self.truth, factors),
            rows=row_count(data),
            sample_bytes=len(_pickled(data)) or BATCH_BYTES // 32,
            columns=columns,
            sums=_sums(data),
        )

    def with_targets(self, estimands: dict[str, list[str]], late: list[str]) -> Self:
        return replace(self, truth=None, targets=tuple(targets_of(self.truth, estimands, late)))

    def _trial_sample(self, seed: int) -> Any:
        """Return the first sample that can be drawn, since a generator may fail now and then."""
        failure = None
        for number in range(TRIAL_COUNT):
            try:
                data = self.draw(seed, np.array([number]), 0).items[0]
                again = self._caller(seed, np.array([number]))(0)
            except (Exception, SystemExit) as error:
                failure = failure or error
                continue
            if data is None:
                raise BadInput(f"The generator {self.name} returned None. It must return the data, as in: {_EXAMPLE}")
            if _differ(data, again):
                raise BadInput(
                    f"The generator {self.name} gave two samples for one seed, so no run could be repeated. "
                    f"It must take all its random numbers from `rng`, as in: {_EXAMPLE}"
                )
            return data
        where = ", ".join(f"{key}={value}" for key, value in self.arguments.items()) or "no arguments"
        raise BadInput(
            f"The generator {self.name} fails on every trial with {where}{calls.place(failure)}: "
            f"{type(failure).__name__}: {failure}"
        )

    def _caller(self, seed: int, replications: Index) -> Callable[[int], Any]:
        """Return the function that draws one row's sample. It copies the data, as the generator may reuse a buffer."""
        rngs, function, arguments = generators(seed, Draw.WHOLE, numbers=replications), self.function, self.arguments
        may_be_edited = not all(isinstance(value, str | int | float) for value in arguments.values())

        def call(row: int) -> Any:
            named = private_copy(arguments) if may_be_edited else arguments
            return private_copy(function(rng=rngs(row), **named) if self.rng_by_name else function(rngs(row), **named))

        return call

    def draw(self, seed: int, replications: Index, n: int) -> ObjectSamples:
        """Draw the samples. `n` is not used: if the function takes a sample size, that is one of its factors."""
        items = calls.current().each(calls.DATA, seed, replications, self._caller(seed, replications))
        return ObjectSamples.of(items, replications, seed).with_truths(self.targets)

    def numeric_columns(self) -> int:
        """Return the number of columns of a sample. Raises Unsuitable if it is not rows of numbers."""
        if isinstance(self.columns, str):
            raise Unsuitable(f"It needs rows of numbers, which {self.name} does not give: {self.columns}.")
        return self.columns

    @property
    def estimands_with_truth(self) -> Collection[str]:
        return self.truth if isinstance(self.truth, Mapping) else ()

    @property
    def has_rows(self) -> bool:
        return self.rows is not None

    @property
    def sample_sums(self) -> tuple[float, ...]:
        return self.sums

    def length(self, n: int) -> int:
        return self.rows or 1

    def replications_at_once(self, n: int, levels: int) -> int:
        return max(1, min(super().replications_at_once(n, levels), BATCH_BYTES // self.sample_bytes))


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
