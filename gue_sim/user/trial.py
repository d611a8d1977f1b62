"""Tries a user's procedure before any work, to learn what it returns and to refuse it early if that is wrong."""

import reprlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from gue_sim.core import calls
from gue_sim.core.batch import Batch
from gue_sim.core.problem import Problem, Trials
from gue_sim.core.target import Estimands
from gue_sim.errors import BadInput
from gue_sim.user import randomness, result
from gue_sim.user.arguments import Parameters
from gue_sim.user.call import Call
from gue_sim.user.per_replication import per_replication_behind
from gue_sim.user.result import Result, as_result
from gue_sim.user.stacked_samples import for_trial
from gue_sim.user.stacked_trial import disagreement
from gue_sim.user.vectors import is_label, is_series

_EXAMPLE = "Result(estimate=data.mean(), se=data.std(ddof=1) / len(data) ** 0.5, df=len(data) - 1)"
_SEQUENCE_EXAMPLE = "Result(estimate=np.cumsum(data) / n, se=n**-0.5), with n = np.arange(1, len(data) + 1)"
_VECTORIZED_EXAMPLE = "Result(estimate=z.mean(axis=1), se=z.std(axis=1, ddof=1) / n**0.5), with n = z.shape[1]"
_VECTORIZED_SEQUENCE_EXAMPLE = "Result(estimate=z.cumsum(axis=1) / n, se=n**-0.5), with n = 1 + np.arange(z.shape[1])"


class Trial:
    """The first call of a procedure that does not raise.

    If every call raises, the procedure is refused. The exception is f(sample, alpha) in a study of a distribution:
    then `returned` is None, and its replications fail one by one.

    Attributes
    ----------
    call : Call
    returned
        What the call returned, checked. A mapping also has the estimands of the problem's further trials.
    estimands : Estimands
        Those of that mapping or vector, and of the further trials.
    """

    def __init__(self, call: Call, problem: Problem, entry_for_each_row: bool) -> None:
        self.call, self._problem, self._entry_for_each_row = call, problem, entry_for_each_row
        self._errors: list[BaseException] = []
        self.returned: Any
        self._batch: Batch | None
        self.returned, self._batch = next(self._successes(problem.trials), (None, None))
        self.estimands = self._estimands()
        if self._batch is None and (problem.factors is not None or not call.alpha or entry_for_each_row):
            error = self._errors[0] if self._errors else None
            reason = f"{type(error).__name__}: {error}".removesuffix(".")
            raise self._refusal(f"fails on every trial sample{calls.place(error)}: {reason}")

    @classmethod
    def of(cls, function: Callable[..., Any], problem: Problem, is_sequence: bool) -> "Trial":
        """Return the trial of a function. A condition makes it once, for all of its estimands."""
        key = id(function), is_sequence, problem.n, problem.trials, problem.further_trials
        return calls.current().trials.get(
            key, lambda: cls(Call.of(function, problem, is_sequence), problem, is_sequence)
        )

    def _estimands(self) -> Estimands:
        later = (returned for returned, _ in self._successes(self._problem.further_trials))
        if isinstance(self.returned, Mapping):
            for one in (one for one in later if isinstance(one, Mapping)):
                self.returned = {**self.returned, **one, **self.returned}
            kinds_of_result = {tuple(result.given_fields(as_result(one))) for one in self.returned.values()}
            return Estimands(list(self.returned), fits_axis=len(kinds_of_result) == 1 and not self._entry_for_each_row)
        if self.returned is None or self._entry_for_each_row:
            return Estimands()
        if (labels := result.vector_labels(as_result(self.returned))) is None:
            return Estimands()
        for one in (one for one in later if not isinstance(one, Mapping)):
            labels += result.vector_labels(as_result(one)) or []
        is_plain = not any(map(is_series, result.given_fields(as_result(self.returned)).values()))
        return Estimands(list(dict.fromkeys(labels)), as_vector=True, is_plain_array=is_plain, fits_axis=True)

    def notes(self) -> list[str]:
        """Return caveats about how the procedure takes its level and its random numbers."""
        return [*self._guessed_level(), *self._other_randomness()] if calls.current().checks_code else []

    def _successes(self, trials: Trials) -> Iterator[tuple[Any, Batch]]:
        """Yield the checked result of each trial that gives one, with its batch."""
        for every_level in self._problem.trial_batches(trials):
            batch = every_level._replace(samples=for_trial(every_level.samples), alpha=every_level.alpha[:1])
            try:
                (returned,) = self.call.results(batch)
                if isinstance(returned, Mapping) and not returned:
                    raise ValueError("it returned a mapping with no estimand in it")
                if isinstance(returned, Result) and any(
                    np.size(x) == 0 for x in result.given_fields(returned).values()
                ):
                    raise ValueError("it returned a vector with no estimand in it")
            except (Exception, SystemExit) as error:
                self._errors.append(error)
                continue
            self._refuse_mixing(batch)
            try:
                self._check(returned, (batch.samples.length,) if self._entry_for_each_row else ())
            except ValueError as error:
                raise self._refusal(f"returned {reprlib.repr(returned)}: {error}") from None
            yield returned, batch

    def _refuse_mixing(self, batch: Batch) -> None:
        """Refuse a vectorised function whose result for a replication depends on the others in its batch."""
        call, numbers = self.call, batch.samples.replications
        if call.needs_vectorized and calls.current().checks_code:
            compare = partial(disagreement, call, self._problem, int(numbers[0]))
            if found := calls.current().once(id(call.function), "compared", numbers, compare):
                raise BadInput(f"The procedure {call.name}{self._or_shared()} {found}.")

    def _or_shared(self) -> str:
        shared = [one.key for one in per_replication_behind(self.call.factors)]
        return f", or the function of {' or '.join(shared)}," if shared else ""

    def _check(self, returned: Any, shape: tuple[int, ...]) -> None:
        if not isinstance(returned, Mapping):
            may_be_vector = not shape and self._problem.factors is not None
            result.check(as_result(returned), shape, may_be_vector)
            if may_be_vector:
                result.vector_labels(as_result(returned))
            return
        if not all(
            (isinstance(name, str) or is_label(name)) and isinstance(one, Result | tuple)
            for name, one in returned.items()
        ):
            raise ValueError("a mapping must go from the names of estimands to a Result for each")
        if self._problem.factors is None:
            raise ValueError(
                "this study's one estimand is the minimiser of its loss. For several, use gue_sim.simulate"
            )
        for one in returned.values():
            result.check(as_result(one), shape)

    def _refusal(self, what_it_did: str) -> BadInput:
        example = _SEQUENCE_EXAMPLE if self._entry_for_each_row else _EXAMPLE
        if self.call.is_vectorized:
            what_it_did += ". It is vectorised, so it must work on a batch of any size, also of one replication"
            example = _VECTORIZED_SEQUENCE_EXAMPLE if self._entry_for_each_row else _VECTORIZED_EXAMPLE
        elif self._problem.generator.drawn_together > 1 and not self.call.needs_vectorized:
            what_it_did += ". It is not marked with @gue_sim.vectorized, so it receives one replication at a time"
        return BadInput(f"The procedure {self.call.name} {what_it_did}. A right one ends like this: return {example}")

    def _guessed_level(self) -> list[str]:
        """Return a note if the level goes to a parameter that could have meant something else."""
        parameters = Parameters(self.call.function, leading=1)
        second = next(iter(parameters.positional[1:]), "alpha")
        is_certain = second == "alpha" or (self._problem.factors is None and second in parameters.required)
        if self.call.alpha != "position" or is_certain:
            return []
        return [f"{self.call.name} receives the level alpha, such as 0.05 for 95%, as its argument '{second}'."]

    def _other_randomness(self) -> list[str]:
        """Return a note if repeating the call shows random numbers that do not come from `rng`."""
        if (batch := self._batch) is None:
            return []
        with suppress(Exception, SystemExit):  # the run reports failures
            source, numbers = id(self.call.function), batch.samples.replications
            (evidence,) = calls.current().each(source, "repeated", numbers, lambda _: self._repeat(batch))
            if evidence:
                return [randomness.note(f"The procedure {self.call.name}{self._or_shared()} {evidence}.")]
        return []

    def _repeat(self, batch: Batch) -> str | None:
        def call_afresh() -> Any:
            with calls.logging_to(calls.CallLog()):
                return self.call.results(batch)[0]

        before, second = randomness.global_state(), call_afresh()
        after = randomness.global_state()
        if after != before:
            call_afresh()
            seeds_it_from_rng = self.call.gets_random_numbers and randomness.global_state() == after
            if not seeds_it_from_rng:
                return randomness.GLOBAL_DRAWS
        if _standard_numbers(self.call.results(batch)[0]) != _standard_numbers(second):
            return "gave two different results for the same data"
        return None


def _standard_numbers(returned: Any) -> list[str]:
    """Return the numbers of a result to 9 digits. Extras are left out, since one may hold a time."""
    results = [as_result(one) for one in (returned.values() if isinstance(returned, Mapping) else [returned])]
    fields = [getattr(one, name) for one in results for name in result.FIELDS]
    return [f"{float(x):.9g}" for field in fields if field is not None for x in np.ravel(field)]
