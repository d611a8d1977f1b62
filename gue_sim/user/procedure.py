"""A procedure that the user gives as a function of a whole sample."""

import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any, ClassVar, Self

import numpy as np

from gue_sim.core import calls
from gue_sim.core.arrays import Array, Mask
from gue_sim.core.batch import Batch
from gue_sim.core.outputs import Output
from gue_sim.core.problem import Problem
from gue_sim.core.procedure import Procedure, SetShape
from gue_sim.core.sets import LEFT_OUT, Focus, Sets
from gue_sim.core.target import Estimands, Label, Target
from gue_sim.user import result, stacks
from gue_sim.user.call import Call
from gue_sim.user.result import Result, as_result
from gue_sim.user.trial import Trial
from gue_sim.user.vectors import Aligner


@dataclass(frozen=True)
class FunctionProcedure(Procedure):
    """A procedure of your own. A bare function in `procedures` stands for this.

    Parameters
    ----------
    function : callable
        Takes the data, and by name `alpha`, `rng`, `truth` or the design's factors. Returns a `Result`, a mapping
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
    estimated: Estimands = field(default=Estimands(), init=False, repr=False, compare=False)
    """What its trials estimated."""
    known_labels: frozenset[Label] = field(default=frozenset(), init=False, repr=False, compare=False)
    """The estimands for which the study has a place. The run reports any other that the function gives."""
    fields: tuple[str, ...] = field(default=(), init=False, repr=False)
    """The fields that its Result has for this target."""
    may_borrow: bool = field(default=False, init=False, repr=False)
    """Whether it returns tuples, and the target's default estimator supplies any estimate that they lack."""
    trial_notes: tuple[str, ...] = field(default=(), init=False, repr=False, compare=False)

    def estimands(self, problem: Problem) -> Estimands:
        return Trial.of(self.function, problem, self.sequential).estimands

    def bind(self, problem: Problem) -> Self:
        trial, target = Trial.of(self.function, problem, self.sequential), problem.target
        one, known = trial.returned, frozenset(trial.estimands.labels)
        if isinstance(one, Mapping):
            one = next(iter(one.values())) if target.labels else one[target.name]
        if trial.estimands.as_vector or target.labels:
            known = frozenset(label for other in problem.generator.targets for label in _labels_of(other))
        return self.replace(
            call=trial.call,
            target=target,
            estimated=trial.estimands,
            known_labels=known,
            fields=("lower", "upper") if one is None else tuple(result.given_fields(as_result(one))),
            may_borrow=target.estimator is not None and not self.sequential and not isinstance(one, Result),
            trial_notes=tuple(trial.notes()),
        )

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
        if not self.call.alpha and "rejected" in self.fields:
            notes.append(f"{self.call.name} does not name alpha, so it rejects the same at every level.")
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
        if (numbers := self._from_stacks(batch)) is None:
            returned = self.call.results(batch)
            if self.estimated.as_vector:
                numbers = self._from_vectors(returned, batch)
            else:
                numbers = {name: _as_numbers(values) for name, values in self._by_field(returned, batch).items()}
        axis = (len(self.target.labels),) if self.target.labels else ()
        columns = {name: x.reshape(-1, len(batch.keys), *axis).swapaxes(0, 1) for name, x in numbers.items()}
        if (truths := self._truths_to_judge(batch)) is not None:
            columns["truth"] = truths.reshape(len(truths), 1, *axis)
        alpha = batch.alpha.reshape(1, -1, *[1] * len(axis))
        if not self.may_borrow:
            return result.as_intervals(columns, alpha, self._focus)
        estimate = columns.pop("estimate")  # which may be NaN without failing, as when a loss has no estimate yet
        intervals = result.as_intervals(columns, alpha, self._focus)
        intervals.point = estimate
        return intervals

    def _truths_to_judge(self, batch: Batch) -> Array | None:
        """Return the samples' truths if there are many. Intervals can be judged against all of them at once."""
        many = self.target.varies or self.target.labels
        return batch.samples.truths.get(self.target.name) if many and "truth" not in self.fields else None

    def _by_field(self, returned: list[Any], batch: Batch) -> result.Columns:
        """Return each field's values from calls that gave Results or mappings of them, estimand by estimand."""
        left_out: list[bool] = []
        if self.estimated.labels:
            for one, number in zip(returned, cycle(batch.samples.replications.tolist())):
                if not isinstance(one, Mapping):
                    raise ValueError("The procedure gave no mapping from estimands to Results this time.")
                if not one.keys() <= self.known_labels:
                    self._report_new_estimands(one.keys() - self.known_labels, number, batch)
            labels, blank = _labels_of(self.target), Result(**dict.fromkeys(self.fields, np.nan))
            returned = [one.get(label, blank) for one in returned for label in labels]
            left_out = [one is blank for one in returned]
        columns, extras = result.fields_of(returned)
        if self.may_borrow and self.target.estimator and any(own is None for own in columns["estimate"]):
            borrowed = cycle(self.target.estimator(batch.z).tolist())
            columns["estimate"] = [other if own is None else own for own, other in zip(columns["estimate"], borrowed)]  # noqa: B905
        columns = result.checked_columns(columns, extras, self._stored_fields)
        if self.target.labels:  # one status serves all the estimands, so a NaN cannot fail one of them alone
            return columns | {LEFT_OUT: _any_nan({name: _as_numbers(x) for name, x in columns.items()}).tolist()}
        return columns | {LEFT_OUT: left_out} if any(left_out) else columns

    def _from_vectors(self, returned: list[Any], batch: Batch) -> dict[str, Array]:
        """Return each field's values from calls that gave vectors, shaped (calls, the target's estimands)."""
        labels, numbers = _labels_of(self.target), batch.samples.replications.tolist()
        length = len(self.estimated.labels) if self.estimated.is_plain_array else None
        tables = {}
        for name, values in result.checked_columns(*result.fields_of(returned), self.fields).items():
            aligner, tables[name] = Aligner(labels, self.known_labels, length), np.empty((len(values), len(labels)))
            for row, value in enumerate(values):
                tables[name][row] = aligner.align(value)
                if aligner.new_labels:
                    self._report_new_estimands(aligner.new_labels, numbers[row % len(numbers)], batch)
        absent = _any_nan(tables)
        return tables | {LEFT_OUT: absent.astype(float)} if absent.any() else tables

    def _from_stacks(self, batch: Batch, steps: tuple[int, ...] = ()) -> dict[str, Array] | None:
        """Return each field's values from a vectorised function, shaped (levels or 1, R, then estimands or `steps`).

        It returns None if the function is plain, or if a result is not like the trial's. The caller then reads the
        results one by one, which names what is wrong with them.
        """
        if not self.call.is_vectorized:
            return None
        by_level = self.call.stacks_by_level(batch)
        try:
            tables = [self._stacked_fields(stacks.joined(some), batch, steps) for some in by_level]
        except (KeyError, TypeError, ValueError):
            return None
        found = {name: np.array([table[name] for table in tables], dtype=float) for name in self._stored_fields}
        if (self.estimated.as_vector or self.target.labels) and (absent := _any_nan(found)).any():
            found[LEFT_OUT] = absent.astype(float)
        return found

    def _stacked_fields(self, returned: Any, batch: Batch, steps: tuple[int, ...]) -> dict[str, Array]:
        """Return the fields of one stack. Raises KeyError, TypeError or ValueError if they are not like the trial's."""
        count, labels = len(batch.keys), _labels_of(self.target)
        length = len(self.estimated.labels) if self.estimated.is_plain_array else None
        fields: dict[str, Any]
        if isinstance(returned, Mapping) and self.target.labels:
            by_label = {label: self._fields_of(one) for label, one in returned.items()}
            fields = {name: {label: one[name] for label, one in by_label.items()} for name in self.fields}
        elif self.estimated.labels and not self.estimated.as_vector:
            if not (isinstance(returned, Mapping) and returned.keys() <= self.known_labels):
                raise KeyError("other estimands")
            fields = self._fields_of(returned[self.target.name])
        else:
            fields = self._fields_of(returned)
        if self.estimated.as_vector or self.target.labels:
            aligner = Aligner(labels, self.known_labels, length)
            return {name: aligner.align_stack(value, count) for name, value in fields.items()}
        if self.borrows_estimate and self.target.estimator:
            fields["estimate"] = self.target.estimator(batch.z)
        return {name: _along_replications(value, (count, *steps)) for name, value in fields.items()}

    def _fields_of(self, returned: Any) -> dict[str, Any]:
        fields = result.given_fields(as_result(tuple(returned.T) if type(returned) is np.ndarray else returned))
        if fields.keys() != {*self.fields}:
            raise KeyError("other fields")
        return fields

    def _report_new_estimands(self, labels: Iterable[Label], replication: int, batch: Batch) -> None:
        """Tell the call log of estimands that no trial gave, so that the run can make a place for them."""
        found = calls.current().new_estimands[id(self.function)]
        for label in labels:
            found.setdefault(str(label), (replication, batch.samples.length))


def _labels_of(target: Target) -> list[Any]:
    return list(target.labels) or [target.name]


def _along_replications(value: Any, shape: tuple[int, ...]) -> Array:
    """Return a stack's field in this shape. A vector lies along the first axis, and not along the last as in numpy."""
    array = np.asarray(value, dtype=float)
    if array.ndim > 1 and array.shape != shape:
        raise ValueError("another shape")
    return np.broadcast_to(array.reshape(-1, *[1] * (len(shape) - 1)) if array.ndim == 1 else array, shape)


def _any_nan(fields: dict[str, Array]) -> Mask:
    """Return where any of the fields that make up a result is NaN. An extra or a truth may be NaN freely."""
    found = np.zeros(next(iter(fields.values())).shape, dtype=bool)
    for name in fields.keys() & {*result.ANSWERS}:
        found |= np.isnan(fields[name])
    return found


def _as_numbers(values: list[Any]) -> Array:
    numbers = np.array(values, dtype=float)
    if numbers.ndim != 1:
        raise ValueError(f"The procedure gave {reprlib.repr(values[0])} where one number belongs.")
    return numbers
