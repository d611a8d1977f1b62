"""A `per_replication` value: a function of the data whose result several procedures share."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gue_sim.core import calls
from gue_sim.core.arrays import Index
from gue_sim.core.batch import Batch
from gue_sim.core.records import PER_REPLICATION
from gue_sim.core.samples import private_copy
from gue_sim.core.seeding import Draw, generators
from gue_sim.user import stacks
from gue_sim.user.arguments import NamedOnly
from gue_sim.user.shared_value import SharedValue, copies, explain_read_only
from gue_sim.user.stacked_calls import StackedCall
from gue_sim.user.stacked_samples import data_stack
from gue_sim.user.stacks import Stack
from gue_sim.user.vectorized import mark_of

Values = dict[str, list[SharedValue]]
"""The value for each sample of a batch, by the name of each `per_replication` function."""


@dataclass(frozen=True)
class PerReplication(NamedOnly):
    """One function of `per_replication` in one condition, with all that it receives besides the data."""

    name: str
    function: Any
    arguments: dict[str, Any]
    """The factors and the shared values that it names."""
    seed: int | None
    """The study's seed, or None if the function does not name `rng`."""

    @property
    def key(self) -> str:
        """Its config key, which is also its source in the call log."""
        return f"{PER_REPLICATION}.{self.name}"

    def work(self, batch: Batch, known: Values) -> tuple[Hashable, Hashable, Index, Callable[[int], SharedValue]]:
        """Return the arguments with which `CallLog.each` computes the value of each sample, once for all procedures.

        `known` has the `per_replication` values that the function names.
        """
        samples, factors = batch.samples, factors_among(self.arguments)
        case = samples.draw_key, samples.length
        if mark_of(self.function):
            values = stacks.split(self._stacks(batch))
            return self.key, case, samples.replications, lambda row: shared_value(self.key, values[row])
        lengths, shared = samples.lengths.tolist(), shared_by_row(self.arguments, known, len(samples))
        stream = Draw.PER_REPLICATION, *self.name.encode()
        rngs = None if self.seed is None else generators(self.seed, *stream, numbers=samples.replications)

        def call(row: int) -> SharedValue:
            named = private_copy(factors) | copies(shared[row]) | ({"rng": rngs(row)} if rngs else {})
            try:
                value = self.function(samples.copy_of(row, lengths[row]), **named)
            except ValueError as error:
                explain_read_only(error, shared[row])
                raise
            return shared_value(self.key, value)

        return self.key, case, samples.replications, call

    def values(self, batch: Batch) -> list[SharedValue]:
        """Return the value of each sample."""
        known = Values()
        for one in [*per_replication_behind(self.arguments), self]:
            known[one.name] = calls.current().each(*one.work(batch, known))
        return known[self.name]

    def stack(self, batch: Batch) -> Any:
        """Return a copy of the values of all the samples, as a stack."""
        if mark_of(self.function):
            return stacks.copy_of(stacks.joined(self._stacks(batch)))
        return stacks.stacked([value.copy() for value in self.values(batch)])

    def _stacks(self, batch: Batch) -> list[Stack]:
        on_stack = caller_on_stack(self.function, [], self.arguments)

        def call(some: Batch) -> Any:
            rng = {} if self.seed is None else {"rng": np.random.default_rng([some.keys[0], *self.name.encode()])}
            value = on_stack(some, rng)
            try:
                return stacks.copy_of(stacks.as_stack(value, len(some.samples)))
            except ValueError as error:
                raise ValueError(f"The function of {self.key} is vectorised. {error}") from None

        case, takes_rng = (batch.samples.draw_key, batch.samples.length), self.seed is not None
        return StackedCall(self.key, case, self.function, call, takes_rng, are_all_vectorized(self.arguments)).on(batch)


def are_all_vectorized(arguments: Mapping[str, Any]) -> bool:
    """Whether all the `per_replication` functions that these arguments need are vectorised."""
    return all(mark_of(one.function) for one in per_replication_behind(arguments))


def caller_on_stack(
    function: Any, positional: list[Any], arguments: Mapping[str, Any]
) -> Callable[[Batch, dict[str, Any]], Any]:
    """Return what calls a vectorised function on all the samples of a batch, with some further keywords.

    Each call gets its own copy of each of the `arguments`.
    """
    factors, shared = factors_among(arguments), per_condition_among(arguments)
    varying = {name: one for name, one in arguments.items() if isinstance(one, PerReplication)}

    def call(batch: Batch, named: dict[str, Any]) -> Any:
        if arguments:
            own = {name: private_copy(value) for name, value in factors.items()} | copies(shared)
            named = own | {name: one.stack(batch) for name, one in varying.items()} | named
        try:
            return function(data_stack(batch.samples), *positional, **named)
        except ValueError as error:
            explain_read_only(error, shared)
            raise

    return call


def shared_value(key: str, value: Any) -> SharedValue:
    """Return what a shared function has returned, ready to be handed out. Raises TypeError if it cannot be copied."""
    try:
        return SharedValue(value)
    except Exception as error:
        raise TypeError(
            f"The value of {key} cannot be copied for the functions that name it ({error}). Return just the arrays and "
            "numbers that they need"
        ) from None


def per_replication_behind(arguments: Mapping[str, Any]) -> list[PerReplication]:
    """Return the `per_replication` functions that these arguments need, each after those that it needs itself."""
    named = [one for one in arguments.values() if isinstance(one, PerReplication)]
    return list(
        {other.name: other for one in named for other in [*per_replication_behind(one.arguments), one]}.values()
    )


def factors_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a function's arguments that are not shared values."""
    return {name: value for name, value in arguments.items() if not isinstance(value, NamedOnly)}


def per_condition_among(arguments: Mapping[str, Any]) -> dict[str, SharedValue]:
    return {name: value for name, value in arguments.items() if isinstance(value, SharedValue)}


def shared_by_row(arguments: Mapping[str, Any], known: Values, count: int) -> list[dict[str, SharedValue]]:
    """Return the shared values among a function's arguments, for each of `count` samples."""
    constant, varying = per_condition_among(arguments), [name for name in arguments if name in known]
    return [constant | {name: known[name][row] for name in varying} for row in range(count)]
