"""A procedure that the user gives as a function of a whole sample."""

import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any, ClassVar, Self

import numpy as np

from gue_sim.core import calls
from gue_sim.core.arrays import Array
from gue_sim.core.batch import Batch
from gue_sim.core.outputs import Output
from gue_sim.core.problem import Problem
from gue_sim.core.procedure import Procedure, SetShape
from gue_sim.core.sets import LEFT_OUT, Focus, Sets
from gue_sim.core.target import Target
from gue_sim.user import result
from gue_sim.user.call import Call
from gue_sim.user.result import Result, as_result
from gue_sim.user.trial import Trial


@dataclass(frozen=True)
class FunctionProcedure(Procedure):
    """A procedure of your own. A bare function in `procedures` stands for this.

    Parameters
    ----------
    function : callable
        Takes the data, and by name any of `alpha`, `rng` and the design's factors. Returns a `Result`, a mapping
        from estimands to them, `(lower, upper)` or `(lower, upper, estimate)`.

    Examples
    --------
    >>> from gue_sim import procedures
    >>> sample_range = procedures.Function(lambda data: (data.min(), data.max()))
    """

    public_name: ClassVar[str] = "Function"

    function: Callable[..., Any]

    # `bind` fills in the rest.
    call: Call = field(init=False, repr=False, compare=False)
    target: Target = field(init=False, repr=False, compare=False)
    known_estimands: frozenset[str] = field(default=frozenset(), init=False, repr=False, compare=False)
    """The names in the mapping that its trials returned. It is empty if the function returns a single Result."""
    fields: tuple[str, ...] = field(default=(), init=False, repr=False)
    """The fields that its Result has for this target."""
    may_borrow: bool = field(default=False, init=False, repr=False)
    """Whether it returns tuples, and the target's default estimator supplies any estimate that they lack."""
    trial_notes: tuple[str, ...] = field(default=(), init=False, repr=False, compare=False)

    def estimands(self, problem: Problem) -> list[str]:
        returned = Trial(self._call_in(problem), problem, self.sequential).returned
        return list(returned) if isinstance(returned, Mapping) else []

    def bind(self, problem: Problem) -> Self:
        call, target = self._call_in(problem), problem.target
        trial = Trial(call, problem, self.sequential)
        names = frozenset(trial.returned if isinstance(trial.returned, Mapping) else ())
        one = trial.returned[target.name] if names else trial.returned
        return self.replace(
            call=call,
            target=target,
            known_estimands=names,
            fields=("lower", "upper") if one is None else tuple(result.given_fields(as_result(one))),
            may_borrow=target.estimator is not None and not self.sequential and not isinstance(one, Result),
            trial_notes=tuple(trial.notes()),
        )

    def _call_in(self, problem: Problem) -> Call:
        return Call.of(self.function, problem.factors, one_stream=self.sequential)

    @property
    def _stored_fields(self) -> tuple[str, ...]:
        return ("estimate", "lower", "upper") if self.may_borrow else self.fields

    def outputs(self) -> list[Output]:
        return result.outputs_of(self._stored_fields)

    def shape(self) -> SetShape:
        is_vector = self.may_borrow and self.target.truth is not None and len(self.target.truth) > 1
        return SetShape(extent="projection" if is_vector else "exact")

    def notes(self, n: int) -> list[str]:
        notes = list(self.trial_notes)
        if not self.call.alpha and {"lower", "upper"} & {*self.fields}:
            notes.append(f"{self.call.name} does not name alpha, so its interval is the same at every level.")
        return notes

    @property
    def engine(self) -> str:
        return self.target.estimator.engine if self.may_borrow and self.target.estimator else "numpy"

    @property
    def borrows_estimate(self) -> bool:
        return self.may_borrow and "estimate" not in self.fields

    @property
    def functions(self) -> list[Callable[..., Any]]:
        return [self.function]

    @property
    def _focus(self) -> Focus:
        return Focus(self.target.focus, self.target.bounds)

    def sets(self, batch: Batch) -> Sets:
        by_field = self._by_field(self.call.results(batch), batch)
        columns = {name: _as_numbers(values).reshape(-1, len(batch.keys)).T for name, values in by_field.items()}
        if not self.may_borrow:
            return result.as_intervals(columns, batch.alpha[None], self._focus)
        estimate = columns.pop("estimate")  # which may be NaN without failing, as when a loss has no estimate yet
        intervals = result.as_intervals(columns, batch.alpha[None], self._focus)
        intervals.point = estimate
        return intervals

    def _by_field(self, returned: list[Any], batch: Batch) -> result.Columns:
        """Return the values of each field for this target, from what the calls on a batch returned."""
        left_out: list[bool] = []
        if self.known_estimands:
            self._report_new_estimands(returned, batch)
            name, blank = self.target.name, Result(**dict.fromkeys(self.fields, np.nan))
            left_out = [not isinstance(one, Mapping) or name not in one for one in returned]
            returned = [blank if absent else one[name] for one, absent in zip(returned, left_out, strict=True)]
        columns, extras = result.fields_of(returned)
        if self.may_borrow and self.target.estimator and any(own is None for own in columns["estimate"]):
            borrowed = cycle(self.target.estimator(batch.z).tolist())
            columns["estimate"] = [other if own is None else own for own, other in zip(columns["estimate"], borrowed)]  # noqa: B905
        columns = result.checked_columns(columns, extras, self._stored_fields)
        return columns | {LEFT_OUT: left_out} if any(left_out) else columns

    def _report_new_estimands(self, returned: list[Any], batch: Batch) -> None:
        """Tell the call log of any estimand that no trial gave, so that the run can add a cell for it."""
        found = calls.current().new_estimands[id(self.function)]
        for one, number in zip(returned, cycle(batch.samples.replications.tolist())):
            if isinstance(one, Mapping) and not one.keys() <= self.known_estimands:
                for name in one.keys() - self.known_estimands:
                    found.setdefault(str(name), (number, batch.samples.length))


def _as_numbers(values: list[Any]) -> Array:
    numbers = np.array(values, dtype=float)
    if numbers.ndim != 1:
        raise ValueError(f"The procedure gave {reprlib.repr(values[0])} where one number belongs.")
    return numbers
