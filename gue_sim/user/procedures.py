"""Procedures given as functions: of a whole sample, or with one result for each of its rows."""

import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import cycle, islice
from operator import attrgetter
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from gue_sim.core import calls
from gue_sim.core.arrays import Array
from gue_sim.core.outputs import Output
from gue_sim.core.rounding import equal
from gue_sim.core.samples import ObjectSamples, private_copy, repeating
from gue_sim.core.sets import Focus, IntervalSequences, Sets
from gue_sim.core.streams import Use, substream
from gue_sim.engine.law import Law
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.procedures.base import Batch, Problem, Procedure, Sequential, SetShape
from gue_sim.errors import BadInput
from gue_sim.user import randomness, result
from gue_sim.user.arguments import Parameters, second_argument_is_level, shown_name
from gue_sim.user.result import Result

LOOK_AHEAD_TRIALS = 3


class Call(NamedTuple):
    """A function with all that it receives besides the data."""

    function: Callable[..., Any]
    factors: dict[str, Any]
    alpha: str | None
    """How it takes a level: by "position", by "name", or not at all."""
    random: bool

    @classmethod
    def of(cls, function: Callable[..., Any], factors: Mapping[str, Any] | None) -> "Call":
        parameters = Parameters(function, leading=1)
        if not parameters.takes(1):
            raise BadInput(f"The procedure {shown_name(function)} must take the data first, as in def f(data): ...")
        alpha = "name" if "alpha" in parameters.names else None
        if second_argument_is_level(function, factors):
            alpha, parameters = "position", Parameters(function, leading=2)
        named = parameters.fill(factors or {}, "procedure", ("alpha", "rng"))
        return cls(function, named, alpha, "rng" in parameters.names)

    def results(self, batch: Batch, stream: int) -> list[list[Any]]:
        """What it returns for each level (or for all at once), and each replication."""
        samples, function, random = batch.samples, self.function, self.random
        lengths, keys = samples.lengths.tolist(), substream(batch.keys, Use.USER, stream)
        editable = not all(isinstance(value, str | int | float) for value in self.factors.values())

        def at(level: float | None) -> list[Any]:
            given = [level] if self.alpha == "position" else []
            named = self.factors | ({"alpha": level} if self.alpha == "name" else {})

            def call(row: int) -> Any:
                keywords = private_copy(named) if editable else named
                if random:
                    keywords = keywords | {"rng": np.random.default_rng(keys[row])}
                return result.copied(function(samples.copy_of(row, lengths[row]), *given, **keywords))

            case = samples.origin, samples.length, stream, level
            return calls.current().each(id(function), case, samples.replications, call)

        return [at(level) for level in (batch.alpha.tolist() if self.alpha else [None])]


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

    call: Call = field(init=False, repr=False, compare=False)
    name: str | None = field(init=False, repr=False, compare=False)
    """Its estimand, if the function returns a mapping."""
    fields: tuple[str, ...] = field(default=(), init=False, repr=False)
    """Those of its Result."""
    axis: Focus = field(init=False, repr=False, compare=False)
    lender: Loss | None = field(init=False, repr=False, compare=False)
    """The loss whose estimate goes with `(lower, upper)`."""
    borrowing: bool = field(default=False, init=False, repr=False)
    known_estimands: frozenset[str] = field(default=frozenset(), init=False, repr=False, compare=False)
    """The names that its trial calls gave. A run reports any other, so that it gets a cell too."""
    cautions: tuple[str, ...] = field(default=(), init=False, repr=False, compare=False)
    """Notes on what its trial calls showed."""

    def estimands(self, problem: Problem) -> list[str]:
        returned = self._trial(problem)[0]
        return list(returned) if isinstance(returned, Mapping) else []

    def bind(self, problem: Problem) -> Self:
        target, (returned, batch) = problem.target, self._trial(problem)
        name = target.name if isinstance(returned, Mapping) else None
        one, lender = returned if name is None else returned[name], None
        fields = ("lower", "upper") if one is None else tuple(result.given(_as_result(one)))
        if problem.factors is None and not self.sequential and not isinstance(one, Result):
            lender = (problem.loss.compiled() if problem.compiled else problem.loss).with_labels_matching(
                problem.target.truth
            )
        call = Call.of(self.function, problem.factors)
        return self.replace(
            call=call,
            known_estimands=frozenset(returned if name else ()),
            cautions=(*_guessed_level(call, problem), *(self._other_randomness(call, batch) if batch else ())),
            name=name,
            fields=("estimate", "lower", "upper") if lender else fields,
            axis=Focus(target.focus, target.bounds),
            lender=lender,
            borrowing=lender is not None and "estimate" not in fields,
        )

    def _trial(self, problem: Problem) -> tuple[Any, Batch | None]:
        """Return what the first successful call gives, checked, and the sample that it was given.

        A mapping is joined by the estimands of `problem.further_trials`. If every call raises, the procedure is
        refused, unless it is f(sample, alpha) in a study of a distribution, whose replications then fail one by one.
        """
        call, failures = Call.of(self.function, problem.factors), list[BaseException]()
        for returned, batch in self._successes(call, problem, problem.trials, failures):
            if isinstance(returned, Mapping):
                for later, _ in self._successes(call, problem, problem.further_trials, failures):
                    returned = {**returned, **later, **returned} if isinstance(later, Mapping) else returned
            return returned, batch
        if problem.factors is not None or not call.alpha or self.sequential:
            failure = failures[0] if failures else None
            raise BadInput(
                f"The procedure {shown_name(self.function)} fails on every trial sample{calls.place(failure)}: "
                f"{type(failure).__name__}: {failure}. A right one ends like this: return {self._example()}"
            )
        return None, None

    def _successes(
        self, call: Call, problem: Problem, trials: Iterable[Batch], failures: list[BaseException]
    ) -> Iterator[tuple[Any, Batch]]:
        """Yield the checked result of each trial that gives one, and add the errors of the others to `failures`."""
        for batch in trials:
            try:
                returned = self._results(call, batch._replace(alpha=batch.alpha[:1]))[0][0]
                if isinstance(returned, Mapping) and not returned:
                    raise ValueError("it returned a mapping with no estimand in it")
            except (Exception, SystemExit) as error:
                failures.append(error)
                continue
            try:
                self._check(returned, batch.samples.length, problem.factors is not None)
            except ValueError as error:
                raise BadInput(
                    f"The procedure {shown_name(self.function)} returned {reprlib.repr(returned)}: {error}. "
                    f"A right one ends like this: return {self._example()}"
                ) from None
            yield returned, batch

    def _other_randomness(self, call: Call, batch: Batch) -> list[str]:
        """Repeat the trial call, and return a note if it shows random numbers that do not come from `rng`."""
        batch, log = batch._replace(alpha=batch.alpha[:1]), calls.current()

        def again() -> Any:
            with calls.logging_to(calls.CallLog()):
                return self._results(call, batch)[0][0]

        def evidence(_: int) -> str | None:
            before, second = randomness.global_state(), again()
            after = randomness.global_state()
            if after != before:
                again()
                if not call.random or randomness.global_state() != after:  # it may seed np.random from rng
                    return "draws from np.random, as scipy and scikit-learn do when they get no random_state"
            differs = _standard_numbers(self._results(call, batch)[0][0]) != _standard_numbers(second)
            return "gave two different results for the same data" if differs else None

        with suppress(Exception, SystemExit):  # the run reports failures
            if found := log.each(id(self.function), "repeated", batch.samples.replications, evidence)[0]:
                return [randomness.note(f"The procedure {shown_name(self.function)} {found}.")]
        return []

    def _check(self, returned: Any, rows: int, may_name: bool) -> None:
        if not isinstance(returned, Mapping):
            result.check(_as_result(returned), self._shape(rows))
            return
        if not all(isinstance(k, str) and isinstance(v, Result | tuple) for k, v in returned.items()):
            raise ValueError("a mapping must go from the names of estimands to a Result for each")
        if not may_name:
            raise ValueError(
                "this study's one estimand is the minimiser of its loss. For several, use gue_sim.simulate"
            )
        for one in returned.values():
            result.check(_as_result(one), self._shape(rows))

    def _shape(self, rows: int) -> tuple[int, ...]:
        return ()

    def _example(self) -> str:
        return result.EXAMPLE

    def _results(self, call: Call, batch: Batch) -> list[list[Any]]:
        return call.results(batch, batch.samples.length)

    def outputs(self) -> list[Output]:
        return result.outputs_of(self.fields)

    def shape(self, law: Law) -> SetShape:
        return SetShape(extent="projection" if self.lender and self.lender.n_parameters(law.columns) > 1 else "exact")

    def notes(self, n: int) -> list[str]:
        if self.call.alpha or not {"lower", "upper"} & {*self.fields}:
            return [*self.cautions]
        same = f"{shown_name(self.function)} does not name alpha, so its interval is the same at every level."
        return [*self.cautions, same]

    @property
    def borrows_estimate(self) -> bool:
        return self.borrowing

    @property
    def losses(self) -> list[Loss]:
        return [self.lender] if self.lender else []

    @property
    def functions(self) -> list[Callable[..., Any]]:
        return [self.function]

    def _columns(self, batch: Batch) -> result.Columns:
        """Each field's values, level by level."""
        returned = [one for level in self._results(self.call, batch) for one in level]
        left_out = []
        if self.name is not None:
            self._report_new_estimands(returned, batch)
            left_out = [not isinstance(one, Mapping) or self.name not in one for one in returned]
            blank = Result(**dict.fromkeys(self.fields, np.nan))
            returned = [blank if absent else one[self.name] for one, absent in zip(returned, left_out, strict=True)]
        columns, extras = _fields_of(returned)
        if self.lender and any(estimate is None for estimate in columns["estimate"]):
            lent = self.lender.estimation.estimate(batch.z)[:, self.lender.focus].tolist()
            columns["estimate"] = [loan if own is None else own for own, loan in zip(columns["estimate"], cycle(lent))]
        return result.checked_columns(columns, extras, self.fields) | (
            {result.LEFT_OUT: left_out} if any(left_out) else {}
        )

    def _report_new_estimands(self, returned: list[Any], batch: Batch) -> None:
        found = calls.current().new_estimands[id(self.function)]
        for one, number in zip(returned, cycle(batch.samples.replications.tolist())):
            if isinstance(one, Mapping) and not one.keys() <= self.known_estimands:
                for name in one.keys() - self.known_estimands:
                    found.setdefault(str(name), (number, batch.samples.length))

    def sets(self, batch: Batch) -> Sets:
        columns = {name: _numbers(x).reshape(-1, len(batch.keys)).T for name, x in self._columns(batch).items()}
        if not self.lender:
            return result.as_intervals(columns, batch.alpha[None], self.axis)
        point = columns.pop("estimate")  # a tuple's may be NaN, as when a loss has no estimate yet
        intervals = result.as_intervals(columns, batch.alpha[None], self.axis)
        intervals.point = point
        return intervals


@dataclass(frozen=True)
class Sequence(Sequential, FunctionProcedure):
    """A procedure that gives its result after every row at once, such as a confidence sequence.

    Parameters
    ----------
    function : callable
        Takes what a plain procedure takes. Each field of its `Result` has one entry for each row, which must come
        from the rows up to that one; a note says so if a trial shows otherwise. NaN in the first entries says that
        there is no set yet.

    Examples
    --------
    >>> import numpy as np
    >>> from gue_sim import Result, procedures
    >>> def running_z(data):
    ...     n = np.arange(1, len(data) + 1)
    ...     return Result(estimate=np.cumsum(data) / n, se=n**-0.5)
    >>> peeking = procedures.Sequence(running_z)
    """

    looking_ahead: tuple[str, ...] = field(default=(), init=False, repr=False, compare=False)
    """The fields whose entries were seen to depend on later rows."""

    sees_length = True

    def bind(self, problem: Problem) -> Self:
        bound, found = super().bind(problem), set[str]()
        for batch in islice(problem.trials, LOOK_AHEAD_TRIALS):
            with suppress(Exception, SystemExit):  # it may refuse rows that repeat, and the run reports other failures
                found |= bound._moved_by_later_rows(batch._replace(alpha=batch.alpha[:1]))
        return bound.replace(looking_ahead=tuple(name for name in result.FIELDS if name in found))

    def _moved_by_later_rows(self, batch: Batch) -> set[str]:
        """Changes the second half of one sample. The first quarter is not compared, as it magnifies rounding."""
        n, replications = batch.samples.length, batch.samples.replications
        data, kept = batch.samples.copy_of(0, n), (n + 1) // 2

        def entries(sample: Any) -> dict[str, Array]:
            with calls.logging_to(calls.CallLog()):
                columns = self._columns(batch._replace(samples=ObjectSamples.of([sample], replications, 0)))
            return {name: np.full(n, values[0], dtype=float)[kept // 2 : kept] for name, values in columns.items()}

        before, after = entries(data), entries(repeating(data, kept))
        return {name for name in before if not _same(before[name], after[name])}

    def notes(self, n: int) -> list[str]:
        ahead = (
            f"{shown_name(self.function)} uses later rows: in a trial, early entries of "
            f"{', '.join(self.looking_ahead)} changed when only the second half of the data did. So its results under "
            "monitoring or stopping are not those of a procedure that could be run as the data arrive. Use running "
            "sums, or procedures.Monitored."
        )
        return super().notes(n) + [ahead] * bool(self.looking_ahead)

    def _shape(self, rows: int) -> tuple[int, ...]:
        return (rows,)

    def _example(self) -> str:
        return "Result(estimate=np.cumsum(data) / n, se=n**-0.5), with n = np.arange(1, len(data) + 1)"

    def _results(self, call: Call, batch: Batch) -> list[list[Any]]:
        return call.results(batch, 0)

    def sequences(self, batch: Batch) -> IntervalSequences:
        lengths, columns = batch.samples.lengths, {}
        for name, values in self._columns(batch).items():
            column = np.full((len(values), batch.samples.length), np.nan)
            for row, value in enumerate(values):
                column[row, : lengths[row % len(lengths)]] = value
            columns[name] = column.reshape(-1, len(lengths), column.shape[1]).swapaxes(0, 1)
        return IntervalSequences(result.as_intervals(columns, batch.alpha[None, :, None], self.axis))


def _same(a: Array, b: Array) -> bool:
    size = np.abs(a[np.isfinite(a)]).max(initial=0)
    return bool((equal(a, b, size) | (np.isnan(a) & np.isnan(b))).all())


def _guessed_level(call: Call, problem: Problem) -> list[str]:
    """Return a note if the level goes to a parameter that could have meant something else."""
    parameters = Parameters(call.function, leading=1)
    second = next(iter(parameters.positional[1:]), "alpha")
    if call.alpha != "position" or second == "alpha" or (problem.factors is None and second in parameters.required):
        return []
    return [f"{shown_name(call.function)} receives the level alpha, such as 0.05 for 95%, as its argument '{second}'."]


def _standard_numbers(returned: Any) -> str:
    """Return the numbers of a result as text, to 9 digits. Extras are left out, since one may hold a time."""
    results = [_as_result(one) for one in (returned.values() if isinstance(returned, Mapping) else [returned])]
    values = [
        np.ravel(getattr(one, name)) for one in results for name in result.FIELDS if getattr(one, name) is not None
    ]
    return " ".join(f"{float(x):.9g}" for some in values for x in some)


def _fields_of(returned: list[Any]) -> tuple[result.Columns, list[dict[str, Any]]]:
    """The values of every standard field, and the extras. Plain pairs are spared the cost of a Result each."""
    if set(map(type, returned)) == {tuple} and set(map(len, returned)) == {2}:
        absent: result.Columns = dict.fromkeys(result.FIELDS, [None] * len(returned))
        ends = {"lower": [pair[0] for pair in returned], "upper": [pair[1] for pair in returned]}
        return absent | ends, [{}] * len(returned)
    results = [one if type(one) is Result else _as_result(one) for one in returned]
    return {name: list(map(attrgetter(name), results)) for name in result.FIELDS}, [one.extras for one in results]


def _as_result(returned: Any) -> Result:
    if type(returned) is not tuple:
        if isinstance(returned, Result):
            return returned
        is_sequence = isinstance(returned, Sized) and getattr(returned, "ndim", 1) > 0
        if isinstance(returned, Mapping | str | set) or not is_sequence:
            raise ValueError("that is not a Result, a mapping from estimands to them, or (lower, upper)")
    if len(returned) not in (2, 3):
        raise ValueError(f"it has {len(returned)} entries, not (lower, upper) or (lower, upper, estimate)")
    lower, upper, *estimate = returned
    return Result(lower=lower, upper=upper, estimate=estimate[0] if estimate else None)


def _numbers(values: list[Any]) -> Array:
    numbers = np.array(values, dtype=float)
    if numbers.ndim != 1:
        raise ValueError(f"The procedure gave {reprlib.repr(values[0])} where one number belongs.")
    return numbers
