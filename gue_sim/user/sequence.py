"""A procedure that the user gives as a function with one result for each row of the sample."""

from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Self

import numpy as np

from gue_sim.core import calls
from gue_sim.core.arrays import Array
from gue_sim.core.batch import Batch
from gue_sim.core.problem import Problem
from gue_sim.core.procedure import Sequential
from gue_sim.core.rounding import equal
from gue_sim.core.samples import ObjectSamples, with_first_rows_repeated
from gue_sim.core.sets import IntervalSequences
from gue_sim.user import result
from gue_sim.user.procedure import FunctionProcedure

LOOK_AHEAD_TRIALS = 3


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

    depends_on_final_n = True

    def bind(self, problem: Problem) -> Self:
        bound, found = super().bind(problem), set[str]()
        for batch in islice(problem.trial_batches(), LOOK_AHEAD_TRIALS):
            with suppress(Exception, SystemExit):  # it may refuse rows that repeat, and the run reports other failures
                found |= bound._moved_by_later_rows(batch._replace(alpha=batch.alpha[:1]))
        return bound.replace(looking_ahead=tuple(name for name in result.FIELDS if name in found))

    def _moved_by_later_rows(self, batch: Batch) -> set[str]:
        """Change the second half of one sample, and return the fields whose earlier entries then change.

        The entries of the first quarter are not compared, because so few rows magnify rounding.
        """
        n, replications = batch.samples.length, batch.samples.replications
        data, kept = batch.samples.copy_of(0, n), (n + 1) // 2

        def entries(sample: Any) -> dict[str, Array]:
            one = batch._replace(samples=ObjectSamples.of([sample], replications, 0))
            with calls.logging_to(calls.CallLog()):
                columns = self._by_field(self.call.results(one), one)
            return {name: np.full(n, values[0], dtype=float)[kept // 2 : kept] for name, values in columns.items()}

        before, after = entries(data), entries(with_first_rows_repeated(data, kept))
        return {name for name in before if not _same(before[name], after[name])}

    def notes(self, n: int) -> list[str]:
        ahead = (
            f"{self.call.name} uses later rows: in a trial, early entries of {', '.join(self.looking_ahead)} "
            "changed when only the second half of the data did. So its results under monitoring or stopping are not "
            "those of a procedure that could be run as the data arrive. Use running sums, or procedures.Monitored."
        )
        return super().notes(n) + [ahead] * bool(self.looking_ahead)

    def sequences(self, batch: Batch) -> IntervalSequences:
        lengths, n = batch.samples.lengths, batch.samples.length
        if (numbers := self._from_stacks(batch, (n,))) is None:
            numbers = {}
            for name, values in self._by_field(self.call.results(batch), batch).items():
                numbers[name] = np.full((len(values), n), np.nan)
                for row, value in enumerate(values):
                    numbers[name][row, : lengths[row % len(lengths)]] = value
        columns = {name: x.reshape(-1, len(lengths), n).swapaxes(0, 1) for name, x in numbers.items()}
        if (truths := self._truths_to_judge(batch)) is not None:
            columns["truth"] = np.broadcast_to(truths[..., None], (len(truths), 1, batch.samples.length))
        return IntervalSequences(result.as_intervals(columns, batch.alpha[None, :, None], self._focus))


def _same(a: Array, b: Array) -> bool:
    size = np.abs(a[np.isfinite(a)]).max(initial=0)
    return bool((equal(a, b, size) | (np.isnan(a) & np.isnan(b))).all())
