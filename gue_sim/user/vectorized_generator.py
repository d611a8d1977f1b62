"""A generator that the user gives as a vectorised function. One call draws a whole batch of replications."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from gue_sim.core import calls
from gue_sim.core.arrays import Array, Index
from gue_sim.core.memo import Memo
from gue_sim.core.samples import row_count
from gue_sim.core.seeding import Draw
from gue_sim.core.target import Label
from gue_sim.errors import BadInput
from gue_sim.user import stacks
from gue_sim.user.generator import FunctionGenerator, generator_parameters
from gue_sim.user.sample import Sample
from gue_sim.user.stacked_samples import StackedSamples, equal_runs
from gue_sim.user.vectorized import DEFAULT_BATCH, mark_of

MOST_STANDARD_ERRORS = 7
"""Two batches of independent replications differ by more than this once in some hundred billion trials."""


def generator_for(function: Callable[..., Any], truth: Any) -> FunctionGenerator:
    """Return the generator that calls a user's function, which may be plain or vectorised."""
    if mark := mark_of(function):
        return VectorizedGenerator(function, truth, batch=mark.batch or DEFAULT_BATCH)
    return FunctionGenerator(function, truth)


@dataclass(frozen=True)
class VectorizedGenerator(FunctionGenerator):
    """Batch b holds the `batch` replications from b times `batch` on. It has its own stream, and is drawn whole."""

    batch: int = DEFAULT_BATCH
    caveats: tuple[str, ...] = ()

    stream: ClassVar[Draw] = Draw.BATCH
    example: ClassVar[str] = "def generate(rng, size, n): return rng.normal(size=(size, n))"

    @property
    def drawn_together(self) -> int:
        return self.batch

    def bind(self, sizes: list[int], seed: int, factors: Mapping[str, Any], memo: Memo) -> Self:
        if "size" not in generator_parameters(self.function).names:
            raise BadInput(
                f"The vectorised generator {self.name} must have a parameter `size`, which is the number of "
                f"replications to draw, as in: {self.example}"
            )
        if "size" in factors:
            raise BadInput(
                f"The vectorised generator {self.name} receives the number of replications as `size`, so no factor or "
                "shared value can have that name. Give it another."
            )
        bound = super().bind(sizes, seed, {**factors, "size": self.batch}, memo)
        if not calls.current().checks_code:
            return bound
        first = bound.first_trial // self.batch
        bound._check_first_axis(seed, first)
        return replace(bound, caveats=tuple(bound._dependence(seed, first)))

    def _trial_sample(self, seed: int) -> tuple[int, Any]:
        number, whole = self._trial_call(seed)
        return number * self.batch, stacks.take(whole, 0)

    def _check_first_axis(self, seed: int, number: int) -> None:
        """Draw once with another size if a first axis could have the batch's length by chance, as when n equals it."""
        (whole,) = self._returned(seed, np.array([number]))
        lengths = [x for name, x in self.arguments.items() if name != "size" and isinstance(x, int)]
        if self.batch not in lengths + [x for array in stacks.arrays_in(whole) for x in array.shape[1:]]:
            return
        size, returned, fault = 2 * self.batch, None, None
        larger = replace(self, arguments=self.arguments | {"size": size})
        try:
            returned = FunctionGenerator._caller(larger, seed, np.array([number]))(0)
        except (Exception, SystemExit) as error:  # it need not work at any other size, unless it confuses the axes
            if "broadcast" in str(error) and self.batch > 1:
                fault = (
                    f"It failed{calls.place(error)}: {str(error).strip().removesuffix('.')}. Give a value for each "
                    "replication the shape (size, 1), as in mean[:, None]. If the code is right, choose another batch"
                )
        try:
            stacks.as_stack(returned, size)
        except ValueError as error:
            fault = str(error)
        if fault:
            raise BadInput(
                f"The generator {self.name} was tried with another size, since batch={self.batch} could be mistaken "
                f"for the length of another axis. {fault}."
            )

    def _dependence(self, seed: int, number: int) -> list[str]:
        """Return a caveat if two batches differ by more than independent replications can."""
        with suppress(Exception, SystemExit), np.errstate(all="ignore"):  # the run reports failures
            first, second = map(stacks.arrays_in, self._returned(seed, np.array([number, number + 1])))
            if any(map(_differ_in_median, first, second)):
                return [
                    f"The replications in a batch of {self.name} seem to share a random number. They are then not "
                    "independent, and every Monte Carlo error is too small. Draw each random value `size` times, or "
                    "keep it fixed with per_condition."
                ]
        return []

    def notes(self, n: int) -> list[str]:
        return list(self.caveats)

    def _caller(self, seed: int, numbers: Index) -> Callable[[int], Any]:
        call = super()._caller(seed, numbers)
        return lambda row: self._checked(call(row))

    def _checked(self, returned: Any) -> Any:
        """Return a batch as a stack. Raises ValueError if its data have no axis of replications."""
        stack = stacks.as_stack(returned, self.batch)
        if type(stack) is np.ndarray:
            return stack
        data = stack.data if isinstance(stack, Sample) else stack
        arrays = stacks.arrays_in(data)
        if data is not None and (not arrays or any(hasattr(array, "iloc") for array in arrays)):
            raise ValueError(f"It must return an array, or a dict or tuple of arrays, as in: {self.example}")
        if isinstance(stack, Sample):
            stack.truth, stack.extras = stacks.mapped(stacks.nan_where_masked, (stack.truth, stack.extras))
        return stack

    def _returned(self, seed: int, numbers: Index) -> list[Any]:
        """Return the batches with these numbers."""
        return calls.current().each(
            calls.DATA, seed, numbers * self.batch, self._caller(seed, numbers), range(self.batch)
        )

    def draw(self, seed: int, replications: Index, n: int) -> StackedSamples:
        numbers = replications // self.batch
        numbers = numbers[[run.start for run in equal_runs(numbers)]]
        returned = self._returned(seed, numbers)
        self._check_form(returned)
        batches = [one if type(one) is Sample else Sample(one) for one in returned]
        for rows in (row_count(stacks.take(one.data, 0)) for one in batches):
            if rows != self.rows:
                raise ValueError(f"The samples of this batch have {rows} rows, and those of the first had {self.rows}.")
        count, by_number = len(replications), dict(zip(numbers.tolist(), batches, strict=True))
        samples = StackedSamples(replications, np.full(count, self.rows or 1), seed, by_number, self.batch, self.rows)
        if self.sample_extras:
            given = samples.stack_of("extras")
            extras = {name: np.full(count, given.get(name), dtype=float) for name in self.sample_extras}
            samples = replace(samples, extras=extras)
        if not self.truth_varies:
            return samples.with_truths(self.targets)
        return replace(samples, truths=self._stacked_truths(samples.stack_of("truth"), count))

    def _stacked_truths(self, given: Any, count: int) -> dict[Label | None, Array]:
        if not self.targets:
            return {}
        if aligner := self._aligner():
            return self._by_target(aligner.align_stack(given, count))
        return self._by_target(np.full((count, *np.shape(given)[1:]), given, dtype=float).reshape(count, -1))


def _differ_in_median(first: Any, second: Any) -> bool:
    """Whether the replications' totals, or their largest values, differ between two batches by a median test."""
    values = np.concatenate([np.asarray(first), np.asarray(second)])
    if values.dtype.kind not in "biuf":
        return False
    values = values.reshape(len(values), -1)
    for summary in values.sum(axis=1), values.max(axis=1):
        above = summary > np.median(summary)
        share, half = above.mean(), len(above) // 2
        standard_error = np.sqrt(2 * share * (1 - share) / half)
        if abs(above[:half].mean() - above[half:].mean()) > MOST_STANDARD_ERRORS * standard_error:
            return True
    return False
