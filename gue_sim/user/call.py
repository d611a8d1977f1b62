"""Calls a user's procedure on each sample of a batch, with the arguments that it names."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gue_sim.core import calls
from gue_sim.core.arrays import ALL
from gue_sim.core.batch import Batch
from gue_sim.core.problem import Problem
from gue_sim.core.samples import private_copy
from gue_sim.core.streams import Use, substream
from gue_sim.errors import BadInput
from gue_sim.user import stacks
from gue_sim.user.arguments import Parameters, second_argument_is_level, shown_name
from gue_sim.user.per_replication import (
    Values,
    are_all_vectorized,
    caller_on_stack,
    factors_among,
    per_replication_behind,
    shared_by_row,
)
from gue_sim.user.result import copied
from gue_sim.user.shared_value import copies, explain_read_only
from gue_sim.user.stacked_calls import StackedCall
from gue_sim.user.stacked_samples import truth_stack
from gue_sim.user.stacks import Stack
from gue_sim.user.vectorized import mark_of


class Call(NamedTuple):
    """A user's procedure, with all that it receives besides the data."""

    function: Callable[..., Any]
    factors: dict[str, Any]
    """The factors and the shared values that it names."""
    alpha: str | None
    """How it takes the level: by "position", by "name", or not at all."""
    takes_rng: bool
    takes_truth: bool
    one_stream: bool
    """Whether its `rng` is the same whatever the number of rows. Otherwise each sample size has its own stream."""

    @classmethod
    def of(cls, function: Callable[..., Any], problem: Problem, one_stream: bool) -> "Call":
        parameters, factors, truth = Parameters(function, leading=1), problem.factors, problem.generator.given_truth
        if not parameters.takes(1):
            raise BadInput(f"The procedure {shown_name(function)} must take the data first, as in def f(data): ...")
        alpha = "name" if "alpha" in parameters.names else None
        if second_argument_is_level(function, factors):
            alpha, parameters = "position", Parameters(function, leading=2)
        takes_truth = "truth" in parameters.names and truth is not None
        if "truth" in parameters.required and not takes_truth:
            raise BadInput(f"The procedure {shown_name(function)} has an argument 'truth', but the study has no truth.")
        named = parameters.fill(factors or {}, "procedure", ("alpha", "rng", *["truth"] * takes_truth))
        named |= {"truth": truth} if takes_truth else {}
        return cls(function, named, alpha, "rng" in parameters.names, takes_truth, one_stream)

    @property
    def name(self) -> str:
        return shown_name(self.function)

    @property
    def gets_random_numbers(self) -> bool:
        return self.takes_rng or any(one.seed is not None for one in per_replication_behind(self.factors))

    @property
    def is_vectorized(self) -> bool:
        return mark_of(self.function) is not None

    @property
    def needs_vectorized(self) -> bool:
        """Whether the function, or any `per_replication` function that it needs, is vectorised."""
        return self.is_vectorized or any(mark_of(one.function) for one in per_replication_behind(self.factors))

    @property
    def is_all_vectorized(self) -> bool:
        return self.is_vectorized and are_all_vectorized(self.factors)

    def results(self, batch: Batch) -> list[Any]:
        """Return what the function returns for each sample. If it takes the level, one level follows another."""
        if self.is_vectorized:
            return [one for at_level in self.stacks_by_level(batch) for one in stacks.split(at_level)]
        samples, stream = batch.samples, 0 if self.one_stream else batch.samples.length
        returned, known = [], Values()
        for one in per_replication_behind(self.factors):
            known[one.name] = calls.current().each(*one.work(batch, known))
        for level in batch.alpha.tolist() if self.alpha else [None]:
            case = samples.draw_key, samples.length, stream, level
            caller = self._caller(batch, level, stream, known)
            returned += calls.current().each(id(self.function), case, samples.replications, caller)
        return returned

    def _caller(self, batch: Batch, level: float | None, stream: int, known: Values) -> Callable[[int], Any]:
        """Return the function that makes the call for one row of the batch."""
        samples, function, takes_rng, takes_truth = batch.samples, self.function, self.takes_rng, self.takes_truth
        lengths, keys = samples.lengths.tolist(), substream(batch.keys, Use.USER, stream) if takes_rng else batch.keys
        positional = [level] if self.alpha == "position" else []
        factors = factors_among(self.factors)
        shared = shared_by_row(self.factors, known, len(samples)) if len(factors) < len(self.factors) else None
        named = factors | ({"alpha": level} if self.alpha == "name" else {})
        may_be_edited = not all(isinstance(value, str | int | float) for value in factors.values())

        def call(row: int) -> Any:
            keywords = private_copy(named) if may_be_edited else named
            if takes_rng:
                keywords = keywords | {"rng": np.random.default_rng(keys[row])}
            if takes_truth and (own_truth := samples.own_truth(row)) is not None:
                keywords = keywords | {"truth": own_truth}
            if shared:
                keywords = keywords | copies(shared[row])
            try:
                return copied(function(samples.copy_of(row, lengths[row]), *positional, **keywords))
            except ValueError as error:
                explain_read_only(error, shared[row] if shared else {})
                raise

        return call

    def stacks_by_level(self, batch: Batch) -> list[list[Stack]]:
        """Return what a vectorised function returns for the samples, at each level if it takes the level."""
        samples, stream, found = batch.samples, 0 if self.one_stream else batch.samples.length, []
        may_widen = are_all_vectorized(self.factors)
        for level in batch.alpha.tolist() if self.alpha else [None]:
            case, call = (samples.draw_key, samples.length, stream, level), self._stack_caller(level, stream)
            found.append(StackedCall(id(self.function), case, self.function, call, self.takes_rng, may_widen).on(batch))
        return found

    def _stack_caller(self, level: float | None, stream: int) -> Callable[[Batch], Any]:
        """Return the function that calls a vectorised procedure on all the samples of a batch, and returns a stack."""
        on_stack = caller_on_stack(self.function, [level] * (self.alpha == "position"), self.factors)

        def call(batch: Batch) -> tuple[Any, bool]:
            named: dict[str, Any] = {"alpha": level} if self.alpha == "name" else {}
            if self.takes_rng:
                named["rng"] = np.random.default_rng(substream(batch.keys[:1], Use.USER, stream)[0])
            if self.takes_truth and (own_truths := truth_stack(batch.samples)) is not None:
                named["truth"] = own_truths
            return stacks.copy_of_result(on_stack(batch, named), len(batch.keys))

        def unambiguous_call(batch: Batch) -> Any:
            (stack, is_ambiguous), size = call(batch), len(batch.keys)
            if not is_ambiguous or size == 1:
                return stack
            # With one more replication, the two axes have different lengths.
            longer = batch.part(np.minimum(np.arange(size + 1), size - 1), ALL, batch.samples.length)
            return stacks.take(call(longer)[0], slice(size))

        return unambiguous_call
